"""lean-pp: hold no slot that is not needed, and make room when a starved neighbour protests."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import LinkView, Policy, Tuning, meets_target, trigger_threshold
from slotpack.mac.jit import jitable, jitable_call
from slotpack.mac.packing import cheapest_first, pack_by_cost
from slotpack.mac.policies.lean_loading import load_slots
from slotpack.mac.rates import Floats, reaches, sinr_for_rate, slot_rate
from slotpack.mac.shared_radios import TAKEN


class LeanConstants(NamedTuple):
    """Chosen on seeds that judge nothing. `benchmarks/studies/lean_pp.py --constants` halves and doubles each."""

    explore_disturbed: float = 0.9  # probability, for a satisfied link
    jitter: float = 0.5  # deviation added to the natural logarithm of interference
    yielding: float = 10.0  # added to that logarithm each time that a slot's interference is all new
    claim_ticks: float = 100.0  # over which that is forgotten
    fading_yielding: float = 1.0  # in its place when the link fades, since neighbours then move without protesting
    louder_share: float = 0.1  # of the quietest slot; a smaller rise in summed interference disturbs nobody
    crowded_share: float = 0.18  # of recent ticks that were disturbed, above which the link also lowers its power
    spare_share: float = 0.03  # of the target, kept in hand when it does
    patience_ticks: float = 200.0  # of unbroken protest, for a link that asks for little
    active_share: float = 0.07  # of each cycle after that
    cycle_ticks: float = 200.0


DEFAULTS = LeanConstants()
# A link takes slots with a smaller margin than it needs to give one up, so noise cannot make it dither.
TAKE_SIGMAS, DROP_SIGMAS = 4.0, 8.0
QUIET_TICKS = 5  # for which a starved independent link asks for less, before it protests
PROBE_EVERY_TICKS, RECENT_TICKS = 50, 10
_STARVED_TICKS, _HOPELESS_TICKS, _DISTURBED_SHARE, _HEARD = 0, 1, 2, 3  # the last levels, then the claims on each slot


@jitable
def _disturbed(link: LinkView, delta: float, share: float, before: Floats) -> bool:
    """Whether the summed interference has risen. A neighbour that only moves leaves it alone, so moves die out."""
    rise, quietest = 0.0, math.inf
    for slot in range(before.size):
        rise += link.interference[slot] - before[slot]
        quietest = min(quietest, before[slot])
    return quietest > 0 and rise > max(trigger_threshold(link, delta), share * quietest)


@jitable
def _newly_taken(link: LinkView, before: Floats) -> bool:
    """Whether another link of this one's radios has taken a slot. Lowering the power would not help that link."""
    taken = False
    for slot in range(before.size):
        taken |= link.interference[slot] - before[slot] > TAKEN / 2
    return taken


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
def _note_claims(link: LinkView, claim_ticks: float, before: Floats, claims: Floats) -> None:
    """A slot that keeps getting louder is one that a neighbour keeps asking for."""
    for slot in range(before.size):
        level = link.interference[slot]
        claims[slot] *= 1 - 1 / claim_ticks
        if 0 < before[slot] < level:
            claims[slot] += 1 - before[slot] / level
        before[slot] = level


@jitable_call
def _quietest_slots(link: LinkView, count: int) -> Floats:
    power = np.zeros(link.power.size)
    for slot in cheapest_first(link.interference)[: max(count, 1)]:
        power[slot] = 1.0
    return power


@jitable
def _protest(link: LinkView, load: float, ticks: float, knobs: LeanConstants, rng: np.random.Generator) -> Floats:
    """Blink in as many slots as the link needs. The more it asks for, the sooner it keeps to short bursts."""
    overdue = ticks - knobs.patience_ticks * (1 - load) ** 3
    resting = overdue > 0 and overdue % knobs.cycle_ticks < (1 - knobs.active_share) * knobs.cycle_ticks
    if resting or rng.random() < 0.5:
        return np.zeros(link.power.size)
    return _quietest_slots(link, math.ceil(load * link.power.size))


@jitable
def _wait_for_gain(link: LinkView, memory: Floats) -> Floats:
    memory[_HOPELESS_TICKS] += 1
    probing = memory[_HOPELESS_TICKS] % PROBE_EVERY_TICKS == 0  # a silent radio never learns that its gain is back
    return _quietest_slots(link, 1) if probing else np.zeros(link.power.size)


@jitable_call
def _choose(link: LinkView, disturbed: bool, knobs: LeanConstants, memory: Floats, rng: np.random.Generator) -> Floats:
    """Powers that meet the target, or zeros if none do."""
    power = link.power.copy()
    if meets_target(link, power):
        memory[_STARVED_TICKS] /= 2  # one lucky tick does not earn a whole new protest
        if not (disturbed and rng.random() < knobs.explore_disturbed):
            return _give_back(link, power, math.inf)
    else:
        for slot in range(power.size):
            power[slot] = 1.0 if power[slot] > 0 else 0.0
        if meets_target(link, power):  # taking back the power that it gave up is enough
            return power
    cost, claims = np.empty(power.size), memory[_HEARD + power.size :]
    yielding = knobs.fading_yielding if link.fades else knobs.yielding
    for slot in range(cost.size):
        cost[slot] = math.log(link.interference[slot]) + yielding * claims[slot]
        cost[slot] += knobs.jitter * rng.standard_normal()
    return _pack(link, cost)


@jitable_call
def lean_step(link: LinkView, delta: float, knobs: LeanConstants, memory: Floats, rng: np.random.Generator) -> Floats:
    if link.target <= 0:
        return np.zeros(link.power.size)
    alone = slot_rate(link.gain, link.rate_table)  # levels are in noise powers, so `gain` is the SINR with nobody else
    if not reaches(alone, link.target):
        return _wait_for_gain(link, memory)
    before, claims = memory[_HEARD : _HEARD + link.power.size], memory[_HEARD + link.power.size :]
    disturbed = _disturbed(link, delta, knobs.louder_share, before)
    crowded = disturbed and not _newly_taken(link, before)
    _note_claims(link, knobs.claim_ticks, before, claims)
    memory[_DISTURBED_SHARE] += (crowded - memory[_DISTURBED_SHARE]) / RECENT_TICKS
    power = _choose(link, disturbed, knobs, memory, rng)
    if not _slots_used(power):
        memory[_STARVED_TICKS] += 1
        return _protest(link, link.target / alone, memory[_STARVED_TICKS], knobs, rng)
    return _give_back(link, power, knobs.spare_share) if memory[_DISTURBED_SHARE] > knobs.crowded_share else power


class LeanPp(Policy):
    """Our own policy. It uses the link's own feedback and `delta`, and ignores `alpha`."""

    compiled = True
    default_margin_db = "auto"

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        return np.zeros(_HEARD + 2 * slots)

    @classmethod
    def for_independent_updates(cls) -> type[Policy]:
        return IndependentLeanPp if cls.step is LeanPp.step else cls

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        return lean_step(link, tuning.delta, DEFAULTS, memory, rng)


class IndependentLeanPp(LeanPp):
    """Repacking from scratch seldom settles when neighbours do so at the same time, on late feedback."""

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        hopeless = link.target <= 0 or not reaches(slot_rate(link.gain, link.rate_table), link.target)
        # Low power in many slots spares a neighbour, but not a link of the same radio.
        if link.fades or hopeless or link.interference.max() >= TAKEN:
            return lean_step(link, tuning.delta, DEFAULTS, memory, rng)
        before, claims = memory[_HEARD : _HEARD + link.power.size], memory[_HEARD + link.power.size :]
        _note_claims(link, DEFAULTS.claim_ticks, before, claims)
        power = load_slots(link, claims, rng)
        memory[_STARVED_TICKS] = memory[_STARVED_TICKS] / 2 if meets_target(link, power) else memory[_STARVED_TICKS] + 1
        if memory[_STARVED_TICKS] <= QUIET_TICKS or meets_target(link, power):
            return power
        load = link.target / slot_rate(link.gain, link.rate_table)
        return _protest(link, load, memory[_STARVED_TICKS], DEFAULTS, rng)
