"""A transmitter's buffer: unbounded, first in and first out, in any unit. What arrived together may leave in parts."""

from typing import NamedTuple, Protocol

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, Records

# A longer queue keeps neighbouring arrivals as one batch, with their mean time, so that its memory does not grow.
MOST_BATCHES = 4096
_AMOUNT, _TIME_S = 0, 1
_QUEUE = np.dtype([("backlog", np.float64)] + [(name, np.int64) for name in ("first", "batches", "grain", "room")])


class Service(NamedTuple):
    amount: float
    delay_s: float  # mean wait of that amount; if it is zero, the wait so far of the oldest in the queue


class Queue(Protocol):
    @property
    def backlog(self) -> float: ...

    def add(self, amount: float, time_s: float) -> None: ...

    def serve(self, capacity: float, time_s: float) -> Service: ...


class Queues(NamedTuple):
    state: Records  # (links,). A batch takes 2 ** `grain` arrivals, and the last has `room` for so many more
    waiting: Floats  # (links, MOST_BATCHES, amount and time), each a ring that starts at `first`


def new_queues(links: int) -> Queues:
    return Queues(np.zeros(links, _QUEUE), np.empty((links, MOST_BATCHES, 2)))


@jitable
def _join(batch: Floats, amount: float, time_s: float) -> None:
    batch[_AMOUNT] += amount
    batch[_TIME_S] += (time_s - batch[_TIME_S]) * amount / batch[_AMOUNT]


@jitable
def _join_pairs(ring: Floats, first: int) -> None:
    for pair in range(MOST_BATCHES // 2):
        early, late = (first + 2 * pair) % MOST_BATCHES, (first + 2 * pair + 1) % MOST_BATCHES
        _join(ring[early], ring[late, _AMOUNT], ring[late, _TIME_S])
        place = (first + pair) % MOST_BATCHES
        ring[place, _AMOUNT], ring[place, _TIME_S] = ring[early, _AMOUNT], ring[early, _TIME_S]


@jitable
def enqueue(queues: Queues, link: int, amount: float, time_s: float) -> None:
    if amount <= 0:
        return
    queue, ring = queues.state[link], queues.waiting[link]
    queue["backlog"] += amount
    if queue["batches"] < MOST_BATCHES // 8:
        queue["grain"] = queue["room"] = 0
    if queue["room"] > 0:
        queue["room"] -= 1
        _join(ring[(queue["first"] + queue["batches"] - 1) % MOST_BATCHES], amount, time_s)
        return
    if queue["batches"] == MOST_BATCHES:
        _join_pairs(ring, queue["first"])
        queue["batches"], queue["grain"] = MOST_BATCHES // 2, queue["grain"] + 1
    place = (queue["first"] + queue["batches"]) % MOST_BATCHES
    ring[place, _AMOUNT], ring[place, _TIME_S] = amount, time_s
    queue["batches"], queue["room"] = queue["batches"] + 1, (1 << queue["grain"]) - 1


@jitable
def dequeue(queues: Queues, link: int, capacity: float, time_s: float) -> Service:
    queue, ring = queues.state[link], queues.waiting[link]
    first, batches = int(queue["first"]), int(queue["batches"])
    served = waited = 0.0
    while batches and capacity - served > RELATIVE_TOLERANCE * capacity:
        amount = float(ring[first, _AMOUNT])
        # Rounding must not leave a crumb that keeps the queue from being empty.
        taken = amount if amount * (1 - RELATIVE_TOLERANCE) <= capacity - served else capacity - served
        served += taken
        waited += taken * (time_s - ring[first, _TIME_S])
        if taken < amount:
            ring[first, _AMOUNT] = amount - taken
        else:
            first, batches = (first + 1) % MOST_BATCHES, batches - 1
    queue["first"], queue["batches"] = first if batches else 0, batches
    queue["backlog"] = queue["backlog"] - served if batches else 0.0
    if served > 0:
        return Service(served, waited / served)
    return Service(0.0, time_s - ring[first, _TIME_S] if batches else 0.0)


class FluidQueue(NamedTuple):
    """One of `Queues` as a `Queue`, for a loop that may be given the radios' own instead."""

    queues: Queues
    link: int

    @property
    def backlog(self) -> float:
        return float(self.queues.state[self.link]["backlog"])

    def add(self, amount: float, time_s: float) -> None:
        enqueue(self.queues, self.link, amount, time_s)

    def serve(self, capacity: float, time_s: float) -> Service:
        return dequeue(self.queues, self.link, capacity, time_s)
