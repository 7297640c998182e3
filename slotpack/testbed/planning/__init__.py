"""What a scenario's gains allow, worked out without a radio.

The searches themselves are in `mac.regions`.
"""
