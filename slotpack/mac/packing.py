"""Power packing (PP) and its binary form (BPP). Powers are shares of Pmax."""

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable, reaches, sinr_for_rate, slot_rate


@jitable
def _pack(
    target: float, gain: float, interference: Floats, table: RateTable, cost: Floats, trim_last_slot: bool
) -> Floats:
    power = np.zeros(interference.size)
    if target <= 0:
        return power
    needed = target * interference.size
    carried = 0.0
    for slot in np.argsort(cost, kind="mergesort"):  # stable, so ties go to the lowest slot
        power[slot] = 1.0
        rate = slot_rate(gain / interference[slot], table)
        if reaches(carried + rate, needed):
            if trim_last_slot:
                power[slot] = min(1.0, sinr_for_rate(needed - carried, table) * interference[slot] / gain)
            return power
        carried += rate
    return np.zeros(interference.size)


@jitable
def power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Fill the quietest slots, the last one just enough. Silent if the target is out of reach."""
    return _pack(target, gain, interference, table, interference, True)


@jitable
def binary_power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Fill the quietest slots at full power. Silent if the target is out of reach."""
    return _pack(target, gain, interference, table, interference, False)


@jitable
def pack_by_cost(target: float, gain: float, interference: Floats, table: RateTable, cost: Floats) -> Floats:
    """BPP that fills the cheapest slots first, which need not be the quietest."""
    return _pack(target, gain, interference, table, cost, False)


@jitable
def random_allocation(slots: int, rng: np.random.Generator) -> Floats:
    power = np.empty(slots)
    for slot in range(slots):
        power[slot] = 1.0 if rng.random() < 0.5 else 0.0
    return power
