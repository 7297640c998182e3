"""lean-pp: hold no slot that is not needed, and make room when a starved neighbour protests."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import LinkView, Policy, Tuning, meets_target, trigger_threshold
from slotpack.mac.jit import jitable, jitable_call
from slotpack.mac.packing import cheapest_first, pack_by_cost
from slotpack.mac.rates import Floats, reaches, sinr_for_rate, slot_rate


class LeanConstants(NamedTuple):
    """Chosen on seeds that judge nothing. `benchmarks/lean_pp.py --constants` halves and doubles each."""

    explore_unsatisfied: float = 0.1  # probability
    explore_disturbed: float = 0.9  # probability, for a satisfied link
    jitter: float = 0.5  # deviation added to the natural logarithm of interference
    yielding: float = 10.0  # added to that logarithm for a slot whose interference is all new
    louder_share: float = 0.1  # of the quietest slot; a smaller rise in summed interference disturbs nobody
    crowded_share: float = 0.18  # of recent ticks that were disturbed, above which the link also lowers its power
    spare_share: float = 0.03  # of the target, kept in hand when it does
    protest_share: float = 0.15  # of the slots
    patience_ticks: float = 200.0  # of unbroken protest, for a link that asks for little
    active_share: float = 0.07  # of each cycle after that
    cycle_ticks: float = 200.0


DEFAULTS = LeanConstants()
# A link takes slots with a smaller margin than it needs to give one up, so noise cannot make it dither.
TAKE_SIGMAS, DROP_SIGMAS = 4.0, 8.0
PROBE_EVERY_TICKS, RECENT_TICKS = 50, 10
_STARVED_TICKS, _HOPELESS_TICKS, _DISTURBED_SHARE, _HEARD = 0, 1, 2, 3


@jitable
def _disturbed(link: LinkView, delta: float, share: float, before: Floats) -> bool:
    """Whether the summed interference has risen. A neighbour that only moves leaves it alone, so moves die out."""
    rise, quietest = 0.0, math.inf
    for slot in range(before.size):
        rise += link.interference[slot] - before[slot]
        quietest = min(quietest, before[slot])
    return quietest > 0 and rise > max(trigger_threshold(link, delta), share * quietest)


@jitable
def _level(link: LinkView, slot: int, sigmas: float) -> float:
    return float(link.interference[slot] + sigmas * link.interference_error[slot])


@jitable
def _slots_used(power: Floats) -> int:
    used = 0
    for share in power:
        used += share > 0
    return used


@jitable_call
def _give_back(link: LinkView, power: Floats, spare_share: float) -> Floats:
    """Drop the worst slots while the rest suffice. Then lower the next until only `spare_share` is left over."""
    needed = link.target * power.size
    kept, sinr, spare = power.copy(), np.empty(power.size), -needed
    for slot in range(power.size):
        sinr[slot] = power[slot] * link.gain / _level(link, slot, DROP_SIGMAS)
        if power[slot] > 0:
            spare += slot_rate(sinr[slot], link.rate_table)
    for slot in cheapest_first(sinr):
        if power[slot] == 0:
            continue
        rate = slot_rate(sinr[slot], link.rate_table)
        if not reaches(needed + spare - rate, needed):
            if spare > spare_share * needed:
                lowest = sinr_for_rate(rate - spare + spare_share * needed, link.rate_table)
                kept[slot] *= min(1.0, lowest / sinr[slot])
            break
        kept[slot], spare = 0.0, spare - rate
    return kept


@jitable_call
def _pack(link: LinkView, cost: Floats) -> Floats:
    """BPP in the order of `cost`, with a margin for measurement error if that fits."""
    level = np.empty(cost.size)
    for sigmas in (TAKE_SIGMAS, 0.0):
        for slot in range(level.size):
            level[slot] = _level(link, slot, sigmas)
        power = pack_by_cost(link.target, link.gain, level, link.rate_table, cost)
        if _slots_used(power):
            break
    return _give_back(link, power, math.inf)


@jitable
def _shaken_cost(link: LinkView, before: Floats, knobs: LeanConstants, rng: np.random.Generator) -> Floats:
    """Quiet slots are cheap, and those that somebody has just taken are dear."""
    cost = np.empty(before.size)
    for slot in range(cost.size):
        level = link.interference[slot]
        new_share = 1 - before[slot] / level if 0 < before[slot] < level else 0.0
        cost[slot] = level * math.exp(knobs.yielding * new_share + knobs.jitter * rng.standard_normal())
    return cost


@jitable_call
def _quietest_slot(link: LinkView) -> Floats:
    power = np.zeros(link.power.size)
    power[cheapest_first(link.interference)[0]] = 1.0
    return power


@jitable
def _protest(link: LinkView, load: float, ticks: float, knobs: LeanConstants, rng: np.random.Generator) -> Floats:
    """Slots that come and go disturb the neighbours. The more a link asks for, the sooner it keeps to short bursts."""
    power = np.zeros(link.power.size)
    overdue = ticks - knobs.patience_ticks * (1 - load) ** 3
    if overdue > 0 and overdue % knobs.cycle_ticks < (1 - knobs.active_share) * knobs.cycle_ticks:
        return power
    if rng.random() < 0.5:
        return _quietest_slot(link)
    for slot in range(power.size):
        if rng.random() < knobs.protest_share:
            power[slot] = 1.0
    return power


@jitable_call
def _choose(link: LinkView, disturbed: bool, knobs: LeanConstants, memory: Floats, rng: np.random.Generator) -> Floats:
    """Powers that meet the target, or zeros if none do."""
    power = link.power.copy()
    satisfied = meets_target(link, power)
    if satisfied:
        memory[_STARVED_TICKS] /= 2  # one lucky tick does not earn a whole new protest
        power = _give_back(link, power, math.inf)
        explore = disturbed and rng.random() < knobs.explore_disturbed
        if not explore:
            return power
    else:
        for slot in range(power.size):
            power[slot] = 1.0 if power[slot] > 0 else 0.0
        if meets_target(link, power):  # taking back the power that it gave up is enough
            return power
        explore = rng.random() < knobs.explore_unsatisfied
    moved = _pack(link, _shaken_cost(link, memory[_HEARD:], knobs, rng) if explore else link.interference)
    return power if satisfied and _slots_used(moved) > _slots_used(power) else moved


@jitable_call
def lean_step(link: LinkView, delta: float, knobs: LeanConstants, memory: Floats, rng: np.random.Generator) -> Floats:
    if link.target <= 0:
        return np.zeros(link.power.size)
    alone = slot_rate(link.gain, link.rate_table)  # levels are in noise powers, so `gain` is the SINR with nobody else
    if not reaches(alone, link.target):
        memory[_HOPELESS_TICKS] += 1
        probing = memory[_HOPELESS_TICKS] % PROBE_EVERY_TICKS == 0  # a silent radio never learns that its gain is back
        return _quietest_slot(link) if probing else np.zeros(link.power.size)
    disturbed = _disturbed(link, delta, knobs.louder_share, memory[_HEARD:])
    memory[_DISTURBED_SHARE] += (disturbed - memory[_DISTURBED_SHARE]) / RECENT_TICKS
    power = _choose(link, disturbed, knobs, memory, rng)
    for slot in range(power.size):
        memory[_HEARD + slot] = link.interference[slot]
    if not _slots_used(power):
        memory[_STARVED_TICKS] += 1
        return _protest(link, link.target / alone, memory[_STARVED_TICKS], knobs, rng)
    return _give_back(link, power, knobs.spare_share) if memory[_DISTURBED_SHARE] > knobs.crowded_share else power


class LeanPp(Policy):
    """Our own policy. It uses the link's own feedback and `delta`, and ignores `alpha`."""

    compiled = True

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        return np.zeros(_HEARD + slots)

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        return lean_step(link, tuning.delta, DEFAULTS, memory, rng)
