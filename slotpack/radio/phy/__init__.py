"""An OFDM physical layer that carries one block of data a slot and measures the slot as it does so."""
