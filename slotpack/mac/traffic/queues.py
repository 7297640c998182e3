"""A transmitter's buffer."""

from collections import deque
from typing import NamedTuple, Protocol

from slotpack.mac.rates import RELATIVE_TOLERANCE


class Service(NamedTuple):
    amount: float
    delay_s: float  # mean wait of that amount; if it is zero, the wait so far of the oldest in the queue


class Queue(Protocol):
    @property
    def backlog(self) -> float: ...

    def add(self, amount: float, time_s: float) -> None: ...

    def serve(self, capacity: float, time_s: float) -> Service: ...


class FifoQueue:
    """Unbounded, first in and first out, in any unit. What arrived together may leave in parts."""

    def __init__(self) -> None:
        self.backlog = 0.0
        self._waiting: deque[tuple[float, float]] = deque()  # amount, time of arrival

    def add(self, amount: float, time_s: float) -> None:
        if amount > 0:
            self._waiting.append((amount, time_s))
            self.backlog += amount

    def serve(self, capacity: float, time_s: float) -> Service:
        served = waited = 0.0
        while self._waiting and capacity - served > RELATIVE_TOLERANCE * capacity:
            amount, since_s = self._waiting.popleft()
            # Rounding must not leave a crumb that keeps the queue from being empty.
            taken = amount if amount * (1 - RELATIVE_TOLERANCE) <= capacity - served else capacity - served
            if taken < amount:
                self._waiting.appendleft((amount - taken, since_s))
            served += taken
            waited += taken * (time_s - since_s)
        self.backlog = self.backlog - served if self._waiting else 0.0
        if served:
            return Service(served, waited / served)
        return Service(0.0, time_s - self._waiting[0][1] if self._waiting else 0.0)
