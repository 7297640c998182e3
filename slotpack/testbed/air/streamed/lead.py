"""Finds the shortest lead that the hosts keep up with, by starting short and lengthening it."""

from collections import deque

SHORTEST_LEAD_FRAMES = 2
LONGEST_LEAD_FRAMES, _LONGEST_LEAD_S = 5, 0.5
# A stall costs about seven frames, so more than this would void over 1% of them.
_BEARABLE_STALLS, _WINDOW_FRAMES = 1, 1000
_SAME_STALL_FRAMES = 10


class Lead:
    def __init__(self, first_frames: int, longest_frames: int) -> None:
        self.frames, self._longest_frames = first_frames, longest_frames
        self._stalls: deque[int] = deque(maxlen=_BEARABLE_STALLS + 1)  # the frames in which they began
        self._frame = 0

    @classmethod
    def adapting(cls, frame_s: float) -> "Lead":
        fitting_frames = max(SHORTEST_LEAD_FRAMES, int(_LONGEST_LEAD_S / frame_s))
        return cls(SHORTEST_LEAD_FRAMES, min(LONGEST_LEAD_FRAMES, fitting_frames))

    def count_frame(self, starved: bool) -> None:
        self._frame += 1
        if starved and not (self._stalls and self._frame < self._stalls[-1] + _SAME_STALL_FRAMES):
            self._stalls.append(self._frame)

    @property
    def too_short(self) -> bool:
        return len(self._stalls) > _BEARABLE_STALLS and self._stalls[-1] - self._stalls[0] < _WINDOW_FRAMES

    def lengthen(self) -> bool:
        """Doubles the time that a host has to spare. False if the lead is already at its longest."""
        before, self.frames = self.frames, min(2 * self.frames - 1, self._longest_frames)
        self._stalls.clear()
        return self.frames > before
