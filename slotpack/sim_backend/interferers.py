"""Foreign signals as a receiver's antenna sees them. Samples are in square roots of milliwatts."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples
from slotpack.sim_backend.channel import Floats

_BURSTS_IN_LOOP = 997


def band_noise(count: int, rng: np.random.Generator) -> Samples:
    """White noise with unit power inside the occupied band."""
    components = rng.standard_normal(2 * count, np.float32)
    components *= (4 * OCCUPIED_HALF_BAND) ** -0.5
    return components.view(np.complex64)


class Interferer(Protocol):
    def samples(self, times_s: Floats, rng: np.random.Generator) -> Samples: ...

    def mean_powers_mw(self, starts_s: Floats, length_s: float) -> Floats:
        """Over each of these spans, for the ideal air."""


def _looped_means(sums: Floats, starts: Floats, length: float) -> Floats:
    """Of a looped series that holds each value for one unit of time. `sums` are its running totals, from zero."""
    size = sums.size - 1
    loops, places = np.divmod(np.array([starts, starts + length]), size)
    whole = places.astype(np.int64)
    totals = sums[whole] + (sums[whole + 1] - sums[whole]) * (places - whole)
    return np.asarray(np.maximum(totals[1] - totals[0] + (loops[1] - loops[0]) * sums[-1], 0) / length)


@dataclass(frozen=True)
class Tone:
    level_mw: float
    offset_hz: float

    def samples(self, times_s: Floats, rng: np.random.Generator) -> Samples:
        return np.asarray(self.level_mw**0.5 * np.exp(2j * np.pi * self.offset_hz * times_s), np.complex64)

    def mean_powers_mw(self, starts_s: Floats, length_s: float) -> Floats:
        return np.full(starts_s.size, self.level_mw)


@dataclass(frozen=True)
class NoiseTrace:
    """Noise whose power follows a looped list of readings."""

    readings_mw: Floats
    interval_s: float

    def samples(self, times_s: Floats, rng: np.random.Generator) -> Samples:
        return np.asarray(band_noise(times_s.size, rng) * np.sqrt(self._levels_mw(times_s)), np.complex64)

    def mean_powers_mw(self, starts_s: Floats, length_s: float) -> Floats:
        return _looped_means(self._sums_mw, starts_s / self.interval_s, length_s / self.interval_s)

    @cached_property
    def _sums_mw(self) -> Floats:
        return np.cumulative_sum(self.readings_mw, include_initial=True)

    def _levels_mw(self, times_s: Floats) -> Floats:
        return self.readings_mw[(times_s / self.interval_s).astype(np.int64) % self.readings_mw.size]


def random_bursts(level_mw: float, burst_s: float, interval_s: float) -> NoiseTrace:
    """Bursts of noise at random times, one in `interval_s` on average. The pattern is the same in every run."""
    readings_mw = np.zeros(round(_BURSTS_IN_LOOP * interval_s / burst_s))
    readings_mw[np.random.default_rng(0).choice(readings_mw.size, _BURSTS_IN_LOOP, replace=False)] = level_mw
    return NoiseTrace(readings_mw, burst_s)


class Recording:
    """A looped recording, cut to the occupied band and scaled to a mean power there."""

    def __init__(self, recorded: Samples, recorded_rate_hz: float, sample_rate_hz: float, level_mw: float) -> None:
        count = max(2, round(recorded.size * Fraction(sample_rate_hz) / Fraction(recorded_rate_hz)))
        edge = min(int(OCCUPIED_HALF_BAND * count), (recorded.size - 1) // 2)
        bins = np.arange(-edge, edge + 1)
        spectrum = np.zeros(count, np.complex128)
        spectrum[bins] = fft.fft(recorded)[bins]
        loop = fft.ifft(spectrum)
        power = np.mean(np.abs(loop) ** 2)
        if not 0 < power < np.inf:
            raise ValueError("it holds no finite signal in the occupied band")
        self._loop: NDArray[np.complex64] = (loop * np.sqrt(level_mw / power)).astype(np.complex64)
        self._sample_rate_hz = sample_rate_hz

    def samples(self, times_s: Floats, rng: np.random.Generator) -> Samples:
        return self._stretch(times_s)

    def mean_powers_mw(self, starts_s: Floats, length_s: float) -> Floats:
        return _looped_means(self._sums_mw, starts_s * self._sample_rate_hz, length_s * self._sample_rate_hz)

    @cached_property
    def _sums_mw(self) -> Floats:
        return np.cumulative_sum(np.abs(self._loop) ** 2, dtype=np.float64, include_initial=True)

    def _stretch(self, times_s: Floats) -> Samples:
        first = round(float(times_s[0]) * self._sample_rate_hz)
        return self._loop[(first + np.arange(times_s.size)) % self._loop.size]
