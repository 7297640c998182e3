"""Links that share a radio: which of them it sends on in a slot, and which slots each sees as taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable, slot_rate

TAKEN = 1e12  # in noise powers: interference under which no link carries anything
# A link that keeps less than this share of its rate beside another does little better than by taking turns.
_LEAST_SHARE_KEPT = 0.25
# A fade smaller than this does not change which links take turns.
_NEW_GAIN_RATIO = 4.0

Numbers = NDArray[np.int64]


class SharedRadios(NamedTuple):
    """All arrays are (links,)."""

    tx: Numbers
    rx: Numbers
    next_link: Numbers  # of the same transmitter, in a ring; the link itself if there is no other
    aware: bool  # whether a radio also tells its links of what it receives
    own_leak_mw: Floats  # from the link's transmitter into that radio's own receiver, at Pmax
    gain: Floats  # roughly as last measured, in noise powers; zero until then


def new_shared_radios(tx: Sequence[int], rx: Sequence[int], aware: bool, own_leak_mw: Floats) -> SharedRadios:
    senders, next_link = np.array(tx, np.int64), np.arange(len(tx))
    for radio in set(tx):
        links = np.flatnonzero(senders == radio)
        next_link[links] = np.roll(links, -1)
    return SharedRadios(senders, np.array(rx, np.int64), next_link, aware, own_leak_mw, np.zeros(len(tx)))


def same_sender(tx: Sequence[int]) -> NDArray[np.bool_]:
    """`[j, i]`: whether j and i are two links of one transmitter."""
    return np.asarray(np.equal.outer(tx, tx) & ~np.eye(len(tx), dtype=np.bool_))


def clashes(tx: Sequence[int], power: Floats | NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(links, slots): where a link has power, and so has another of its transmitter."""
    return np.asarray((power > 0) & (same_sender(tx) @ (power > 0)))


@jitable
def take_turns(radios: SharedRadios, frame: int, power: Floats) -> None:
    """Leave each radio at most one link in each slot of `power`, (links, slots).

    Of the n links that ask for a slot, in the scenario's order, number `(frame + slot) % n` gets it. So while a clash
    lasts, each has the slot once in n frames.
    """
    for last in range(len(power)):
        first = radios.next_link[last]
        if first >= last:  # not where a ring closes, or a ring of one
            continue
        for slot in range(power.shape[1]):
            asking, link = int(power[last, slot] > 0), first
            while link != last:
                asking += power[link, slot] > 0
                link = radios.next_link[link]
            if asking < 2:
                continue
            turn, place, link = (frame + slot) % asking, 0, first
            while place < asking:
                if power[link, slot] > 0:
                    if place != turn:
                        power[link, slot] = 0.0
                    place += 1
                link = radios.next_link[link]


@jitable
def note_gains(radios: SharedRadios, gain: Floats) -> None:
    """`gain` is NaN for a link that was not measured."""
    for link in range(gain.size if radios.aware else 0):
        if gain[link] > _NEW_GAIN_RATIO * radios.gain[link] or 0 < _NEW_GAIN_RATIO * gain[link] < radios.gain[link]:
            radios.gain[link] = gain[link]


@jitable
def _deafens(radios: SharedRadios, sender: int, hearer: int, noise_mw: Floats, table: RateTable) -> bool:
    """Whether one link ruins another at a radio that they share. That radio knows both levels."""
    if radios.tx[sender] == radios.rx[hearer]:
        level = radios.own_leak_mw[sender] / noise_mw[hearer]
    elif radios.rx[sender] == radios.rx[hearer]:
        level = radios.gain[sender]
    else:
        return False
    gain = radios.gain[hearer]
    return slot_rate(gain / (1 + level), table) < _LEAST_SHARE_KEPT * slot_rate(gain, table)


@jitable
def count_takers(
    radios: SharedRadios, link: int, chosen: Floats, sent: Floats, noise_mw: Floats, table: RateTable, takers: Floats
) -> None:
    """Fills `takers`, (slots,): how many links use the slot and cannot share it with this one.

    A radio knows at once what its own links have `chosen`. Of others it knows what they `sent` in the last feedback.
    """
    takers[:] = 0.0
    if not radios.aware and radios.next_link[link] == link:
        return
    for other in range(len(chosen)):
        if radios.tx[other] == radios.tx[link]:
            for slot in range(takers.size if other != link else 0):
                takers[slot] += chosen[other, slot] > 0
        elif radios.aware and (
            _deafens(radios, other, link, noise_mw, table) or _deafens(radios, link, other, noise_mw, table)
        ):
            for slot in range(takers.size):
                takers[slot] += sent[other, slot] > 0


@jitable
def show_taken(takers: Floats, interference: Floats, error: Floats) -> None:
    """The levels add up, as measured ones do, so a link that only moves leaves their sum alone."""
    for slot in range(takers.size):
        if takers[slot] > 0:
            interference[slot], error[slot] = TAKEN * takers[slot], 0.0


@jitable
def refuse_claims(takers: Floats, held: Floats, asked: Floats, starved: bool, rng: np.random.Generator) -> None:
    """Strike from `asked` the taken slots that the link has not `held`. A starved link keeps one of them, at random.

    Were every claim let through, a link that explores would unseat most of its radio's links, and they would explore.
    """
    claims = 0
    for slot in range(asked.size):
        claims += takers[slot] > 0 and asked[slot] > 0 and held[slot] == 0
    kept, place = int(rng.random() * claims) if starved and claims else -1, 0
    for slot in range(asked.size if claims else 0):
        if takers[slot] > 0 and asked[slot] > 0 and held[slot] == 0:
            if place != kept:
                asked[slot] = 0.0
            place += 1
