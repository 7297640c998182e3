"""Update clocks: which links tick after each frame."""

from collections.abc import Iterator
from itertools import count
from typing import Literal

import numpy as np

ClockKind = Literal["uniform", "poisson", "round-robin"]
# More often, and neighbours would too often move into the same quiet slot unaware of each other.
OWN_TICK_FRAMES = 2


def ticks_by_frame(kind: ClockKind, links: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Every kind averages one tick a frame over the whole network."""
    for frame in count():
        if kind == "round-robin":
            yield [frame % links]
        else:
            ticks = rng.poisson(1.0) if kind == "poisson" else 1
            yield [int(link) for link in rng.integers(links, size=ticks)]


def own_ticks_by_frame(kind: ClockKind, links: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Each link ticks once in OWN_TICK_FRAMES on average, however many others there are."""
    for frame in count():
        if kind == "round-robin":
            yield list(range(frame % OWN_TICK_FRAMES, links, OWN_TICK_FRAMES))
        else:
            yield np.flatnonzero(rng.random(links) < 1 / OWN_TICK_FRAMES).tolist()
