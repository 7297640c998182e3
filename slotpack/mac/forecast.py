"""What each link has learnt of its channel from its own feedback. A row is a link, and no row reads another."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats

Flags = NDArray[np.bool_]
_MEAN_FRAMES, _SPREAD_FRAMES = 40, 200
# A change of this many of the gain's usual steps is no fade: a neighbour has moved, or the path has changed.
_JUMP_STEPS = 8.0
_LARGEST_STEP_DB = 1.0
# Measurement noise moves a still gain by less than this.
_FADING_SPREAD_DB = 0.25
# A foreign signal that stays in a slot for this long is no burst.
_LASTING_FRAMES = 3
_GAIN, _SLOTS = np.s_[:, 0], np.s_[:, 1:]


def decibels(level: Floats) -> Floats:
    return 10 * np.log10(np.maximum(level, 1e-300))


class Forecast:
    """Splits each level into a mean, which takes jumps at once, and a fade about it. Column 0 is the link's gain.

    The link's own gain tells whether the channel fades, since no neighbour can move it.
    """

    def __init__(self, links: int, slots: int, ahead_frames: int) -> None:
        self.bursts = np.zeros((links, slots), np.bool_)  # the slots that a burst hit in the last frame
        self._last_db = np.full((links, 1 + slots), np.nan)
        self._fade_db = np.zeros((links, 1 + slots))
        self._past_fades_db = deque([self._fade_db], maxlen=ahead_frames)
        self._foreign_frames = np.zeros((links, slots), np.int64)
        self._frames, self._last_step_db, self._usual_step_db = np.zeros((3, links))
        self._gain_variance, self._slot_variance, self._covariance = np.zeros((3, links))

    def observe(self, gain: Floats, interference: Floats, sent: Flags, measured: Flags, foreign: Flags) -> None:
        """One frame. `sent` is for each link, and the other flags for each slot. Bursts leave no trace."""
        self._foreign_frames = np.where(foreign, self._foreign_frames + 1, 0)
        self.bursts = foreign & (self._foreign_frames < _LASTING_FRAMES) & ~np.isnan(self._last_db[_SLOTS])
        fresh = np.column_stack([gain > 0, measured & ~self.bursts])
        level_db = np.where(fresh, decibels(np.column_stack([gain, interference])), self._last_db)
        step_db, self._last_db = np.nan_to_num(level_db - self._last_db), level_db
        learning = sent & fresh[_GAIN]  # a silent link's gain is stale
        self._frames += learning
        weight = learning / np.clip(self._frames, 1, _SPREAD_FRAMES)
        # The lesser of two steps in a row, so that a lone jump teaches nothing.
        gain_step_db = np.minimum(np.abs(step_db[_GAIN]), _LARGEST_STEP_DB)
        self._usual_step_db += weight * (np.minimum(gain_step_db, self._last_step_db) - self._usual_step_db)
        self._last_step_db = gain_step_db
        faded = np.abs(step_db) <= _JUMP_STEPS * self._usual_step_db[:, None]
        fade_db = (self._fade_db + np.where(faded, step_db, 0.0)) * (1 - 1 / _MEAN_FRAMES)
        self._gain_variance += weight * (fade_db[_GAIN] ** 2 - self._gain_variance)
        self._slot_variance += weight * ((fade_db[_SLOTS] ** 2).mean(axis=1) - self._slot_variance)
        self._covariance += weight * (fade_db[_GAIN] * self._past_fades_db[0][_GAIN] - self._covariance)
        self._fade_db = fade_db
        self._past_fades_db.append(fade_db)

    def fades(self, link: int) -> bool:
        return bool(self._gain_variance[link] > _FADING_SPREAD_DB**2)

    def gain_spread_db(self, link: int) -> float:
        """The deviation of the gain about its mean. Zero on a still channel."""
        return math.sqrt(self._gain_variance[link]) if self.fades(link) else 0.0

    def sinr_spread_db(self, link: int) -> float:
        return math.sqrt(self._gain_variance[link] + self._slot_variance[link]) if self.fades(link) else 0.0

    def mean_db(self) -> Floats:
        """The levels without their fades. NaN until one has been measured."""
        return np.asarray(self._last_db - self._fade_db)

    def sinr_ahead_db(self) -> Floats:
        """Each slot's likeliest SINR at Pmax, `ahead_frames` after the last one observed."""
        lasting_share = np.clip(self._covariance / np.maximum(self._gain_variance, 1e-12), 0, 1)
        level_db = self.mean_db() + lasting_share[:, None] * self._fade_db
        return np.asarray(level_db[_GAIN][:, None] - level_db[_SLOTS])
