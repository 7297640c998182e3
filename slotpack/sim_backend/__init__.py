"""The shared channel and the simulated Plutos on it."""
