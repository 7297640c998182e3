"""One run: the frame loop, its record and events, and the verdict.

`run.run` is the way in.
"""
