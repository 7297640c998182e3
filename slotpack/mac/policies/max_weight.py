"""Centralised max-weight scheduling: the upper bound for policies that send at full power or not at all."""

from typing import Literal, NamedTuple

import numpy as np

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.policies.heaviest import heaviest_schedule, new_memory
from slotpack.mac.rates import Floats


class MaxWeight(CentralScheduler):
    """The schedule with the most backlog times rate. Ties go to the first in `all_schedules`."""

    class Params(NamedTuple):
        gains: Literal["told", "sounded"] = "sounded"  # measured, as on radios; "told" takes the ideal air's own

    compiled = repeatable = sounds_first = True
    max_links = 14  # every slot weighs all 2^links schedules

    @classmethod
    def initial_memory(cls, links: int, slots: int) -> Floats:
        return new_memory(links)

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        best, power = heaviest_schedule(network, memory), np.empty(network.weight.size)
        for link in range(power.size):
            power[link] = best >> link & 1
        return power
