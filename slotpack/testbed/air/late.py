"""Late feedback, as in streamed timing, on an air that has none."""

from collections import deque
from dataclasses import replace

from slotpack.mac.rates import Floats
from slotpack.testbed.air.interface import Air, Feedback


class LateAir:
    """`play` returns the frame ordered `late_frames` calls earlier. The first powers also fill the frames before."""

    def __init__(self, air: Air, late_frames: int) -> None:
        self._air, self._late_frames = air, late_frames
        self._ordered: deque[Floats] = deque()

    def play(self, power: Floats) -> Feedback:
        while len(self._ordered) <= self._late_frames:
            self._ordered.append(power.copy())
        return replace(self._air.play(self._ordered.popleft()), age_frames=self._late_frames)
