"""From IQ samples to signal, interference and gain."""
