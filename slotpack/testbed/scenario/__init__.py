"""The user's scenario and the files that it names, read, checked and resolved.

A new key goes in `schema`. Whatever can be refused without a backend is refused here.
"""
