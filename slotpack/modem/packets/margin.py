"""The ladder's thresholds are for one path. Echoes need more SINR, and only lost slots tell how much."""

_STEP_DB = 1.0
_MAX_DB = 10.0
_FAILURES_TO_RAISE = 3
# With this many good slots forgiving one failure, a loss rate of 2% or more raises the margin.
_GOOD_SLOTS_A_FAILURE = 50
_CLEAN_SLOTS_TO_LOWER = 2000


class Margin:
    def __init__(self, lead_frames: int) -> None:
        self.db = 0.0
        self._lead_frames = lead_frames
        self._failures = 0.0
        self._clean_slots = self._frames_to_skip = 0

    def update(self, good_slots: int, failed_slots: int) -> float:
        """Takes one frame. `failed_slots` are those lost although their SINR was enough."""
        if self._frames_to_skip:  # these were ordered with the old margin
            self._frames_to_skip -= 1
            return self.db
        self._failures = max(0.0, self._failures - good_slots / _GOOD_SLOTS_A_FAILURE) + failed_slots
        self._clean_slots = 0 if failed_slots else self._clean_slots + good_slots
        if self._failures > _FAILURES_TO_RAISE - 1:
            self._move(_STEP_DB)
        elif self._clean_slots >= _CLEAN_SLOTS_TO_LOWER:
            self._move(-_STEP_DB)
        return self.db

    def _move(self, change_db: float) -> None:
        self.db = min(_MAX_DB, max(0.0, self.db + change_db))
        self._failures, self._clean_slots, self._frames_to_skip = 0.0, 0, self._lead_frames
