"""Power packing (PP) and its binary form (BPP). Powers are shares of Pmax."""

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable, reaches, sinr_for_rate, slot_rates


@jitable
def _pack(target: float, gain: float, interference: Floats, table: RateTable, trim_last_slot: bool) -> Floats:
    power = np.zeros(interference.size)
    if target <= 0:
        return power
    full_power_rates = slot_rates(gain / interference, table)
    needed = target * interference.size
    carried = 0.0
    for slot in np.argsort(interference, kind="mergesort"):  # stable, so ties go to the lowest slot
        power[slot] = 1.0
        if reaches(carried + full_power_rates[slot], needed):
            if trim_last_slot:
                power[slot] = min(1.0, sinr_for_rate(needed - carried, table) * interference[slot] / gain)
            return power
        carried += full_power_rates[slot]
    return np.zeros(interference.size)


@jitable
def power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Fill the quietest slots, the last one just enough. Silent if the target is out of reach."""
    return _pack(target, gain, interference, table, True)


@jitable
def binary_power_packing(target: float, gain: float, interference: Floats, table: RateTable) -> Floats:
    """Fill the quietest slots at full power. Silent if the target is out of reach."""
    return _pack(target, gain, interference, table, False)


@jitable
def random_allocation(slots: int, rng: np.random.Generator) -> Floats:
    return (rng.random(slots) < 0.5).astype(np.float64)
