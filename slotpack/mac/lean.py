"""lean-pp: hold no slot that is not needed, and explore by packing in a shaken order."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import AUTO_DELTA_SIGMAS, EXACT_FEEDBACK_DELTA, LinkView, Policy, Tuning, meets_target
from slotpack.mac.jit import jitable
from slotpack.mac.packing import pack_by_cost
from slotpack.mac.rates import Floats, carries, reaches, slot_rate


class LeanConstants(NamedTuple):
    explore_unsatisfied: float  # probability
    explore_disturbed: float  # probability, for a satisfied link that hears a slot get louder
    jitter: float  # deviation added to the natural logarithm of interference
    protest_share: float  # of the slots, taken at random while the target is out of reach
    louder_share: float  # a smaller rise in a slot's interference disturbs nobody


# Found by benchmarks/lean_pp.py --tune, on seeds that judge nothing.
DEFAULTS = LeanConstants(0.43, 0.57, 0.86, 0.29, 0.07)
# A link takes slots with a smaller margin than it needs to give one up, so noise cannot make it dither.
TAKE_SIGMAS, DROP_SIGMAS = 4.0, 8.0
PATIENCE_TICKS, REST_CYCLE_TICKS, LEAST_ACTIVE_SHARE = 450, 200, 0.04
PROBE_EVERY_TICKS = 50
_STARVED_TICKS, _HOPELESS_TICKS, _HEARD = 0, 1, 2


@jitable
def _disturbed(link: LinkView, delta: float, share: float, memory: Floats) -> bool:
    """Whether any slot is louder than at the last tick. Remembers this tick's levels."""
    louder = False
    for slot in range(link.power.size):
        before, threshold = memory[_HEARD + slot], delta
        if math.isnan(delta):
            threshold = max(EXACT_FEEDBACK_DELTA, AUTO_DELTA_SIGMAS * math.sqrt(2) * link.interference_error[slot])
        if before > 0 and link.interference[slot] - before > max(threshold, share * before):
            louder = True
        memory[_HEARD + slot] = link.interference[slot]
    return louder


@jitable
def _with_margin(link: LinkView, sigmas: float) -> Floats:
    level = np.empty(link.power.size)
    for slot in range(level.size):
        level[slot] = link.interference[slot] + sigmas * link.interference_error[slot]
    return level


@jitable
def _drop_spare_slots(link: LinkView, power: Floats) -> Floats:
    level = _with_margin(link, DROP_SIGMAS)
    if not carries(link.target, power, link.gain, level, link.rate_table):
        return power
    cost = level.copy()
    for slot in range(power.size):
        if power[slot] == 0:
            cost[slot] = np.inf
    return pack_by_cost(link.target, link.gain, level, link.rate_table, cost)


@jitable
def _repack(link: LinkView, jitter: float, rng: np.random.Generator) -> Floats:
    level, cost = _with_margin(link, TAKE_SIGMAS), link.interference.copy()
    if jitter > 0:
        for slot in range(cost.size):
            cost[slot] *= math.exp(jitter * rng.standard_normal())
    power = pack_by_cost(link.target, link.gain, level, link.rate_table, cost)
    if not power.any():  # the margin does not fit
        power = pack_by_cost(link.target, link.gain, link.interference, link.rate_table, cost)
    return _drop_spare_slots(link, power)


@jitable
def _protest(slots: int, starved_ticks: float, share: float, rng: np.random.Generator) -> Floats:
    """Random slots make the neighbours move. A link that has starved for long rests for most of each cycle."""
    power = np.zeros(slots)
    active_share = max(LEAST_ACTIVE_SHARE, (PATIENCE_TICKS / max(starved_ticks, 1.0)) ** 2)
    if starved_ticks % REST_CYCLE_TICKS < active_share * REST_CYCLE_TICKS:
        for slot in range(slots):
            if rng.random() < share:
                power[slot] = 1.0
    return power


@jitable
def lean_step(link: LinkView, delta: float, knobs: LeanConstants, memory: Floats, rng: np.random.Generator) -> Floats:
    if link.target <= 0:
        return np.zeros(link.power.size)
    # Levels are in noise powers, so `gain` is the SINR with nobody else on the air.
    if not reaches(slot_rate(link.gain, link.rate_table), link.target):
        memory[_HOPELESS_TICKS] += 1
        probe = np.zeros(link.power.size)
        if memory[_HOPELESS_TICKS] % PROBE_EVERY_TICKS == 0:  # a silent radio never learns that its gain is back
            probe[np.argmin(link.interference)] = 1.0
        return probe
    disturbed = _disturbed(link, delta, knobs.louder_share, memory)
    satisfied = meets_target(link, link.power)
    memory[_STARVED_TICKS] = 0 if satisfied else memory[_STARVED_TICKS] + 1
    jitter = knobs.jitter
    if satisfied:
        if not (disturbed and rng.random() < knobs.explore_disturbed):
            return _drop_spare_slots(link, link.power)
    elif rng.random() >= knobs.explore_unsatisfied:
        jitter = 0.0
    power = _repack(link, jitter, rng)
    return power if power.any() else _protest(power.size, memory[_STARVED_TICKS], knobs.protest_share, rng)


class LeanPp(Policy):
    """Our own policy. It uses the link's own feedback and `delta`, and ignores `alpha`."""

    compiled = True

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        return np.zeros(_HEARD + slots)

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        return lean_step(link, tuning.delta, DEFAULTS, memory, rng)
