"""What a central scheduler is: one controller that decides for every link, and may know everything."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from slotpack.mac.interface import Parametrised, Policy
from slotpack.mac.rates import Floats, RateTable


class NetworkView(NamedTuple):
    """What a central scheduler knows for one slot. Levels are in multiples of each receiver's noise power."""

    snr: Floats  # [j, i] is link j's level at Pmax at link i's receiver
    weight: Floats  # (links,) the backlog that the frame's earlier slots leave; 1 for every link when saturated
    rate_table: RateTable
    gap: float  # the diagonal of `snr` has been divided by this; 1 unless a layout scores with a gap
    changed: bool  # whether `snr` differs from that of the last call


class CentralScheduler(Parametrised, ABC):
    """One rule for all links, which is asked for each slot in turn.

    The ideal air tells it the last frame's gains. On radios they are measured in slots where one link sends alone.

    >>> class LongestQueue(slotpack.CentralScheduler):
    ...     extra_knowledge = "every queue"
    ...     @staticmethod
    ...     def schedule(network, memory, rng):
    ...         return np.arange(network.weight.size) == network.weight.argmax()
    >>> slotpack.run("traffic.toml", backend="ideal", policy=LongestQueue, frames=40).extra_knowledge
    'every queue'
    """

    Params: ClassVar[Any] = None  # as for a `Policy`; `schedule` then takes them as a fourth argument
    compiled = False  # True on the class that defines `schedule` lets a study compile it with numba
    extra_knowledge = "every queue and gain, in one controller"  # tables and reports show it
    max_links: int | None = None
    repeatable = False  # True lets the last answer stand while weights and gains stay the same
    sounds_first = False  # True measures each link once, even on the ideal air

    @classmethod
    def initial_memory(cls, links: int, slots: int) -> Floats:
        return np.zeros(1)

    @staticmethod
    @abstractmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, *params: Any, **_: Any) -> Floats:
        """Return each link's share of Pmax in this slot. `memory` starts as `initial_memory` and persists."""


# What `mac.policy` names.
PolicyClass = type[Policy] | type[CentralScheduler]
