"""Finds the frame that carries the largest multiple of the targets, and bounds that multiple.

`shares[s, i]` is the part of link i's target that schedule s carries. A frame is one schedule's number for each slot.
"""

import time

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.mac.regions.simplex import Indices
from slotpack.mac.regions.tree import Tree

SCALE_TOLERANCE = 1e-3
_REPAIRS = 100
_ROUNDING = 1e-9
_TURNS = 4
_COUNTING_ROUNDS = 8
_MAX_COUNTED_LINKS = 14
_MAX_TREE_LINKS = 64


class FrameSearch:
    """The largest multiple lies between `low`, which `frame` carries, and `high`.

    `mix` and `prices` solve the linear program. The tree proves and sometimes finds; refitting only finds, but sooner.
    """

    def __init__(
        self, shares: Floats, sending: NDArray[np.bool_], mix: Floats, prices: Floats, slots: int, compiled: bool
    ) -> None:
        self._shares, self._sending, self._mix, self._prices = shares, sending, mix, prices
        self._slots, self._compiled = slots, compiled
        self._worth = shares @ prices
        self._rng, self._refit_slots = np.random.default_rng(0), 3
        self.frame: Indices = np.zeros(slots, np.int64)
        self.low, self.high = 0.0, float(self._worth.max()) * (1 + _ROUNDING)

    def decide(self, scale: float, deadline_s: float) -> bool | None:
        """Whether some frame carries `scale` times the targets; None if time ran out."""
        if self.low < scale <= self.high and time.monotonic() < deadline_s:
            self._round_mix(scale, deadline_s)
            self._search(scale, deadline_s, rising=False)
        return True if self.low >= scale else False if self.high < scale else None

    def narrow(self, deadline_s: float) -> None:
        """Bring `low` and `high` within `SCALE_TOLERANCE`, or as near as time allows."""
        start_s = time.monotonic()
        self._bisect(start_s + 0.1 * (deadline_s - start_s))
        self._search(self._just_above_low(), start_s + 0.65 * (deadline_s - start_s), rising=True)
        self._bisect(deadline_s)

    def _bisect(self, deadline_s: float) -> None:
        floor = self.low  # an undecided scale ends the search below it
        while self.high > (floor := max(floor, self.low)) * (1 + SCALE_TOLERANCE) + _ROUNDING:
            if (now_s := time.monotonic()) >= deadline_s:
                return
            middle = (floor + self.high) / 2
            if self.decide(middle, now_s + (deadline_s - now_s) / 3) is None:
                floor = middle

    def _just_above_low(self) -> float:
        return self.low * (1 + 0.99 * SCALE_TOLERANCE) + _ROUNDING

    def _search(self, scale: float, deadline_s: float, rising: bool) -> None:
        """Until `scale` is decided. If it is `rising`, each frame found moves it up."""
        links, rounds = self._prices.size, 0
        if links > _MAX_TREE_LINKS:
            return
        useful = self._useful(np.full(links, scale * self._slots), self._slots)
        trees = [Tree(self._shares[useful], self._slots, self._compiled)]
        if links <= _MAX_COUNTED_LINKS and self._compiled:
            trees.append(
                Tree(self._shares[useful], self._slots, self._compiled, self._sending[useful].astype(np.float64))
            )
        while self.low < scale <= self.high and time.monotonic() < deadline_s:
            rounds += 1
            for tree in trees if rounds <= _COUNTING_ROUNDS else trees[:1]:
                # The margin keeps a sum that is rounded another way from falling short again.
                found = tree.search(np.full(links, scale * self._slots * (1 + 1e-13)), deadline_s, _TURNS)
                if found is False:
                    self.high = float(np.nextafter(scale, 0))
                    return
                if not isinstance(found, bool):
                    self._offer(useful[found])
                    break
            else:
                if self._slots > 4 and self._compiled:
                    self._refit(deadline_s)
            if rising:
                scale = max(scale, self._just_above_low())

    def _refit(self, deadline_s: float) -> None:
        """Choose a few slots of the best frame afresh: as many as a short search can exhaust."""
        free = min(self._refit_slots, self._slots)
        kept = self._rng.permutation(self.frame)[free:]
        goal = max(self._just_above_low(), self.low + (self.high - self.low) * 0.3 * self._rng.random() ** 4)
        need = goal * self._slots - self._shares[kept].sum(axis=0)
        useful = self._useful(need, free)
        found = Tree(self._shares[useful], free, self._compiled).search(need, deadline_s, _TURNS)
        if isinstance(found, bool):
            self._refit_slots = max(2, free - 1) if found else free + 1
        else:
            self._offer(np.concatenate([kept, useful[found]]))

    def _round_mix(self, scale: float, deadline_s: float) -> None:
        useful = self._useful(np.full(self._prices.size, scale * self._slots), self._slots)
        if useful.size:
            start = np.floor(self._mix[useful] * self._slots).astype(np.int64)
            counts = _repair(self._shares[useful] / scale, start, self._slots, self._slots, deadline_s)
            self._offer(np.repeat(useful, counts))

    def _useful(self, need: Floats, slots: int) -> Indices:
        """No slot can fall further short of the best-priced schedule than the frame has to spare."""
        return np.flatnonzero(self._worth >= need @ self._prices - (slots - 1) * self._worth.max() - _ROUNDING)

    def _offer(self, frame: Indices) -> None:
        if (carried := float(self._shares[frame].mean(axis=0).min())) > self.low:
            self.frame, self.low = frame, carried


def _repair(shares: Floats, counts: Indices, slots: int, need: float, deadline_s: float) -> Indices:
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
