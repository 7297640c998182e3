"""The Radio interface, the limits of a Pluto, and waveforms."""
