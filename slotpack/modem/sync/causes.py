"""Why a streamed frame can be invalid for a link, the most telling first."""

OVERFLOW, UNDERFLOW, LOST_BEACON, NOT_IN_SYNC = CAUSES = ("overflow", "underflow", "lost beacon", "not in sync")
STALLS = OVERFLOW, UNDERFLOW  # the host or USB fell behind
# The receive gain changed at an unknown sample. The frame's packets arrive, but its levels have no scale.
RANGING = "ranging"
# No verdict yet: the frame's marks were hidden. The next that are found decide.
UNSURE = "unsure"
MAX_UNSURE_FRAMES = 8
