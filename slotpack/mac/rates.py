"""The rate function: SINR in, bit/s/Hz out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.jit import jitable

Floats = NDArray[np.float64]

# Targets often equal a reachable rate exactly, so rounding must not decide.
RELATIVE_TOLERANCE = 1e-9


class RateTable(NamedTuple):
    """A modulation ladder: `rates[k]` holds from linear SINR `min_sinr[k]` up. Empty means log2(1 + SINR)."""

    min_sinr: Floats
    rates: Floats


SHANNON = RateTable(np.empty(0), np.empty(0))


@jitable
def slot_rates(sinr: Floats, table: RateTable) -> Floats:
    if table.rates.size == 0:
        return np.log1p(sinr) / float(np.log(2.0))
    steps = np.searchsorted(table.min_sinr, sinr * (1 + RELATIVE_TOLERANCE), side="right")
    return np.concatenate((np.zeros(1), table.rates))[steps]


@jitable
def sinr_for_rate(rate: float, table: RateTable) -> float:
    """The lowest SINR that carries `rate` in one slot."""
    if table.rates.size == 0:
        return float(np.expm1(rate * np.log(2.0)))
    step = int(np.searchsorted(table.rates, rate * (1 - RELATIVE_TOLERANCE)))
    return float(table.min_sinr[step]) if step < table.rates.size else np.inf


@jitable
def frame_rate(power: Floats, gain: float, interference: Floats, table: RateTable) -> float:
    return float(np.mean(slot_rates(power * gain / interference, table)))


@jitable
def reaches(rate: float, target: float) -> bool:
    return rate >= target * (1 - RELATIVE_TOLERANCE)


@jitable
def slot_rate(sinr: float, table: RateTable) -> float:
    """`slot_rates` for one slot: compiled loops spend most of their time allocating otherwise."""
    if table.rates.size == 0:
        return math.log1p(sinr) / math.log(2.0)
    step = table.rates.size - 1
    while step >= 0 and table.min_sinr[step] > sinr * (1 + RELATIVE_TOLERANCE):
        step -= 1
    return float(table.rates[step]) if step >= 0 else 0.0


@jitable
def carries(target: float, power: Floats, gain: float, interference: Floats, table: RateTable) -> bool:
    """Whether `frame_rate` reaches `target`, without working out silent slots."""
    total = 0.0
    for slot in range(power.size):
        if power[slot] > 0:
            total += slot_rate(power[slot] * gain / interference[slot], table)
    return reaches(total / power.size, target)


def interference_at_links(gain: Floats, power: Floats, noise: Floats) -> Floats:
    """Noise plus the other links' signals, (links, slots). `gain[j, i]` is from transmitter j to receiver i."""
    # Subtracting the own signal afterwards would lose weak interference beside a strong link.
    cross_gain = gain.copy()
    np.fill_diagonal(cross_gain, 0.0)
    return cross_gain.T @ power + noise
