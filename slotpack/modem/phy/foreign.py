"""Tells foreign signals from other links'. Those fill a slot evenly, and fall silent in its guards."""

import numpy as np

from slotpack.modem.phy.arrays import Floats, inner
from slotpack.modem.phy.settling import remove_settling_dc
from slotpack.modem.phy.tones import sum_and_energy, turning
from slotpack.radio.interface import Samples

_GUARD_SAMPLES = 6
_BURST_RATIO = 5.0
_GUARD_SHARE = 0.25
# A signal's own ringing and wobble stay below this share of it.
_OWN_SHARE = 0.004


@inner
def foreign_level(samples: Samples, by_symbol: Floats, signal: float, leak_offset: float) -> float:
    """The power of a signal that keeps to no slot, while it is on; zero if none shows.

    `by_symbol` is the interference in each symbol.
    """
    least, loudest, quietest, mean = _OWN_SHARE * max(signal, 0.0), by_symbol[0], by_symbol[0], 0.0
    for level in by_symbol:
        loudest, quietest, mean = max(loudest, level), min(quietest, level), mean + level / by_symbol.size
    if loudest > max(least, _BURST_RATIO * quietest):
        return float(loudest)
    least = max(least, _GUARD_SHARE * mean)
    if _guard_power(samples) <= least:
        return 0.0
    rest = _without_dc_and_leak(samples, leak_offset)
    if not signal:
        remove_settling_dc(rest)
    level = _guard_power(rest)
    return level if level > least else 0.0


@inner
def _without_dc_and_leak(samples: Samples, leak_offset: float) -> Samples:
    dc, rest = np.complex64(sum_and_energy(samples)[0] * (1 / samples.size)), turning(leak_offset, samples.size)
    real = imag = np.float32(0)
    for index in range(samples.size):
        match = (samples[index] - dc) * rest[index].conjugate()
        real, imag = real + match.real, imag + match.imag
    leak = np.complex64(complex(real / samples.size, imag / samples.size))
    for index in range(samples.size):
        rest[index] = samples[index] - dc - leak * rest[index]
    return rest


@inner
def _guard_power(samples: Samples) -> float:
    first, last = sum_and_energy(samples[:_GUARD_SAMPLES])[1], sum_and_energy(samples[-_GUARD_SAMPLES:])[1]
    return min(first, last) / _GUARD_SAMPLES
