"""A link's received level at Pmax, averaged over its own slots."""

import math

import numpy as np
from numpy.typing import NDArray

from slotpack.calibration.gain_filter import GainFilter

_Floats = NDArray[np.float64]
_WANDER = 0.0015
_SURPRISE_SIGMAS = 5.0
_HEARD_SIGMAS = 5.0


class GainTracker:
    """Filters the amplitude, whose error, unlike the power's, does not follow the reading."""

    def __init__(self) -> None:
        self._amplitude = GainFilter(_WANDER, _SURPRISE_SIGMAS)

    @property
    def level_mw(self) -> tuple[float, float]:
        """The level and its standard deviation. Both are zero while the link is unheard."""
        amplitude, error = self._amplitude.value, self._amplitude.error
        if amplitude <= _HEARD_SIGMAS * error:
            return 0.0, 0.0
        return amplitude**2, 2 * amplitude * error

    def add_frame(self, shares: _Floats, signal_mw: _Floats, error_mw: _Floats, interference_mw: _Floats) -> None:
        """Give a share of zero for a slot that is not to be trusted."""
        self._amplitude.start_frame()
        used = shares > 0
        if not used.any():
            return
        weights = shares[used] / interference_mw[used]
        weights /= weights.sum() * shares[used]
        level_mw = max(0.0, float(weights @ signal_mw[used]))
        amplitude = math.sqrt(level_mw)
        error = math.sqrt(level_mw + float(np.linalg.norm(weights * error_mw[used]))) - amplitude
        if not self.level_mw[0]:
            self._amplitude.restart(amplitude, error)
        else:  # a buried link's readings would bias the average
            self._amplitude.add(amplitude, error, average=self._amplitude.value > _HEARD_SIGMAS * error)
