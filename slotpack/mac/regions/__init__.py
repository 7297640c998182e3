"""Which rates a network can carry, and in how many slots.

`region` is the way in. The other files are its searches, and the paper's assumptions A1 and A2.
"""
