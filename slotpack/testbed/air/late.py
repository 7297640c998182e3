"""Late feedback, as in streamed timing, on an air that has none."""

from dataclasses import replace
from itertools import count

import numpy as np

from slotpack.mac.ideal import order_powers
from slotpack.mac.rates import Floats
from slotpack.testbed.air.interface import Air, Feedback


class LateAir:
    """`play` returns the frame ordered `late_frames` calls earlier. The first powers also fill the frames before."""

    def __init__(self, air: Air, late_frames: int, shape: tuple[int, int]) -> None:
        self._air, self._late_frames, self._frames = air, late_frames, count()
        self._ordered = np.zeros((late_frames + 1, *shape))

    def play(self, power: Floats) -> Feedback:
        due = self._ordered[order_powers(self._ordered, next(self._frames), power)]
        return replace(self._air.play(due), age_frames=self._late_frames)
