"""The station of streamed timing, and the orders and reports that pass between it and the controller.

A frame costs one exchange. Packets stay at the station.
"""
