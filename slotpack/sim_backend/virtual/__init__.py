"""Simulated Plutos served over libiio's network protocol, so that unchanged programs can open them.

Only the protocol, the attributes and the pace of time belong here. What the radio does is in `sim_backend.device`.
"""
