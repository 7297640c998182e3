"""When a receiver's gain moves during a run, and by how much. Both timings use this rule."""

import math
from collections import deque
from typing import NamedTuple

# Peaks over the mean: about 4 dB for one probe, and 10 dB for noise, OFDM or many probes.
CREST_DB = 8.0
# A peak that leaves the span of the first two is brought back to the third.
TOO_HIGH_DBFS, TOO_LOW_DBFS, WANTED_DBFS = -3.0, -21.0, -9.0
# For the loudest that the air gets.
HELD_PEAK_DBFS = -6.0
# Once the noise is this far above the converter's own, more gain buys nothing and costs headroom.
AMPLE_NOISE_DB = 20.0
_MOST_QUIET_FRAMES = 256


class Pace(NamedTuple):
    loud_frames: int  # before the gain falls, with fewer than that in between
    quiet_frames: int  # in a row, before it rises
    least_rise_db: int
    risen_peak_dbfs: float


# A stepped slot can be captured again, so a change costs nothing. In a stream it voids frames.
STEPPED = Pace(loud_frames=1, quiet_frames=4, least_rise_db=1, risen_peak_dbfs=HELD_PEAK_DBFS)
STREAMED = Pace(loud_frames=2, quiet_frames=3, least_rise_db=9, risen_peak_dbfs=WANTED_DBFS)


class GainRule:
    def __init__(self, pace: Pace) -> None:
        self._pace, self._patience_frames = pace, pace.quiet_frames
        self._recent_dbfs: deque[float] = deque(maxlen=2 * pace.loud_frames - 1)
        self._quiet_dbfs: list[float] = []
        self._frames_since_rise = _MOST_QUIET_FRAMES

    def step_db(self, peak_dbfs: float, useful_rise_db: int, possible_dbfs: float = -math.inf) -> int:
        """Takes a frame's loudest peak, bursts apart. A rise leaves room for `possible_dbfs` too."""
        self._frames_since_rise += 1
        self._recent_dbfs.append(peak_dbfs)
        self._quiet_dbfs = [*self._quiet_dbfs, peak_dbfs][-self._patience_frames :] if peak_dbfs < TOO_LOW_DBFS else []
        loud_dbfs = [level_dbfs for level_dbfs in self._recent_dbfs if level_dbfs > TOO_HIGH_DBFS]
        if len(loud_dbfs) >= self._pace.loud_frames:
            self._recent_dbfs.clear()
            return math.floor(WANTED_DBFS - min(loud_dbfs))
        if len(self._quiet_dbfs) < self._patience_frames:
            return 0
        rise_db = min(math.floor(self._pace.risen_peak_dbfs - max(*self._quiet_dbfs, possible_dbfs)), useful_rise_db)
        if rise_db < self._pace.least_rise_db:
            return 0
        self._quiet_dbfs, self._frames_since_rise = [], 0
        return rise_db

    def note_clipping(self) -> None:
        """Soon after a rise, it shows that the quiet was only a pause. The next rise then waits longer."""
        if self._frames_since_rise < _MOST_QUIET_FRAMES:
            self._patience_frames = min(4 * self._patience_frames, _MOST_QUIET_FRAMES)
            self._frames_since_rise = _MOST_QUIET_FRAMES
