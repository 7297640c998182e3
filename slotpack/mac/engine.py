"""Runs on the ideal air, each until the targets are first met. This works as plain Python and under numba."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.clocks import POISSON, ROUND_ROBIN
from slotpack.mac.interface import LinkView, Tuning
from slotpack.mac.jit import borrowed, jitable
from slotpack.mac.listening import listen
from slotpack.mac.packing import random_allocation
from slotpack.mac.rates import Floats, RateTable, carries

MISSED = -1
Decide = Callable[[int, LinkView, Tuning, Floats, np.random.Generator], Floats]


class Rules(NamedTuple):
    slots: int
    limit: int  # updates
    clock: int
    random_start: bool


class Batch(NamedTuple):
    """The arrays of some runs. Python makes and holds them, so compiled code need not count its references."""

    own_gain: Floats  # (networks, links); one network serves every run
    cross_gain: Floats  # (networks, receiver, transmitter), zero on the diagonal
    targets: Floats  # (networks, links)
    first_memory: Floats
    memory: Floats
    power: Floats  # (links, slots), as the last run left it
    scratch: Floats
    updates: NDArray[np.int64]  # (runs,) the result, or MISSED


def make_batch(gain: Floats, targets: Floats, memory: Floats, slots: int, runs: int) -> Batch:
    """`gain[..., j, i]` is link j's level at Pmax in receiver i's noise powers, for one network or for each run's."""
    links = targets.shape[-1]
    gain, targets = (
        np.asarray(gain, float).reshape(-1, links, links),
        np.array(targets, float, order="C").reshape(-1, links),
    )
    own_gain, cross_gain = gain.diagonal(axis1=1, axis2=2).copy(), gain.mT.copy()
    cross_gain[:, range(links), range(links)] = 0
    memory = np.array(memory, float, order="C")
    power, scratch = np.zeros((links, slots)), np.zeros((3 + links, slots))
    return Batch(own_gain, cross_gain, targets, memory, memory.copy(), power, scratch, np.empty(runs, np.int64))


class _Air(NamedTuple):
    own_gain: Floats
    cross_gain: Floats
    targets: Floats
    power: Floats
    table: RateTable


@jitable
def write_powers(chosen: Floats, power: Floats) -> bool:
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
def _start(batch: Batch, run: int, table: RateTable, random_start: bool, rng: np.random.Generator) -> _Air:
    network, power = run % len(batch.targets), borrowed(batch.power)
    targets = borrowed(batch.targets[network])
    for link in range(targets.size):
        drawn = random_start and targets[link] > 0
        write_powers(random_allocation(power.shape[1], rng) if drawn else np.zeros(power.shape[1]), power[link])
    for place in range(batch.memory.size):
        batch.memory.flat[place] = batch.first_memory.flat[place]
    table = RateTable(borrowed(table.min_sinr), borrowed(table.rates))
    return _Air(borrowed(batch.own_gain[network]), borrowed(batch.cross_gain[network]), targets, power, table)


def settle_batch(
    decide: Decide,
    batch: Batch,
    tuning: Tuning,
    table: RateTable,
    rules: Rules,
    start_rng: np.random.Generator,
    rng: np.random.Generator,
    stop: Floats,
) -> None:
    """Fills `batch.updates`. Another thread ends the runs by setting `stop`.

    The loops share one function because numba optimises the whole policy again for each function above it.
    """
    memory, scratch = borrowed(batch.memory), borrowed(batch.scratch)
    own, heard, exact, played = scratch[0], scratch[1], scratch[2], scratch[3:]
    links = len(played)
    for run in range(batch.updates.size):
        air = _start(batch, run, table, rules.random_start, start_rng)
        power, updates, unmet, changed = air.power, 0, 0, True
        while True:
            if changed:
                unmet, changed = _find_unmet(unmet, air, heard), False
            if unmet < 0 or updates >= rules.limit or stop[0] != 0:
                break
            ticks = rng.poisson(1.0) if rules.clock == POISSON else 1
            if ticks > 1:  # ticks that share a frame share its feedback
                for link in range(links):
                    write_powers(power[link], played[link])
            for _ in range(ticks):
                link = updates % links if rules.clock == ROUND_ROBIN else int(rng.random() * links)
                listen(air.cross_gain[link], played if ticks > 1 else power, heard)
                for slot in range(own.size):  # copies, so that a policy cannot write on the air
                    own[slot], exact[slot] = power[link, slot], 0.0
                view = LinkView(air.targets[link], own, air.own_gain[link], heard, exact, air.table, False)
                changed |= write_powers(decide(link, view, tuning, memory[link], rng), power[link])
                updates += 1
        batch.updates[run] = updates if unmet < 0 and updates <= rules.limit else MISSED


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
    """One run in plain Python: the updates taken, or MISSED, and the last powers. `memory` changes in place."""
    batch = make_batch(gain, targets, memory, rules.slots, 1)
    settle_batch(decide, batch, tuning, table, rules, start_rng, rng, stop)
    memory[...] = batch.memory
    return int(batch.updates[0]), batch.power
