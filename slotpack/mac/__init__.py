"""The mathematics: rates, packing, policies, traffic and rate regions.

Arrays in, arrays out. Nothing here knows of radios, files or scenarios.
"""
