"""The one oscillator behind a simulated Pluto's sample clock and both of its carriers."""

import math

import numpy as np
from scipy import fft

from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.propagation import CarrierPhase
from slotpack.sim_backend.vectors import CHUNK_SAMPLES

MAX_WARM_UP_PPM = 10.0
_LONGEST_WARM_UP_S = 1000.0
_PHASE_NOISE_KNOTS = 2**15
_PHASE_NOISE_CORNER_HZ = 10e3


class Oscillator:
    """Its error starts at `ppm` with the slope `drift_ppm_per_s`, and settles exponentially as the radio warms up."""

    def __init__(self, ppm: float, drift_ppm_per_s: float, rate_hz: float, first_tick: float) -> None:
        ppm, drift_ppm_per_s = float(ppm), float(drift_ppm_per_s)  # NumPy's scalars would slow every method
        self._settling_s = MAX_WARM_UP_PPM / max(abs(drift_ppm_per_s), MAX_WARM_UP_PPM / _LONGEST_WARM_UP_S)
        self._ppm, self._move_ppm = ppm, drift_ppm_per_s * self._settling_s
        self._first_tick = first_tick
        self._set(rate_hz, 1.0)

    def retime(self, time_s: float, rate_hz: float, correction: float) -> None:
        """Change the nominal rate or the factor that corrects the reference. The tick count does not jump."""
        tick = self.tick_at(time_s)
        self._set(rate_hz, correction)
        self._first_tick += tick - self.tick_at(time_s)

    def error_at(self, time_s: float) -> float:
        """True frequency over nominal, less 1."""
        return self._final_error - self._warming_s / self._settling_s * math.exp(-time_s / self._settling_s)

    def tick_at(self, time_s: float) -> float:
        """The sample clock's count; converters work on its whole numbers."""
        ahead_s = self._final_error * time_s + self._warming_s * math.expm1(-time_s / self._settling_s)
        return self._first_tick + (time_s + ahead_s) * self.rate_hz

    def time_of(self, tick: float) -> float:
        """One step of Newton's method, which errs by under 0.2 ns at the largest error and drift."""
        guess_s = (tick - self._first_tick) / self.rate_hz
        return guess_s - (self.tick_at(guess_s) - tick) / (self.rate_hz * (1 + self.error_at(guess_s)))

    def carrier(self, frequency_hz: float, centre_hz: float, chunk_s: float) -> CarrierPhase:
        """The carrier tuned to `frequency_hz`, against a perfect one at `centre_hz`."""
        offset_hz = frequency_hz - centre_hz + frequency_hz * self._final_error
        return offset_hz * chunk_s, frequency_hz * self._warming_s, chunk_s / self._settling_s

    def _set(self, rate_hz: float, correction: float) -> None:
        self.rate_hz, self.correction = rate_hz, correction
        self._final_error = correction - 1 + correction * 1e-6 * (self._ppm + self._move_ppm)
        self._warming_s = correction * 1e-6 * self._move_ppm * self._settling_s


def draw_phase_noise_turns(rms_deg: float, rate_hz: float, rng: np.random.Generator) -> Floats:
    """A loop of noise, one value a chunk, that is flat inside the synthesiser's bandwidth, around a random phase."""
    offsets_hz = fft.rfftfreq(_PHASE_NOISE_KNOTS, CHUNK_SAMPLES / rate_hz)
    white = fft.rfft(rng.standard_normal(_PHASE_NOISE_KNOTS))
    noise = fft.irfft(white / np.hypot(1, offsets_hz / _PHASE_NOISE_CORNER_HZ))
    noise -= noise.mean()
    # The phase runs in a straight line from each value to the next, so it varies less than the values do.
    following = np.roll(noise, -1)
    radiated_rms = math.sqrt(np.mean(noise**2 + noise * following + following**2) / 3)
    return np.asarray(noise * (rms_deg / 360 / radiated_rms) + rng.random())
