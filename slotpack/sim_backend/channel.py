"""The true gains between radios as time passes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.fading import (
    SLOW_TERMS,
    Fading,
    Replay,
    Rician,
    reciprocal_paths,
    replayed_amplitude,
    rician_amplitudes,
    slow_fade,
)
from slotpack.sim_backend.paths import PathFades, Radios

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class GainChange:
    tx: int
    rx: int
    gain: float
    at_s: float | None = None
    at_frame: int | None = None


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
        self,
        gain: Floats,
        changes: Sequence[GainChange],
        fading: Fading | None,
        rng: np.random.Generator,
        rician: Rician | None = None,
        replays: Sequence[Replay] = (),
    ) -> None:
        self.frame = -1  # set-up comes before frame 0
        self._gain = gain.copy()
        self._pending = sorted(changes, key=lambda change: (change.at_s or 0, change.at_frame or 0))
        self._fading, self._rician, self._replays = fading, rician, replays
        if fading:
            shape = (*gain.shape, SLOW_TERMS)
            self._waves = rng.standard_normal(shape) * np.sqrt(2) / fading.coherence_s, rng.uniform(0, 2 * np.pi, shape)
        if rician:
            self._paths, self._key = reciprocal_paths(len(gain)), int(rng.integers(2**63))
        if rician and fading:  # the whole channel is then reciprocal
            below = np.tril_indices(len(gain), -1)
            for values in self._waves:
                values[below] = values.swapaxes(0, 1)[below]

    def start_frame(self, frame: int) -> None:
        self.frame = frame

    @property
    def fades(self) -> bool:
        return bool(self._fading or self._rician or self._replays)

    @property
    def smooth_for_s(self) -> float:
        """Over this long, a straight line follows the slow fading's amplitude to about -70 dB."""
        return self._fading.coherence_s / (25 + 5 * self._fading.deviation_db) if self._fading else math.inf

    def gain_at(self, time_s: float) -> Floats:
        gain = self.unfaded_gain_at(time_s)
        return gain * np.abs(self.amplitude_at(time_s)) ** 2 if self.fades else gain

    def unfaded_gain_at(self, time_s: float) -> Floats:
        """Time only moves forward: a change stays once it has happened."""
        for change in [change for change in self._pending if self._is_due(change, time_s)]:
            self._gain[change.tx, change.rx] = change.gain
            self._pending.remove(change)
        return self._gain

    def unfaded_gains_in(self, times_s: Floats) -> Iterator[tuple[int, Floats]]:
        """For frames that start at these times, from the present one on: each spell's length, and its gains."""
        first, last = self.frame, self.frame + times_s.size - 1
        self.frame, starts = last, {0}
        for change in (change for change in self._pending if self._is_due(change, times_s[-1])):
            by_frame = max((change.at_frame or 0) - first, 0)
            starts.add(by_frame if change.at_s is None else int(times_s.searchsorted(change.at_s)))
        for start, end in pairwise([*sorted(starts), times_s.size]):
            self.frame = first + start
            yield end - start, self.unfaded_gain_at(times_s[start])
        self.frame = last

    def path_fades(self, senders: Radios, receivers: Radios) -> PathFades:
        slow = (*self._waves, self._fading.deviation_db) if self._fading else None
        fast = (self._rician, self._paths, self._key) if self._rician else None
        return PathFades(senders, receivers, slow, fast, self._replays)

    def amplitude_at(self, time_s: float) -> NDArray[np.inexact]:
        """The fading of each path, at any time, past or future. Only Rician fading makes it complex."""
        amplitude: NDArray[np.inexact] = np.ones_like(self._gain)
        if self._fading:
            amplitude = np.sqrt(slow_fade(*self._waves, self._fading.deviation_db, time_s))
        if rician := self._rician:
            fast = rician_amplitudes(self._paths.ravel(), self._key, rician.k_factor, time_s / rician.knot_s)
            amplitude = amplitude * fast.reshape(self._paths.shape)
            np.fill_diagonal(amplitude, 1)  # a radio's leak into itself does not cross the room
        for replay in self._replays:
            amplitude[replay.tx, replay.rx] = replayed_amplitude(replay.fades, time_s / replay.interval_s)
        return amplitude

    def next_knot_s(self, after_s: float) -> float:
        """Fast and replayed fades are straight lines between knots."""
        steps_s = [replay.interval_s for replay in self._replays] + ([self._rician.knot_s] if self._rician else [])
        return min(((math.floor(after_s / step_s) + 1) * step_s for step_s in steps_s), default=math.inf)

    def next_change_s(self, after_s: float) -> float:
        return next((change.at_s for change in self._pending if change.at_s and change.at_s > after_s), math.inf)

    def _is_due(self, change: GainChange, time_s: float) -> bool:
        return time_s >= change.at_s if change.at_s is not None else self.frame >= (change.at_frame or 0)
