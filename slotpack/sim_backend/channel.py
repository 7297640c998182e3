"""The true gains between radios as time passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_FADING_TERMS = 8


@dataclass(frozen=True)
class GainChange:
    tx: int
    rx: int
    gain: float
    at_s: float | None = None
    at_frame: int | None = None


@dataclass(frozen=True)
class Fading:
    """Slow log-normal fading, independent for each pair."""

    deviation_db: float
    coherence_s: float


@dataclass(frozen=True)
class Multipath:
    """Rayleigh taps with an exponential profile, drawn once for each pair."""

    taps: int
    max_delay_s: float

    @property
    def delays_s(self) -> Floats:
        return np.linspace(0, self.max_delay_s, self.taps)

    def draw(self, half_band_hz: float, rng: np.random.Generator) -> tuple[Floats, NDArray[np.complex128]]:
        """Delays in seconds and weights, scaled so that the mean gain over the band is 1."""
        delays_s = self.delays_s
        weights = rng.standard_normal(2 * self.taps).view(np.complex128) * np.exp(-np.linspace(0, 1, self.taps))
        overlap = np.sinc(2 * half_band_hz * np.subtract.outer(delays_s, delays_s))
        return delays_s, weights / np.sqrt((weights.conj() @ overlap @ weights).real)


class Channel:
    """`gain[j, i]` is the linear power gain from transmitter j to receiver i."""

    def __init__(
        self, gain: Floats, changes: Sequence[GainChange], fading: Fading | None, rng: np.random.Generator
    ) -> None:
        self.frame = -1  # set-up comes before frame 0
        self._gain = gain.copy()
        self._pending = sorted(changes, key=lambda change: (change.at_s or 0, change.at_frame or 0))
        self._fading = fading
        if fading:
            shape = (*gain.shape, _FADING_TERMS)
            self._fading_rad_per_s = rng.standard_normal(shape) * np.sqrt(2) / fading.coherence_s
            self._fading_phase_rad = rng.uniform(0, 2 * np.pi, shape)

    def start_frame(self, frame: int) -> None:
        self.frame = frame

    @property
    def fades(self) -> bool:
        return self._fading is not None

    @property
    def smooth_for_s(self) -> float:
        """Over this long, a straight line follows the fading's amplitude to about -70 dB."""
        return self._fading.coherence_s / (25 + 5 * self._fading.deviation_db) if self._fading else math.inf

    def gain_at(self, time_s: float) -> Floats:
        gain = self.unfaded_gain_at(time_s)
        return gain * self.fade_at(time_s) if self._fading else gain

    def unfaded_gain_at(self, time_s: float) -> Floats:
        """Time only moves forward: a change stays once it has happened."""
        for change in [change for change in self._pending if self._is_due(change, time_s)]:
            self._gain[change.tx, change.rx] = change.gain
            self._pending.remove(change)
        return self._gain

    def fade_at(self, time_s: float) -> Floats:
        if not self._fading:
            return np.ones_like(self._gain)
        waves = np.cos(self._fading_rad_per_s * time_s + self._fading_phase_rad).sum(axis=-1)
        fade: Floats = 10 ** (waves * np.sqrt(2 / _FADING_TERMS) * self._fading.deviation_db / 10)
        return fade

    def next_change_s(self, after_s: float) -> float:
        return next((change.at_s for change in self._pending if change.at_s and change.at_s > after_s), math.inf)

    def _is_due(self, change: GainChange, time_s: float) -> bool:
        return time_s >= change.at_s if change.at_s is not None else self.frame >= (change.at_frame or 0)
