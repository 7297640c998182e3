"""The built-in policies and central schedulers, a file for each family.

A new one gets its name in `catalogue`. What a policy may know is in `mac.interface`.
"""
