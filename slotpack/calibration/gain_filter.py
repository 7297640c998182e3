"""The running estimate of a link's gain, for both timings."""

import math


class GainFilter:
    """A scalar Kalman filter that starts afresh when the gain has clearly jumped. `error` is one standard deviation.

    The estimate may move by the share `wander` between frames without the average lagging behind it.
    """

    def __init__(self, wander: float, surprise_sigmas: float) -> None:
        self.value = self.error = 0.0
        self._wander, self._surprise_sigmas = wander, surprise_sigmas

    def restart(self, value: float = 0.0, error: float = 0.0) -> None:
        self.value, self.error = value, error

    def start_frame(self) -> None:
        self.error = math.hypot(self.error, self._wander * self.value)

    def add(self, value: float, error: float, average: bool = True) -> None:
        """Without `average`, the reading counts only if it shows a jump."""
        joint_error = math.hypot(error, self.error)
        if not self.value or abs(value - self.value) > self._surprise_sigmas * joint_error:
            self.restart(value, error)
        elif average:
            self.value += (self.error / joint_error) ** 2 * (value - self.value)
            self.error *= error / joint_error
