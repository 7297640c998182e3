"""One slot of OFDM: coding, modulation, and the powers and payload that a receiver gets from it.

`slots.SlotCodec` is the way in, and `ladder` lists its rates.
"""
