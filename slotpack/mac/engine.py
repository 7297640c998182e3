"""One run on the ideal air, until the targets are first met. Runs as plain Python and under numba."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import LinkView, Tuning
from slotpack.mac.jit import borrowed, jitable
from slotpack.mac.listening import listen
from slotpack.mac.packing import random_allocation
from slotpack.mac.rates import Floats, RateTable, carries

MISSED = -1
UNIFORM, POISSON, ROUND_ROBIN = 0, 1, 2
Decide = Callable[[int, LinkView, Tuning, Floats, np.random.Generator], Floats]


class Rules(NamedTuple):
    slots: int
    limit: int  # updates
    clock: int
    random_start: bool


class _Air(NamedTuple):
    own_gain: Floats  # (links,)
    cross_gain: Floats  # (receiver, transmitter), zero on the diagonal
    targets: Floats
    power: Floats  # (links, slots)
    table: RateTable


@jitable
def _send(chosen: Floats, power: Floats) -> bool:
    """Write `chosen` over one link's `power`. Returns whether anything changed."""
    if chosen.size != power.size:
        raise ValueError("expected one power for each slot")
    changed, sound = False, True
    for slot in range(power.size):
        share = chosen[slot]
        changed |= share != power[slot]
        sound &= (share >= 0) & (share <= 1)
        power[slot] = share
    if not sound:
        raise ValueError("expected powers from 0 to 1")
    return changed


@jitable
def _find_unmet(first: int, air: _Air, heard: Floats) -> int:
    """A link below its target, or -1. Starting from the last one found, one look usually settles it."""
    link = first
    for _ in range(air.targets.size):
        sending = False
        for slot in range(heard.size):
            sending |= air.power[link, slot] > 0
        if not sending and air.targets[link] > 0:
            return link
        listen(air.cross_gain[link], air.power, heard)
        if not carries(air.targets[link], air.power[link], air.own_gain[link], heard, air.table):
            return link
        link = link + 1 if link + 1 < air.targets.size else 0
    return -1


@jitable
def _play(
    decide: Decide,
    air: _Air,
    memory: Floats,
    tuning: Tuning,
    rules: Rules,
    rng: np.random.Generator,
    stop: Floats,
    scratch: Floats,
) -> int:
    links, power = air.targets.size, air.power
    own, heard, exact, played = scratch[0], scratch[1], scratch[2], scratch[3:]
    updates, unmet = 0, _find_unmet(int(np.intp(0)), air, heard)  # a literal 0 would compile a second copy
    while unmet >= 0 and updates < rules.limit and stop[0] == 0:
        ticks = rng.poisson(1.0) if rules.clock == POISSON else 1
        if ticks > 1:  # ticks that share a frame share its feedback
            for link in range(links):
                _send(power[link], played[link])
        changed = False
        for _ in range(ticks):
            link = updates % links if rules.clock == ROUND_ROBIN else int(rng.random() * links)
            listen(air.cross_gain[link], played if ticks > 1 else power, heard)
            for slot in range(own.size):  # copies, so that a policy cannot write on the air
                own[slot], exact[slot] = power[link, slot], 0.0
            view = LinkView(air.targets[link], own, air.own_gain[link], heard, exact, air.table)
            changed |= _send(decide(link, view, tuning, memory[link], rng), power[link])
            updates += 1
        if changed:
            unmet = _find_unmet(unmet, air, heard)
    return updates if unmet < 0 and updates <= rules.limit else MISSED


@jitable
def _keep_alive(*arrays: Floats) -> None:
    """Numba frees an array after its last mention, and `borrowed` views do not count."""


@jitable
def settle(
    decide: Decide,
    gain: Floats,
    targets: Floats,
    memory: Floats,
    tuning: Tuning,
    table: RateTable,
    rules: Rules,
    start_rng: np.random.Generator,
    rng: np.random.Generator,
    stop: Floats,
) -> tuple[int, Floats]:
    """The updates taken, or MISSED, and the last powers.

    `gain[j, i]` is link j's level at Pmax in receiver i's noise powers. Another thread ends the run by setting `stop`.
    """
    links = targets.size
    own_gain, cross_gain = np.empty(links), np.empty((links, links))
    power, scratch = np.zeros((links, rules.slots)), np.zeros((3 + links, rules.slots))
    for link in range(links):
        for other in range(links):
            cross_gain[link, other] = gain[other, link]
        own_gain[link], cross_gain[link, link] = gain[link, link], 0.0
        if rules.random_start and targets[link] > 0:
            _send(random_allocation(rules.slots, start_rng), power[link])
    steps = RateTable(borrowed(table.min_sinr), borrowed(table.rates))
    air = _Air(borrowed(own_gain), borrowed(cross_gain), borrowed(targets), borrowed(power), steps)
    updates = _play(decide, air, borrowed(memory), tuning, rules, rng, stop, borrowed(scratch))
    _keep_alive(own_gain, cross_gain, targets, memory, scratch, table.min_sinr, table.rates)
    return updates, power
