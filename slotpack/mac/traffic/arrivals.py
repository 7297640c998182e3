"""Arrival processes. Each gives one amount a frame; an amount of 1 is what 1 bit/s/Hz carries in one frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from slotpack.mac.jit import compiled_as, jitable, jitable_allocating
from slotpack.mac.rates import Floats, Records

KINDS = ("bernoulli", "poisson", "bursty", "trace")
_BERNOULLI, _POISSON, _BURSTY, _TRACE = range(len(KINDS))
_NUMBERS = ("rate", "size", "duty", "burst_frames", "trace_mean", "last_mean", "chance_of_none")
_COUNTS = ("kind", "frame", "on", "next_change", "trace_start", "trace_frames")
_SOURCE = np.dtype([(name, np.float64) for name in _NUMBERS] + [(name, np.int64) for name in _COUNTS])


class Process(NamedTuple):
    """`bursty` is Poisson while a two-state Markov chain is on: for `duty` of the time, `burst_frames` at a stretch.

    A `trace` plays over and over, scaled so that its mean is the rate.
    """

    kind: str
    rate: float
    size: float = 1.0  # of a packet
    burst_frames: float = 1.0
    duty: float = 0.5
    trace: Floats | None = None
    changes: Mapping[int, float] = {}  # the rate from each of these frames on


class Arrivals(NamedTuple):
    sources: Records  # (links,)
    changes: Floats  # rows of frame and rate, link after link. Each link's end with a frame that never comes
    traces: Floats  # end to end


def new_arrivals(processes: Sequence[Process]) -> Arrivals:
    sources, traces = np.zeros(len(processes), _SOURCE), [np.empty(0)]
    changes: list[tuple[int, float]] = []
    starts: dict[int, int] = {}  # links often share one long trace
    for source, process in zip(sources, processes, strict=True):
        source["kind"], source["rate"], source["size"] = KINDS.index(process.kind), process.rate, process.size
        source["burst_frames"], source["duty"], source["next_change"] = process.burst_frames, process.duty, len(changes)
        changes += [*sorted(process.changes.items()), (-1, 0.0)]
        if (trace := process.trace) is not None:
            if id(trace) not in starts:
                starts[id(trace)] = sum(map(len, traces))
                traces.append(trace)
            source["trace_start"], source["trace_frames"] = starts[id(trace)], trace.size
            source["trace_mean"] = trace.mean()
    return Arrivals(sources, np.array(changes, np.float64).reshape(-1, 2), np.concatenate(traces))


@jitable_allocating
def _library_poisson(mean: float, rng: np.random.Generator) -> int:
    return int(rng.poisson(mean))


def _packets_in_loops(source: Any, mean: float, rng: np.random.Generator) -> int:
    """Below a mean of 10 NumPy draws in this way, but works out the exponential every time."""
    if not 0 < mean < 10:
        return _library_poisson(mean, rng)
    if source["last_mean"] != mean:
        source["last_mean"], source["chance_of_none"] = mean, math.exp(-mean)
    packets, product, chance_of_none = 0, rng.random(), source["chance_of_none"]
    while product > chance_of_none:
        packets, product = packets + 1, product * rng.random()
    return packets


@compiled_as(_packets_in_loops)
def _packets(source: Any, mean: float, rng: np.random.Generator) -> int:
    return int(rng.poisson(mean))


@jitable
def next_arrival(arrivals: Arrivals, link: int, rng: np.random.Generator) -> float:
    source = arrivals.sources[link]
    frame, kind = source["frame"], source["kind"]
    source["frame"] += 1
    if arrivals.changes[source["next_change"], 0] == frame:
        source["rate"] = arrivals.changes[source["next_change"], 1]
        source["next_change"] += 1
    rate, size = float(source["rate"]), float(source["size"])
    if kind == _TRACE:
        amount = arrivals.traces[source["trace_start"] + frame % source["trace_frames"]]
        return float(amount * (rate / source["trace_mean"]))
    if kind == _BERNOULLI:
        return size if rng.random() < rate / size else 0.0
    if kind == _BURSTY:
        duty, ends = source["duty"], 1 / source["burst_frames"]
        starts = ends * duty / (1 - duty)
        source["on"] = rng.random() < (duty if frame == 0 else 1 - ends if source["on"] else starts)
        if not source["on"]:
            return 0.0
        rate /= duty
    return size * _packets(source, rate / size, rng)
