"""A link's received level at Pmax, averaged over its own slots."""

import math

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
# The amplitude may move by this share between frames without the average lagging behind it.
_WANDER = 0.0015
_SURPRISE_SIGMAS = 5.0
_HEARD_SIGMAS = 5.0


class GainTracker:
    """A scalar Kalman filter on the amplitude, whose error, unlike the power's, does not follow the reading."""

    def __init__(self) -> None:
        self._amplitude = 0.0
        self._error = math.inf

    @property
    def level_mw(self) -> tuple[float, float]:
        """The level and its standard deviation. Both are zero while the link is unheard."""
        if self._amplitude <= _HEARD_SIGMAS * self._error:
            return 0.0, 0.0
        return self._amplitude**2, 2 * self._amplitude * self._error

    def add_frame(self, shares: _Floats, signal_mw: _Floats, error_mw: _Floats, interference_mw: _Floats) -> None:
        """Give a share of zero for a slot that is not to be trusted."""
        self._error = math.hypot(self._error, _WANDER * self._amplitude)
        used = shares > 0
        if not used.any():
            return
        weights = shares[used] / interference_mw[used]
        weights /= weights.sum() * shares[used]
        level_mw = max(0.0, float(weights @ signal_mw[used]))
        amplitude = math.sqrt(level_mw)
        error = math.sqrt(level_mw + float(np.linalg.norm(weights * error_mw[used]))) - amplitude
        joint_error = math.hypot(error, self._error)
        if not self.level_mw[0] or abs(amplitude - self._amplitude) > _SURPRISE_SIGMAS * joint_error:
            self._amplitude, self._error = amplitude, error
        elif self._amplitude > _HEARD_SIGMAS * error:  # a buried link's readings would bias the average
            self._amplitude += (self._error / joint_error) ** 2 * (amplitude - self._amplitude)
            self._error *= error / joint_error
