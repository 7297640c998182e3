"""What each link has learnt of foreign bursts. A row is a link, and no row reads another.

A link can outshout weak bursts, and must lose the slots that loud ones hit. It draws the line where it carries most:
bursts under that **floor** count as noise in every slot, and those over it as a share of slots lost.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.forecast import Forecast, mean_db, ratio_of
from slotpack.mac.jit import any_set, jitable
from slotpack.mac.rates import Floats, RateTable, slot_rate

# In noise powers: none, and then steps of 2 dB.
_FLOORS = np.array([0.0, *10 ** (np.arange(0, 42, 2) / 10)])
# The shares are means over all frames so far, up to the second. The first are taken to have been clear.
_CLEAR_FRAMES, _MEMORY_FRAMES = 5, 100
# A policy takes a higher floor for a neighbour's move, so the floor rises only for this much more.
_WORTH_RAISING, _WORTH_KEEPING = 1.08, 1.005
_UNFLAGGED_LEVEL = 4.0  # in noise powers, the loudest burst that radios do not report as foreign
_WEAK_FLOOR = int(np.searchsorted(_FLOORS, 4 * _UNFLAGGED_LEVEL))
_COMMON_SHARE = 0.1  # of slots


class Bursts(NamedTuple):
    frames: Floats  # (links,)
    louder_shares: Floats  # (links, floors) of slots, in which a burst passed each floor
    chosen: NDArray[np.int64]  # (links,) among the floors


def new_bursts(links: int) -> Bursts:
    return Bursts(np.full(links, float(_CLEAR_FRAMES)), np.zeros((links, _FLOORS.size)), np.zeros(links, np.int64))


@jitable
def has_bursts(bursts: Bursts, link: int) -> bool:
    return bool(bursts.louder_shares[link, 0] > 0)


@jitable
def burst_floor(bursts: Bursts, link: int) -> float:
    return float(_FLOORS[bursts.chosen[link]])


@jitable
def burst_loss(bursts: Bursts, link: int) -> float:
    return float(bursts.louder_shares[link, bursts.chosen[link]])


@jitable
def unflagged_floor(bursts: Bursts, link: int) -> float:
    """What to allow for bursts that are too weak to be flagged. They are common where barely flagged ones are."""
    weak_share = float(bursts.louder_shares[link, 0] - bursts.louder_shares[link, _WEAK_FLOOR])
    return _UNFLAGGED_LEVEL * min(weak_share / _COMMON_SHARE, 1.0)


@jitable
def unflagged_swing(bursts: Bursts, link: int, slots: int) -> float:
    """How far unflagged bursts move the summed interference between two ticks, if they are as common as the rest."""
    return _UNFLAGGED_LEVEL * math.sqrt(2 * slots * float(bursts.louder_shares[link, 0]))


@jitable
def learn_bursts(
    bursts: Bursts, forecast: Forecast, link: int, gain: float, interference: Floats, table: RateTable
) -> None:
    """One valid frame, which `forecast` has already seen."""
    bursts.frames[link] = min(bursts.frames[link] + 1, _MEMORY_FRAMES)
    hits, shares, weight = forecast.bursts[link], bursts.louder_shares[link], 1 / float(bursts.frames[link])
    if has_bursts(bursts, link):
        for floor in range(shares.size):
            shares[floor] *= 1 - weight
    elif not any_set(hits):
        return
    quietest_db = math.inf
    for slot in range(hits.size):
        usual_db = mean_db(forecast, link, slot)
        if usual_db < quietest_db:
            quietest_db = usual_db
        if hits[slot]:
            added = interference[slot] - ratio_of(usual_db)
            for floor in range(shares.size):
                if added > _FLOORS[floor]:
                    shares[floor] += weight / hits.size
    if has_bursts(bursts, link):
        bursts.chosen[link] = _next_floor(int(bursts.chosen[link]), shares, gain, ratio_of(quietest_db), table)


@jitable
def _carried(floor: int, shares: Floats, gain: float, usual: float, table: RateTable) -> float:
    """Lost bytes are sent again in two slots, so each loss costs twice."""
    loss = float(shares[floor])
    return slot_rate(gain / (usual + float(_FLOORS[floor])), table) * (1 - loss) / (1 + loss)


@jitable
def _next_floor(present: int, shares: Floats, gain: float, usual: float, table: RateTable) -> int:
    now = _carried(present, shares, gain, usual, table)
    chosen, to_beat = present, _WORTH_RAISING * now
    for floor in range(shares.size):
        carried = _carried(floor, shares, gain, usual, table)
        if floor < present and now <= _WORTH_KEEPING * carried:
            return floor
        if floor > present and carried > to_beat:
            chosen, to_beat = floor, _WORTH_KEEPING * carried
    return chosen
