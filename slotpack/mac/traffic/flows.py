"""Joins each link's arrivals, queue and target rule, which know nothing of each other."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Flags, Floats, Records, reaches
from slotpack.mac.traffic.arrivals import Arrivals, Process, new_arrivals
from slotpack.mac.traffic.queues import Queues, new_queues
from slotpack.mac.traffic.targets import RULE, Rule, new_rule, next_target


class Flow(NamedTuple):
    process: Process
    rule: Rule
    dummy: bool = True  # whether the link keeps sending when its queue is empty


class Traffic(NamedTuple):
    """A run's traffic. The arrays are by link; `arrived` and `backlog` are NaN for a link without traffic."""

    arrivals: Arrivals
    queues: Queues
    rules: Records
    queued: Flags
    dummy: Flags
    targets: Floats
    arrived: Floats  # in this frame
    backlog: Floats  # with those arrivals; infinite for a link that is saturated
    idle: Flags  # nothing to send, and no dummy traffic
    carried: Floats  # in the last frame, as `next_target` takes it


def new_traffic(targets: Sequence[float], flows: Mapping[int, Flow]) -> Traffic:
    """A link without a flow keeps its target."""
    links, nothing = len(targets), Flow(Process("poisson", 0.0), new_rule("fixed"))
    every = [flows.get(link, nothing) for link in range(links)]
    arrived, backlog, carried = np.full((3, links), np.nan)
    return Traffic(
        new_arrivals([flow.process for flow in every]),
        new_queues(links),
        np.array([flow.rule for flow in every], RULE),
        np.array([link in flows for link in range(links)]),
        np.array([flow.dummy for flow in every]),
        np.array(targets, np.float64),
        arrived,
        backlog,
        np.zeros(links, np.bool_),
        carried,
    )


@jitable
def admit(traffic: Traffic, link: int, arrived: float, backlog: float) -> None:
    """Set the link's target, once this frame's arrivals are in its queue."""
    rate = traffic.arrivals.sources[link]["rate"]
    traffic.arrived[link], traffic.backlog[link] = arrived, backlog
    traffic.targets[link] = next_target(traffic.rules[link], rate, arrived, backlog, traffic.carried[link])
    traffic.idle[link] = backlog == 0 and not traffic.dummy[link]


@jitable
def capacity_for(traffic: Traffic, link: int, carried: float) -> float:
    """Note the link's rate in this frame, and return what its queue may serve. A NaN rate serves nothing."""
    traffic.carried[link] = math.nan if traffic.idle[link] else carried
    return 0.0 if math.isnan(carried) else carried


@jitable
def is_met(traffic: Traffic, link: int, carried: float, target: float) -> bool:
    return not math.isnan(carried) and bool(traffic.idle[link] or reaches(carried, target))
