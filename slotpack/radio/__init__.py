"""The `Radio` interface, a radio's profile, and the probe that it sends.

Each kind of device has a subpackage. Code above this package learns a device's figures from its profile.
"""
