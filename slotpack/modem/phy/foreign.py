"""Tells foreign signals from other links'. Those fill a slot evenly, and fall silent in its guards."""

from collections.abc import Sequence

import numpy as np

from slotpack.modem.phy.arrays import compiled
from slotpack.modem.phy.settling import without_settling_dc
from slotpack.radio.interface import Samples
from slotpack.radio.phasors import phasors

_GUARD_SAMPLES = 6
_BURST_RATIO = 5.0
_GUARD_SHARE = 0.25
# A signal's own ringing and wobble stay below this share of it.
_OWN_SHARE = 0.004


def foreign_level(samples: Samples, by_symbol: Sequence[float], signal: float, leak_offset: float) -> float:
    """The power of a signal that keeps to no slot, while it is on; zero if none shows.

    `by_symbol` is the interference in each symbol.
    """
    least, loudest = _OWN_SHARE * max(signal, 0.0), max(by_symbol)
    if loudest > max(least, _BURST_RATIO * min(by_symbol)):
        return loudest
    least = max(least, _GUARD_SHARE * sum(by_symbol) / len(by_symbol))
    if _guard_power(samples) <= least:
        return 0.0
    centred, leak = samples - samples.mean(), phasors(leak_offset * np.arange(samples.size))
    rest = (centred - leak * (np.vdot(leak, centred) / samples.size)).astype(np.complex64)
    level = _guard_power(rest if signal else without_settling_dc(rest))
    return level if level > least else 0.0


@compiled
def _guard_power(samples: Samples) -> float:
    first = last = 0.0
    for index in range(_GUARD_SAMPLES):
        first += abs(samples[index]) ** 2
        last += abs(samples[-1 - index]) ** 2
    return min(first, last) / _GUARD_SAMPLES
