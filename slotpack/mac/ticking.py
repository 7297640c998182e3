"""Links that each have a policy of their own, which decides at that link's ticks."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.mac.deciding import Call, Deciders, Heard
from slotpack.mac.interface import LinkView, Tuning, meets_target
from slotpack.mac.jit import any_set, copy_into, jitable
from slotpack.mac.policy_margin import Margins, auto_delta, wary_view
from slotpack.mac.rates import Floats
from slotpack.mac.shared_radios import count_takers, note_gains, refuse_claims, show_taken


class TickingLinks(NamedTuple):
    deciders: Deciders
    margins: Margins  # a policy looks at its feedback only when it ticks, but its margin learns from every frame
    copies: Floats  # (5, slots), so that a policy cannot write on the feedback


@jitable
def _starved(view: LinkView, scratch: Floats) -> bool:
    """Whether the slots that are not taken fall short of the target, even at full power."""
    scratch[:] = 1.0
    return not meets_target(view, scratch)


@jitable
def tick(links: TickingLinks, step: Call, link: int, target: float, heard: Heard, rng: np.random.Generator) -> bool:
    """Whether the link changed its powers."""
    deciders, copies = links.deciders, links.copies
    power, interference, error, chosen, takers = copies[0], copies[1], copies[2], copies[3], copies[4]
    copy_into(deciders.power[link], power)
    copy_into(heard.interference[link], interference)
    copy_into(heard.interference_error[link], error)
    note_gains(deciders.radios, heard.gain)
    count_takers(deciders.radios, link, deciders.power, heard.power, heard.noise_mw, deciders.table, takers)
    show_taken(takers, interference, error)
    seen = LinkView(float(target), power, float(heard.gain[link]), interference, error, deciders.table, False)
    view, tuning = wary_view(links.margins, link, seen), deciders.tuning
    if math.isnan(tuning.delta):
        tuning = Tuning(tuning.alpha1, tuning.alpha2, auto_delta(links.margins, link, view))
    starved = any_set(takers) and _starved(view, chosen)
    step(link, view, tuning, deciders.memory[link], deciders.params[link], rng, chosen)
    refuse_claims(takers, deciders.power[link], chosen, starved, rng)
    changed = False
    for slot in range(chosen.size):
        changed |= chosen[slot] != deciders.power[link, slot]
    copy_into(chosen, deciders.power[link])
    return changed
