"""Keeps simulated radios from running ahead of the wall clock, by which ping and TCP measure."""

import logging
import time
from collections.abc import Callable

_CATCH_UP_S = 0.02  # a longer delay is not made up for, since the links would then seem faster than they are
_SLOW_SHARE = 0.9


class WallPace:
    def __init__(self, sample_time_s: Callable[[], float]) -> None:
        self._sample_time_s = sample_time_s
        self._first: tuple[float, float] | None = None  # sample time and wall time
        self._origin_s = 0.0  # the wall time at which sample time was zero

    def wait(self) -> None:
        """Call it before each frame."""
        sample_s, wall_s = self._sample_time_s(), time.monotonic()
        if self._first is None:
            self._first, self._origin_s = (sample_s, wall_s), wall_s - sample_s
        self._origin_s = max(self._origin_s, wall_s - sample_s - _CATCH_UP_S)
        time.sleep(max(0.0, self._origin_s + sample_s - wall_s))

    def warn_if_slow(self) -> None:
        if self._first is None:
            return
        speed = (self._sample_time_s() - self._first[0]) / (time.monotonic() - self._first[1])
        if speed < _SLOW_SHARE:
            logging.getLogger(__name__).warning(
                "the simulation ran at %.0f%% of real time, so programs on the interfaces saw slower links than these",
                100 * speed,
            )
