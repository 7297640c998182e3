"""From IQ samples to signal, interference and gain.

It finds and subtracts probes, ranges a receiver and sounds a network. It sees only what a `Radio` gives it.
"""
