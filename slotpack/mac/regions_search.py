"""Searches for slot counts that are quicker than the integer program where they apply.

`shares[s, i]` is the part of link i's target that schedule s carries. Column sums must reach `need`.
"""

import time

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats

Counts = NDArray[np.int64]
_REPAIRS = 400
_ROUNDING = 1e-12


def repair(shares: Floats, counts: Counts, slots: int, need: float, deadline_s: float) -> Counts:
    """Fill the free slots greedily, then redo a few at a time, weighting the links that stay short. It may fail."""
    rng, weights = np.random.default_rng(0), np.ones(shares.shape[1])
    for tries_left in reversed(range(min(_REPAIRS, 4 * len(shares)))):
        for free in range(slots - int(counts.sum()), 0, -1):
            shortfall = np.maximum((need - counts @ shares) / free - shares, 0)
            counts[(shortfall @ weights).argmin()] += 1
        short = counts @ shares < need
        if not short.any() or not tries_left or time.monotonic() > deadline_s:
            break
        weights = 0.97 * weights + 0.03 + 0.3 * short
        redone = min(slots, int(rng.integers(1, 3)))
        counts -= np.bincount(rng.choice(np.repeat(np.arange(len(counts)), counts), redone, False), None, len(counts))
    return counts


def branch(shares: Floats, prices: Floats, slots: int, need: float, deadline_s: float) -> Counts | bool:
    """An exhaustive search for short frames. Without counts: False if there are none, True if time ran out."""
    measures = np.column_stack([np.eye(len(prices)), prices])

    def descend(rows: Counts, missing: Floats, left: int) -> list[int] | None:
        if time.monotonic() > deadline_s:
            raise TimeoutError
        if left == 1:
            enough = rows[(shares[rows] >= missing).all(axis=1)]
            return [int(enough[0])] if enough.size else None
        worth, wanted = np.minimum(shares[rows], missing) @ measures, missing @ measures - _ROUNDING
        kept = (worth + (left - 1) * worth.max(axis=0) >= wanted).all(axis=1)
        rows, fair = rows[kept], worth[kept] >= wanted / left
        # By every measure some slot must carry its fair part, so try only the rarest such kind.
        unused = np.ones(len(rows), np.bool_)
        for choice in np.flatnonzero(fair[:, fair.sum(axis=0).argmin()]):
            rest = descend(rows[unused], np.maximum(missing - shares[rows[choice]], 0), left - 1)
            if rest is not None:
                return [int(rows[choice]), *rest]
            unused[choice] = False
        return None

    try:
        chosen = descend(np.arange(len(shares)), np.full(len(prices), need), slots)
    except TimeoutError:
        return True
    return False if chosen is None else np.bincount(chosen, minlength=len(shares))
