"""The running estimate of a link's gain, for both timings."""

import math

# Two jumps within this many readings are fading. The size of its steps is forgotten over as many.
_FADING_READINGS = 100
_LARGEST_STEP = 0.2


class GainFilter:
    """A scalar Kalman filter that starts afresh when the gain has clearly jumped. `error` is one standard deviation.

    The estimate may move by the share `wander` between frames without the average lagging behind it.
    A gain that keeps jumping is fading, and is then expected to move between readings too.
    """

    def __init__(self, wander: float, surprise_sigmas: float) -> None:
        self.value = self.error = 0.0
        self._wander, self._surprise_sigmas = wander, surprise_sigmas
        self._fading_step = 0.0  # as a share of the gain
        self._readings_since_jump = _FADING_READINGS

    def restart(self, value: float = 0.0, error: float = 0.0) -> None:
        self.value, self.error = value, error

    def start_frame(self) -> None:
        self.error = math.hypot(self.error, self._wander * self.value)

    def add(self, value: float, error: float, average: bool = True) -> None:
        """Without `average`, the reading counts only if it shows a jump."""
        self._readings_since_jump += 1
        self._fading_step *= 1 - 1 / _FADING_READINGS
        self.error = math.hypot(self.error, self._fading_step * self.value) if average else self.error
        joint_error = math.hypot(error, self.error)
        if not self.value:
            self.restart(value, error)
        elif abs(value - self.value) > self._surprise_sigmas * joint_error:
            if self._readings_since_jump < _FADING_READINGS:
                self._fading_step = min(abs(value / self.value - 1) / 2, _LARGEST_STEP)
            self._readings_since_jump = 0
            self.restart(value, error)
        elif average:
            self.value += (self.error / joint_error) ** 2 * (value - self.value)
            self.error *= error / joint_error
