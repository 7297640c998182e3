"""Power packing (PP) and its binary form (BPP). Powers are shares of Pmax.

Section numbers are those of Chaporkar and Proutiere's paper.
"""

from numbers import Real
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from slotpack.errors import InputError
from slotpack.mac.jit import compiled_as, jitable
from slotpack.mac.rates import (
    LARGEST_JOINT_SINR,
    RELATIVE_TOLERANCE,
    Floats,
    RateTable,
    clear_surplus,
    join_sinr,
    shannon_sinr,
    sinr_for_rate,
    slot_rate,
)

# In a run this short, comparing every pair with vector instructions beats sorting, whose branches are unpredictable.
_RUN_SLOTS = 32


def _order_in_loops(cost: Floats) -> NDArray[np.intp]:
    """A merge sort. Numba's own takes three times as long on a short frame, and seconds to compile."""
    slots = cost.size
    order = np.empty(slots, np.intp)
    for first in range(0, slots, _RUN_SLOTS):
        run = cost[first : first + _RUN_SLOTS]
        taken = 0  # a bit for each place in the run
        for slot in range(run.size):
            place = 0
            for other in range(run.size):
                place += run[other] < run[slot]
            free_from_place = ~taken >> place << place  # equal costs queue up behind each other
            place = trailing_zeros(free_from_place)
            taken |= 1 << place
            order[first + place] = first + slot
    width = _RUN_SLOTS
    while width < slots:
        merged = np.empty(slots, np.intp)
        for first in range(0, slots, 2 * width):
            left, middle, last = first, min(first + width, slots), min(first + 2 * width, slots)
            right = middle
            for place in range(first, last):
                if right == last or (left < middle and cost[order[left]] <= cost[order[right]]):
                    merged[place], left = order[left], left + 1
                else:
                    merged[place], right = order[right], right + 1
        order, width = merged, 2 * width
    return order


@compiled_as(_order_in_loops)
def cheapest_first(cost: Floats) -> NDArray[np.intp]:
    """The slots in order of cost. Ties go to the lowest slot."""
    return cost.argsort(kind="stable")


@jitable
def _fill(power: Floats, target: float, gain: float, interference: Floats, table: RateTable, cost: Floats) -> int:
    """Turn slots on, cheapest first, until they carry `target`. Returns the last one, or -1 with none on."""
    if target <= 0:
        return -1
    if table.rates.size == 0:  # a starved link need not sort
        with_signal = without = 1.0
        for slot in range(power.size):
            with_signal *= float(interference[slot] + gain)
            without *= float(interference[slot])
        if clear_surplus(with_signal, without, target * power.size, power.size) < 0:
            return -1
    needed, joint_sinr = target * power.size * (1 - RELATIVE_TOLERANCE), 0.0
    enough_sinr = shannon_sinr(needed)
    for slot in cheapest_first(cost):
        power[slot] = 1.0
        joint_sinr = join_sinr(joint_sinr, gain / interference[slot])
        if table.rates.size > 0 or joint_sinr > LARGEST_JOINT_SINR:
            needed, joint_sinr = needed - slot_rate(joint_sinr, table), 0.0
            if needed <= 0:
                return int(slot)
            enough_sinr = shannon_sinr(needed)
        elif joint_sinr >= enough_sinr:
            return int(slot)
    for slot in range(power.size):
        power[slot] = 0.0
    return -1


@compiled_as(lambda target, gain, interference, table: None)  # numba checks the kinds itself
def _check_kinds(target: Any, gain: Any, interference: Any, table: Any) -> None:
    for name, value, fits, expected in (
        ("target", target, _is_number(target), "a number"),
        ("gain", gain, _is_number(gain), "a number"),
        ("interference", interference, _is_row(interference), "a NumPy array with a level for each slot"),
        ("table", table, isinstance(table, RateTable), "a link's `rate_table`"),
    ):
        if not fits:
            raise InputError(f"{name}: expected {expected}, found {value!r:.60}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and value.size == 1)


def _is_row(value: Any) -> bool:
    return getattr(value, "ndim", None) == 1 and value.dtype.kind in "fiu"


@jitable
def power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Power packing (Section 4.1.1): fill the quietest slots, the last one just enough.

    Args:
        target: The rate to reach, in bit/s/Hz over the whole frame.
        gain: The link's received level at Pmax, in the unit of `interference`.
        interference: The level in each slot, noise included.
        table: `link.rate_table`, which turns an SINR into a rate.

    Returns:
        Each slot's share of Pmax. All are zero if the target is out of reach.

    >>> from slotpack.mac.rates import SHANNON
    >>> slotpack.power_packing(1.0, 3.0, np.array([3.0, 1.0, 2.0]), SHANNON).round(2).tolist()
    [0.0, 1.0, 0.67]
    """
    _check_kinds(target, gain, interference, table)
    power = np.zeros(interference.size)
    last = _fill(power, target, gain, interference, table, interference)
    if last >= 0:
        needed = target * power.size
        for slot in range(power.size):
            if power[slot] > 0 and slot != last:
                needed -= slot_rate(gain / interference[slot], table)
        power[last] = min(1.0, sinr_for_rate(needed, table) * interference[last] / gain)
    return power


@jitable
def binary_power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Binary power packing (Section 4.1.2): as `power_packing`, but the last slot gets full power too.

    Args:
        target: The rate to reach, in bit/s/Hz over the whole frame.
        gain: The link's received level at Pmax, in the unit of `interference`.
        interference: The level in each slot, noise included.
        table: `link.rate_table`, which turns an SINR into a rate.

    Returns:
        1 or 0 for each slot. All are zero if the target is out of reach.

    >>> from slotpack.mac.rates import SHANNON
    >>> slotpack.binary_power_packing(1.0, 3.0, np.array([3.0, 1.0, 2.0]), SHANNON).tolist()
    [0.0, 1.0, 1.0]
    """
    _check_kinds(target, gain, interference, table)
    return pack_by_cost(target, gain, interference, table, interference)


@jitable
def pack_by_cost(target: float, gain: float, interference: Floats, table: RateTable, cost: Floats) -> Floats:
    """BPP that fills the cheapest slots first, which need not be the quietest."""
    power = np.zeros(interference.size)
    _fill(power, target, gain, interference, table, cost)
    return power


@jitable
def random_allocation(slots: int, rng: np.random.Generator) -> Floats:
    power = np.empty(slots)
    for slot in range(slots):
        power[slot] = 1.0 if rng.random() < 0.5 else 0.0
    return power
