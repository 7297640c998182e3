"""Environments for learning agents, on the frame loop of `run`.

Only `parallel` and `single` import PettingZoo and Gymnasium, which are an optional extra.
"""
