"""The shared channel and the simulated Plutos on it.

Faults of the air or of the device belong here. Its figures come from the device's sources, not from the driver.
"""
