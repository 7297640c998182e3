"""Schedulers that take the links in some order, and let each join the slot if it passes a test.

A link without weight stays silent.
"""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.forecast import ratio_of
from slotpack.mac.jit import jitable, jitable_call
from slotpack.mac.packing import cheapest_first
from slotpack.mac.rates import Floats, slot_rate

# Falling weight, falling weight times rate alone, falling own gain, at random, or as listed. Ties go to the strongest.
Order = Literal["weight", "weighted-rate", "strongest", "random", "listed"]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Exponent = Annotated[float, Field(ge=0, le=2)]
_PAIRWISE = "an order that follows every queue, and the gains between pairs of links"


@jitable_call
def _in_order(network: NetworkView, order: Order, rng: np.random.Generator) -> NDArray[np.intp]:
    links = network.weight.size
    weakness, cost = np.empty(links), np.empty(links)
    for link in range(links):
        weakness[link] = -network.snr[link, link]
    strongest_first = cheapest_first(weakness)
    for place, link in enumerate(strongest_first):
        if order == "weight":
            cost[place] = -network.weight[link]
        elif order == "weighted-rate":
            cost[place] = -network.weight[link] * slot_rate(network.snr[link, link], network.rate_table)
        elif order == "strongest":
            cost[place] = place
        else:
            cost[place] = rng.random() if order == "random" else link
    ordered = cheapest_first(cost)
    for place in range(links):
        ordered[place] = strongest_first[ordered[place]]
    return ordered


@jitable
def _own_snr(network: NetworkView, link: int) -> float:
    """The published tests know nothing of a gap."""
    return float(network.snr[link, link] * network.gap)


class Greedy(CentralScheduler):
    """A link joins if the weighted sum rate rises."""

    class Params(NamedTuple):
        order: Order = "weighted-rate"

    compiled = repeatable = True

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        snr, weight, links = network.snr, network.weight, network.weight.size
        power, heard, best = np.zeros(links), np.ones(links), 0.0
        for link in _in_order(network, params.order, rng):
            if weight[link] <= 0:
                continue
            worth = weight[link] * slot_rate(snr[link, link] / heard[link], network.rate_table)
            for member in range(links):
                if power[member] > 0:
                    sinr = snr[member, member] / (heard[member] + snr[link, member])
                    worth += weight[member] * slot_rate(sinr, network.rate_table)
            if worth > best:
                power[link], best = 1.0, worth
                for other in range(links):
                    if other != link:
                        heard[other] += snr[link, other]
        return power


class FlashLinQ(CentralScheduler):
    """After Wu and others. A link yields if it would leave a member too low an SIR, or would get too low a one."""

    class Params(NamedTuple):
        order: Order = "weight"
        transmitter_db: Decibels = 9.0  # the SIR that each member must keep over this link alone
        receiver_db: Decibels = 9.0  # the SIR that this link needs over all members

    compiled = repeatable = True
    extra_knowledge = _PAIRWISE

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        snr, power = network.snr, np.zeros(network.weight.size)
        member_sir, own_sir = ratio_of(params.transmitter_db), ratio_of(params.receiver_db)
        for link in _in_order(network, params.order, rng):
            joins, heard = network.weight[link] > 0, 0.0
            for member in range(power.size):
                if power[member] > 0:
                    joins &= _own_snr(network, member) > member_sir * snr[link, member]
                    heard += snr[member, link]
            power[link] = joins and _own_snr(network, link) > own_sir * heard
        return power


class ItLinQ(CentralScheduler):
    """After Naderializadeh and Avestimehr. What a link causes and suffers must be weak beside a power of its SNR."""

    class Params(NamedTuple):
        order: Order = "weight"
        allowance_db: Decibels = 25.0
        eta: Exponent = 0.7

    compiled = repeatable = True
    extra_knowledge = _PAIRWISE

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        snr, power = network.snr, np.zeros(network.weight.size)
        for link in _in_order(network, params.order, rng):
            joins = network.weight[link] > 0
            most = ratio_of(params.allowance_db) * math.pow(_own_snr(network, link), params.eta)
            for member in range(power.size):
                if power[member] > 0:
                    joins &= max(snr[member, link], snr[link, member]) <= most
            power[link] = joins
        return power


class ItLinQPlus(CentralScheduler):
    """After Yi and Caire. As ITLinQ, but a member's weakest path within the set earns it some allowance."""

    class Params(NamedTuple):
        order: Order = "weight"
        eta: Exponent = 0.9
        gamma: Exponent = 0.1
        test_second: bool = False  # the public code admits the second link untested

    compiled = repeatable = True
    extra_knowledge = _PAIRWISE

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        snr, links, members = network.snr, network.weight.size, 0
        power, least_heard, least_caused = np.zeros(links), np.full(links, math.inf), np.full(links, math.inf)
        for link in _in_order(network, params.order, rng):
            joins, most = network.weight[link] > 0, math.pow(_own_snr(network, link), params.eta)
            for member in range(links):
                if joins and power[member] > 0 and members > 1:
                    joins &= snr[link, member] <= most * math.pow(least_heard[member], params.gamma)
                    joins &= snr[member, link] <= most * math.pow(least_caused[member], params.gamma)
                elif power[member] > 0 and members == 1 and params.test_second:
                    joins &= max(snr[link, member], snr[member, link]) <= most
            if joins:
                power[link], members = 1.0, members + 1
                for other in range(links):
                    if other != link:
                        least_heard[other] = min(least_heard[other], snr[link, other])
                        least_caused[other] = min(least_caused[other], snr[other, link])
        return power
