"""A common frame on radios that have no timestamps, kept from their samples alone.

`layout` says where the slots and marks lie, and `follower` keeps one radio to them. The controller tells it whose time
to follow, in the terms of `cues`.
"""
