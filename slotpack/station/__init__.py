"""All the work done beside one radio, in stepped timing (`stepped`) and in streamed timing (`streamed`).

Samples stay here: a station takes orders and returns readings, so an agent can run it on another host.
"""
