"""Arrival processes. Each yields one amount a frame; an amount of 1 is what 1 bit/s/Hz carries in one frame."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

import numpy as np

from slotpack.mac.rates import Floats


def rates_by_frame(rate: float, changes: Mapping[int, float]) -> Iterator[float]:
    """The mean rate in each frame: `rate`, until `changes` gives another for that frame on."""
    for frame in count():
        rate = changes.get(frame, rate)
        yield rate


def bernoulli(rates: Iterable[float], size: float, rng: np.random.Generator) -> Iterator[float]:
    """One packet of `size`, or none."""
    return (size if rng.random() < rate / size else 0.0 for rate in rates)


def poisson(rates: Iterable[float], size: float, rng: np.random.Generator) -> Iterator[float]:
    return (size * int(rng.poisson(rate / size)) for rate in rates)


def bursty(
    rates: Iterable[float], size: float, burst_frames: float, duty: float, rng: np.random.Generator
) -> Iterator[float]:
    """Poisson packets while a two-state Markov chain is on: for `duty` of the time, `burst_frames` at a stretch."""
    ends = 1 / burst_frames
    starts = ends * duty / (1 - duty)
    on = rng.random() < duty
    for rate in rates:
        yield size * int(rng.poisson(rate / duty / size)) if on else 0.0
        on = rng.random() < (1 - ends if on else starts)


def replayed(rates: Iterable[float], trace: Floats) -> Iterator[float]:
    """The trace over and over, scaled so that its mean is the rate."""
    mean = float(trace.mean())
    return (float(trace[frame % trace.size]) * (rate / mean) for frame, rate in enumerate(rates))
