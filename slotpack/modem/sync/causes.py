"""Why a streamed frame can be invalid, the most telling first."""

OVERFLOW, UNDERFLOW, LOST_BEACON, NOT_IN_SYNC = CAUSES = ("overflow", "underflow", "lost beacon", "not in sync")
