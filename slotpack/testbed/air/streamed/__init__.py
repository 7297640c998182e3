"""The air of streamed timing: slots kept by sample count, frames in flight, and the accounts of packets.

This is the controller's side. The radios' side is `station.streamed`.
"""
