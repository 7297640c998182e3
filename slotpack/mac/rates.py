"""The rate function: SINR in, bit/s/Hz out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.jit import jitable

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]  # state that plain Python and compiled code both change in place

# Targets often equal a reachable rate exactly, so rounding must not decide.
RELATIVE_TOLERANCE = 1e-9
LARGEST_JOINT_SINR = 1e150  # a product of two is still finite
_BITS_PER_NAT = 1 / math.log(2.0)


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
def shannon_sinr(rate: float) -> float:
    return math.expm1(rate * math.log(2.0)) if rate < 1000 else math.inf


@jitable
def sinr_for_rate(rate: float, table: RateTable) -> float:
    """The lowest SINR that carries `rate` in one slot."""
    if table.rates.size == 0:
        return shannon_sinr(rate)
    for step in range(table.rates.size):
        if reaches(table.rates[step], rate):
            return float(table.min_sinr[step])
    return math.inf


@jitable
def reaches(rate: float, target: float) -> bool:
    return rate >= target * (1 - RELATIVE_TOLERANCE)


@jitable
def slot_rate(sinr: float, table: RateTable) -> float:
    """`slot_rates` for one slot: compiled loops spend most of their time allocating otherwise."""
    if table.rates.size == 0:
        return (math.log(1 + sinr) if sinr > 1 else math.log1p(sinr)) * _BITS_PER_NAT  # log1p is the slower
    step = table.rates.size - 1
    while step >= 0 and table.min_sinr[step] > sinr * (1 + RELATIVE_TOLERANCE):
        step -= 1
    return float(table.rates[step]) if step >= 0 else 0.0


@jitable
def join_sinr(first: float, second: float) -> float:
    """The SINR whose Shannon rate is the sum of theirs, so that a frame needs one logarithm and not one a slot."""
    return first * (1 + second) + second


@jitable
def frame_rate(power: Floats, gain: float, interference: Floats, table: RateTable) -> float:
    slots = len(power)
    if table.rates.size == 0:  # products spare a division for each slot, unless they overflow or lose a weak signal
        with_signal, without, sent = 1.0, 1.0, 0.0
        for slot in range(slots):
            sent += power[slot]
            with_signal *= float(interference[slot] + power[slot] * gain)
            without *= float(interference[slot])
        if sent == 0:
            return 0.0
        if 1e-100 < 1.1 * without < with_signal < 1e300:
            return math.log(with_signal / without) * _BITS_PER_NAT / slots
    total, joint_sinr = 0.0, 0.0
    for slot in range(slots):
        sinr = float(power[slot] * gain / interference[slot])
        if table.rates.size > 0:
            total += slot_rate(sinr, table)
            continue
        joint_sinr = join_sinr(joint_sinr, sinr)
        if joint_sinr > LARGEST_JOINT_SINR:
            total, joint_sinr = total + slot_rate(joint_sinr, table), 0.0
    return (total + slot_rate(joint_sinr, table)) / slots


@jitable
def clear_surplus(with_signal: float, without: float, needed: float, slots: int) -> float:
    """The Shannon rate beyond `needed`, from the products of a frame's levels. Zero if rounding could decide its sign.

    This spares a division for each slot, but loses a weak signal and overflows in a long frame.
    """
    if not 1e-100 < without <= with_signal < 1e300:
        return 0.0
    surplus = math.log(with_signal / without) * _BITS_PER_NAT - needed * (1 - RELATIVE_TOLERANCE)
    return surplus if abs(surplus) > 1e-12 * (slots + needed) else 0.0


@jitable
def carries(target: float, power: Floats, gain: float, interference: Floats, table: RateTable) -> bool:
    """Whether `frame_rate` reaches `target`."""
    if table.rates.size == 0:
        with_signal = without = 1.0
        for slot in range(power.size):
            with_signal *= float(interference[slot] + power[slot] * gain)
            without *= float(interference[slot])
        surplus = clear_surplus(with_signal, without, target * power.size, power.size)
        if surplus != 0:
            return surplus > 0
    return reaches(frame_rate(power, gain, interference, table), target)


def interference_at_links(gain: Floats, power: Floats, noise: Floats) -> Floats:
    """Noise plus the other links' signals, (links, slots). `gain[j, i]` is from transmitter j to receiver i."""
    # Subtracting the own signal afterwards would lose weak interference beside a strong link.
    cross_gain = gain.copy()
    np.fill_diagonal(cross_gain, 0.0)
    return cross_gain.T @ power + noise
