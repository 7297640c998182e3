"""Centralised max-weight scheduling: the upper bound for policies that send at full power or not at all."""

from typing import Any, Literal, NamedTuple

import numpy as np

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.jit import copy_into
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats
from slotpack.mac.regions.region import all_schedules, schedule_rates


class MaxWeight(CentralScheduler):
    """The schedule with the most backlog times rate. Ties go to the first in `all_schedules`."""

    class Params(NamedTuple):
        gains: Literal["told", "sounded"] = "told"  # "sounded" measures them on the ideal air too, as on radios

    compiled = repeatable = sounds_first = True
    max_links = 14  # every slot weighs all 2^links schedules

    @classmethod
    def initial_memory(cls, links: int, slots: int) -> Floats:
        """The schedules, then their rates."""
        schedules = all_schedules(links).ravel()
        return np.concatenate([schedules, np.zeros(schedules.size)])

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Any) -> Floats:
        tables = memory.reshape(2, -1, network.weight.size)
        schedules, rates = tables[0], tables[1]
        if network.changed:
            copy_into(schedule_rates(network.snr, schedules, network.rate_table).ravel(), memory[rates.size :])
        worth = rates @ network.weight
        best: Floats = schedules[np.argmax(worth >= worth.max() * (1 - RELATIVE_TOLERANCE))]
        return best
