"""Opens the radios and the air for a backend, and silences them afterwards.

Only this package chooses between simulated, local and remote radios. Checks before radiating belong here.
"""
