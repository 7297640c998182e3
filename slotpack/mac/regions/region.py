"""The scheduling region, and what M slots reach of it (Sections 3.2 and 3.3 of the paper).

`snr[j, i]` is link j's level at Pmax at link i's receiver, in multiples of that receiver's noise. A schedule is a row
of booleans: the links that send in one slot. A verdict of None means unknown.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rates
from slotpack.mac.regions.search import FrameSearch

Flags = NDArray[np.bool_]
MAX_EXACT_LINKS = 14
# Up to here the search is quick as plain Python, which saves compiling it.
MAX_UNCOMPILED_LINKS = 3
ENOUGH = 1 - RELATIVE_TOLERANCE
_SUBSET_LINKS = 12
_CLEAR_GAIN = 1e-5


def all_schedules(links: int) -> Flags:
    """Row k holds the binary digits of k, lowest first."""
    return np.asarray((np.arange(2**links)[:, None] >> np.arange(links)) & 1, np.bool_)


def schedule_rates(snr: Floats, schedules: Flags, table: RateTable) -> Floats:
    cross = snr.copy()
    np.fill_diagonal(cross, 0.0)
    return slot_rates(schedules * snr.diagonal() / (1 + schedules @ cross), table)


def _time_share(shares: Floats) -> tuple[Floats, Floats]:
    """The mix of schedules that scales the targets furthest, and each link's price, from the linear program."""
    count, links = shares.shape
    result: Any = linprog(
        np.append(np.zeros(count), -1.0),
        A_ub=np.block([[-shares.T, np.ones((links, 1))], [np.ones((1, count)), np.zeros((1, 1))]]),
        b_ub=np.append(np.zeros(links), 1.0),
        options={"presolve": False},
    )
    if result.x is None:  # any mix and any prices still give valid bounds
        return np.full(count, 1 / count), np.full(links, 1 / links)
    mix, prices = np.maximum(result.x[:-1], 0), np.maximum(-result.ineqlin.marginals[:-1], 0)
    return mix / max(1.0, mix.sum()), prices / prices.sum()


@dataclass(frozen=True)
class Reach:
    feasible: bool | None
    allocation: Flags | None = None  # (links, slots)


class Region:
    """For positive targets. The largest factor on them that stays in the region is `scale_low` to `scale_high`."""

    def __init__(
        self, snr: Floats, targets: Floats, table: RateTable, deadline_s: float, may_compile: bool = True
    ) -> None:
        self._snr, self._targets, self._table = snr, targets, table
        self.exact = len(targets) <= MAX_EXACT_LINKS
        self._compiled = may_compile and len(targets) > MAX_UNCOMPILED_LINKS
        self._searches: dict[int, FrameSearch] = {}
        self._part: Region | None = None
        self._schedules = all_schedules(len(targets)) if self.exact else self._generate(deadline_s)
        self._shares = self._shares_of(self._schedules)
        self._mix, self._prices = _time_share(self._shares)
        self.scale_low = float((self._mix @ self._shares).min())
        if self.exact:
            high = float((self._shares @ self._prices).max())
        else:
            # Leaving links out only helps the rest, so the most contested few bound the whole.
            few = np.argsort(-self._prices)[:_SUBSET_LINKS]
            self._part = Region(snr[np.ix_(few, few)], targets[few], table, deadline_s, may_compile)
            high = min(self._part.scale_high, float((slot_rates(snr.diagonal(), table) / targets).min()))
        self.scale_high: float = max(high, self.scale_low)

    @property
    def contains_targets(self) -> bool | None:
        return True if self.scale_low >= ENOUGH else False if self.scale_high < ENOUGH else None

    def reach(self, slots: int, deadline_s: float) -> Reach:
        """Whether full-or-silent powers in `slots` slots carry the targets. Asking again builds on what was found."""
        if self.scale_high < ENOUGH:
            return Reach(False)
        search = self._search(slots)
        verdict = search.decide(ENOUGH, (time.monotonic() + deadline_s) / 2 if self._part else deadline_s)
        if verdict:
            return Reach(True, self._schedules[np.sort(search.frame)].T)
        if self._part:  # generated schedules prove nothing impossible
            return Reach(False if self._part.reach(slots, deadline_s).feasible is False else None)
        return Reach(verdict)

    def slot_scale(self, slots: int, deadline_s: float) -> tuple[float, float]:
        """Bounds on the largest factor on the targets that `slots` slots carry, narrowed to 0.1% if time allows."""
        search = self._search(slots)
        search.narrow((time.monotonic() + deadline_s) / 2 if self._part else deadline_s)
        high = self._part.slot_scale(slots, deadline_s)[1] if self._part else search.high
        return search.low, max(search.low, min(high, self.scale_high))

    def _search(self, slots: int) -> FrameSearch:
        if slots not in self._searches:
            self._searches[slots] = FrameSearch(
                self._shares, self._schedules, self._mix, self._prices, slots, self._compiled
            )
        return self._searches[slots]

    def _shares_of(self, schedules: Flags) -> Floats:
        return schedule_rates(self._snr, schedules, self._table) / self._targets

    def _generate(self, deadline_s: float) -> Flags:
        """Column generation: add schedules that local search finds worth more than the mix, at the mix's prices."""
        alone = np.eye(len(self._targets), dtype=np.bool_)
        schedules = np.vstack([alone, np.ones((1, len(alone)), np.bool_)])
        while time.monotonic() < deadline_s:
            shares = self._shares_of(schedules)
            mix, prices = _time_share(shares)
            best, better = (shares @ prices).max(), []
            for schedule in schedules[np.argsort(-mix)[:16]]:
                worth = 0.0
                while time.monotonic() < deadline_s:
                    neighbours = schedule ^ alone
                    worths = self._shares_of(neighbours) @ prices
                    if worths.max() <= worth:
                        break
                    schedule, worth = neighbours[worths.argmax()], worths.max()
                if worth > best * (1 + _CLEAR_GAIN):
                    better.append(schedule)
            if not better:
                break
            schedules = np.unique(np.vstack([schedules, *better]), axis=0)
        return schedules
