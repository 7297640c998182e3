"""Centralised max-weight scheduling: the upper bound for policies that send at full power or not at all."""

from typing import Literal, NamedTuple

import numpy as np

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.jit import compiled_as
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rate
from slotpack.mac.regions.region import all_schedules, schedule_rates


def _fill_rates_in_loops(snr: Floats, table: RateTable, rates: Floats) -> None:
    links, heard = len(snr), np.ones(rates.shape[1])
    for link in range(links):
        for other in range(links):  # the schedules with `other` on hear what those before them do, and it too
            level = 0.0 if other == link else snr[other, link]
            for schedule in range(1 << other):
                heard[schedule + (1 << other)] = heard[schedule] + level
        for schedule in range(heard.size):
            rates[link, schedule] = slot_rate(snr[link, link] / heard[schedule], table) if schedule >> link & 1 else 0.0


@compiled_as(_fill_rates_in_loops)
def _fill_rates(snr: Floats, table: RateTable, rates: Floats) -> None:
    rates[:] = schedule_rates(snr, all_schedules(len(snr)), table).T


def _heaviest_in_loops(weight: Floats, rates: Floats) -> int:
    worth, most = np.zeros(rates.shape[1]), 0.0
    for link in range(weight.size):
        own_weight, own_rates = weight[link], rates[link]
        for schedule in range(worth.size if own_weight > 0 else 0):
            worth[schedule] += own_weight * own_rates[schedule]
    for value in worth:
        if value > most:
            most = value
    best = 0
    while worth[best] < most * (1 - RELATIVE_TOLERANCE):
        best += 1
    return best


@compiled_as(_heaviest_in_loops)
def _heaviest(weight: Floats, rates: Floats) -> int:
    """The tolerance keeps rounding, which differs when compiled, from breaking a tie."""
    worth = weight @ rates
    return int(np.argmax(worth >= worth.max() * (1 - RELATIVE_TOLERANCE)))


class MaxWeight(CentralScheduler):
    """The schedule with the most backlog times rate. Ties go to the first in `all_schedules`."""

    class Params(NamedTuple):
        gains: Literal["told", "sounded"] = "sounded"  # measured, as on radios; "told" takes the ideal air's own

    compiled = repeatable = sounds_first = True
    max_links = 14  # every slot weighs all 2^links schedules

    @classmethod
    def initial_memory(cls, links: int, slots: int) -> Floats:
        """Each link's rate in every schedule."""
        return np.zeros(links * 2**links)

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        links = network.weight.size
        rates = memory.reshape(links, -1)
        if network.changed:
            _fill_rates(network.snr, network.rate_table, rates)
        best, power = _heaviest(network.weight, rates), np.empty(links)
        for link in range(links):
            power[link] = best >> link & 1
        return power
