"""How paths fade. Each model is a function of time that keeps no history, so compiled code can call it too."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.lanes import python_or_compiled
from slotpack.sim_backend.vectors import compiled, compiled_for_threads, complex_normal, inlined, random_bits

Floats = NDArray[np.float64]
SLOW_TERMS = 8
# Scatter is drawn at knots, this many to a correlation time, and joined by straight lines.
_KNOTS_PER_CORRELATION = 64
# Knots this far apart are drawn independently: their correlation would be exp(-16).
_SPAN_KNOTS = 1024
_F = np.float32


@dataclass(frozen=True)
class Fading:
    """Slow log-normal fading."""

    deviation_db: float
    coherence_s: float


@python_or_compiled
def slow_fade(rad_per_s: Floats, phase_rad: Floats, deviation_db: float, time_s: float) -> Floats:
    """Power gains. The last axis of the arrays holds each path's SLOW_TERMS waves."""
    waves = np.cos(rad_per_s * time_s + phase_rad).sum(axis=-1)
    fade: Floats = 10 ** (waves * np.sqrt(2 / SLOW_TERMS) * deviation_db / 10)
    return fade


class Rician(NamedTuple):
    """A steady ray and Gauss-Markov scatter, whose Doppler spectrum is IEEE 802.11 TGn's 1 / (1 + 9 (f / fd)^2)."""

    k_factor: float  # the ray's power over the scatter's
    doppler_hz: float  # fd: speed over wavelength

    @property
    def correlation_s(self) -> float:
        """The scatter's correlation falls to 1/e in this time."""
        return 3 / (2 * math.pi * self.doppler_hz)

    @property
    def knot_s(self) -> float:
        return self.correlation_s / _KNOTS_PER_CORRELATION


def reciprocal_paths(radios: int) -> NDArray[np.int64]:
    """A number for each pair of radios, the same in both directions."""
    low, high = (pick.outer(np.arange(radios), np.arange(radios)) for pick in (np.minimum, np.maximum))
    return np.asarray(high * (high + 1) // 2 + low, np.int64)


@inlined
def _draw_knot(
    out: NDArray[np.float32], ends: NDArray[np.float32], paths: NDArray[np.int64], key: int, knot: int, pull: float
) -> None:
    """The scatter at a knot, given it at two `ends` that lie equally far away, each with correlation `pull`."""
    weight, spread = _F(pull / (1 + pull**2)), _F(math.sqrt((1 - pull**2) / (1 + pull**2)))
    knot_key = random_bits(np.uint64(key), knot)
    for index in range(paths.size):
        real, imaginary = complex_normal(random_bits(knot_key, paths[index]), spread)
        out[0, index] = weight * (ends[0, 0, index] + ends[1, 0, index]) + real
        out[1, index] = weight * (ends[0, 1, index] + ends[1, 1, index]) + imaginary


@compiled
def rician_amplitudes(paths: NDArray[np.int64], key: int, k_factor: float, knots: float) -> NDArray[np.complex128]:
    """Each path's complex gain, of mean power 1, at a time given in units of `Rician.knot_s`.

    The span around that time is halved again and again, and each midpoint is drawn given its two ends (Levy's
    construction). So any time costs the same, and depends only on `key` and the path's number.
    """
    ends, drawn = np.zeros((2, 2, paths.size), np.float32), np.empty((2, paths.size), np.float32)
    first, width = math.floor(knots / _SPAN_KNOTS) * _SPAN_KNOTS, _SPAN_KNOTS
    for side in range(2):
        _draw_knot(drawn, ends, paths, key, first + side * width, 0.0)
        ends[side] = drawn
    while width > 1:
        width //= 2
        _draw_knot(drawn, ends, paths, key, first + width, math.exp(-width / _KNOTS_PER_CORRELATION))
        if knots >= first + width:
            ends[0], first = drawn, first + width
        else:
            ends[1] = drawn
    scatter = ends[0] + (ends[1] - ends[0]) * (knots - first)
    return np.asarray((math.sqrt(k_factor) + scatter[0] + 1j * scatter[1]) / math.sqrt(k_factor + 1))


@compiled_for_threads
def apply_rician(fades: Floats, paths: NDArray[np.int64], key: int, k_factor: float, knots: Floats) -> None:
    """Multiplies `fades`, (times, paths), by the power gains."""
    for row in range(knots.size):
        amplitudes = rician_amplitudes(paths, key, k_factor, knots[row])
        for path in range(paths.size):
            fades[row, path] *= amplitudes[path].real ** 2 + amplitudes[path].imag ** 2


@dataclass(frozen=True)
class Replay:
    """Measured fades of one path, looped. `fades` are power gains with a mean of 1."""

    tx: int
    rx: int
    fades: Floats
    interval_s: float


@python_or_compiled
def replayed_amplitude(fades: Floats, readings: Any) -> Any:
    """On the straight line between two readings. Time is in units of their interval; in Python it may be an array."""
    before = np.int64(np.floor(readings))
    start, end = np.sqrt(fades[before % fades.size]), np.sqrt(fades[(before + 1) % fades.size])
    return start + (end - start) * (readings - before)
