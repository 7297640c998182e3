"""One run on the ideal air, until the targets are first met. Runs as plain Python and under numba."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import LinkView, Tuning
from slotpack.mac.jit import jitable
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


@jitable
def _send(link: int, chosen: Floats, gain: Floats, power: Floats, heard: Floats, residue: Floats) -> bool:
    """Move one link to `chosen` in at most links x slots steps. Returns whether anything changed."""
    changed = False
    for slot in range(chosen.size):
        old, new = power[link, slot], chosen[slot]
        if new == old:
            continue
        if not 0 <= new <= 1:
            raise ValueError("expected powers from 0 to 1")
        changed, power[link, slot] = True, new
        for other in range(gain.shape[0]):
            if other == link:
                continue
            for share in (new, -old):
                if share != 0:
                    # Compensated: a strong signal that comes and goes must leave no rounding on a weak one.
                    level, term = heard[other, slot], share * gain[link, other]
                    total = level + term
                    part = total - level
                    lost = residue[other, slot] + ((level - (total - part)) + (term - part))
                    heard[other, slot] = total + lost
                    residue[other, slot] = lost - (heard[other, slot] - total)
    return changed


@jitable
def _find_unmet(first: int, gain: Floats, targets: Floats, power: Floats, heard: Floats, table: RateTable) -> int:
    """A link below its target, or -1. Starting from the last one found, one look usually settles it."""
    for offset in range(targets.size):
        link = (first + offset) % targets.size
        if not carries(targets[link], power[link], gain[link, link], heard[link], table):
            return link
    return -1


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
    links, slots = targets.size, rules.slots
    power, residue, heard = np.zeros((links, slots)), np.zeros((links, slots)), np.ones((links, slots))
    for link in range(links):
        if rules.random_start and targets[link] > 0:
            _send(link, random_allocation(slots, start_rng), gain, power, heard, residue)
    own, exact = np.empty(slots), np.zeros(slots)
    seen = np.empty(slots)
    updates, unmet = 0, _find_unmet(0, gain, targets, power, heard, table)
    while unmet >= 0 and updates < rules.limit and stop[0] == 0:
        ticks = rng.poisson(1.0) if rules.clock == POISSON else 1
        feedback, changed = heard, False
        if ticks > 1:  # ticks that share a frame share its feedback
            feedback = heard.copy()
        for _ in range(ticks):
            link = updates % links if rules.clock == ROUND_ROBIN else int(rng.random() * links)
            for slot in range(slots):  # copies, so that a policy cannot write on the air
                own[slot], seen[slot] = power[link, slot], feedback[link, slot]
            view = LinkView(targets[link], own, gain[link, link], seen, exact, table)
            chosen = decide(link, view, tuning, memory[link], rng)
            if chosen.size != slots:
                raise ValueError("expected one power for each slot")
            changed = _send(link, chosen, gain, power, heard, residue) or changed
            updates += 1
        if changed:
            unmet = _find_unmet(unmet, gain, targets, power, heard, table)
    return updates if unmet < 0 and updates <= rules.limit else MISSED, power
