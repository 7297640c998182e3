"""The scheduling region, and what M slots reach of it.

`snr[j, i]` is link j's level at Pmax at link i's receiver, in multiples of that receiver's noise. A schedule is a row
of booleans: the links that send in one slot. A verdict of None means unknown.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rates
from slotpack.mac.regions_search import Counts, branch, repair

Flags = NDArray[np.bool_]
MAX_EXACT_LINKS = 14
# The solver accepts a constraint missed by 1e-6, so its answers are checked, and refusals keep this distance.
SOLVER_MARGIN = 1e-5
ENOUGH = 1 - RELATIVE_TOLERANCE
_SUBSET_LINKS = 12
_SHORT_FRAME_SLOTS = 4
_INFEASIBLE = 2


def all_schedules(links: int) -> Flags:
    """Row k holds the binary digits of k, lowest first."""
    return np.asarray((np.arange(2**links)[:, None] >> np.arange(links)) & 1, np.bool_)


def schedule_rates(snr: Floats, schedules: Flags, table: RateTable) -> Floats:
    cross = snr.copy()
    np.fill_diagonal(cross, 0.0)
    return slot_rates(schedules * snr.diagonal() / (1 + schedules @ cross), table)


def count_slots(shares: Floats, slots: int, low: Floats, high: Floats, deadline_s: float) -> Counts | bool:
    """Slots for each schedule that put every column's mean between `low` and `high`.

    Without such counts: False if there are none, True if time ran out while there still may be.
    """
    if (left_s := deadline_s - time.monotonic()) <= 0:
        return True
    result = milp(
        np.zeros(len(shares)),
        integrality=np.ones(len(shares)),
        bounds=Bounds(0, slots),
        constraints=[
            LinearConstraint(shares.T, slots * low, slots * high),
            LinearConstraint(np.ones((1, len(shares))), slots, slots),
        ],
        # Presolve takes longer than the search on these wide, dense problems, and overruns the limit.
        options={"time_limit": left_s, "presolve": False},
    )
    return bool(result.status != _INFEASIBLE) if result.x is None else np.rint(result.x).astype(np.int64)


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

    def __init__(self, snr: Floats, targets: Floats, table: RateTable, deadline_s: float) -> None:
        self._snr, self._targets, self._table = snr, targets, table
        self.exact = len(targets) <= MAX_EXACT_LINKS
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
            self._part = Region(snr[np.ix_(few, few)], targets[few], table, deadline_s)
            high = min(self._part.scale_high, float((slot_rates(snr.diagonal(), table) / targets).min()))
        self.scale_high: float = max(high, self.scale_low)

    @property
    def contains_targets(self) -> bool | None:
        return True if self.scale_low >= ENOUGH else False if self.scale_high < ENOUGH else None

    def reach(self, slots: int, deadline_s: float, scale: float = 1.0) -> Reach:
        """Whether full-or-silent powers in `slots` slots carry `scale` times the targets."""
        if self.scale_high < ENOUGH * scale:
            return Reach(False)
        # One slot that carries a whole target gains nothing from carrying more; saying so tightens the search.
        shares = np.minimum(self._shares / scale, slots)
        # No slot can fall further short of the best-priced schedule than the whole frame has to spare.
        worth = shares @ self._prices
        useful = worth >= slots * (1 - SOLVER_MARGIN) - (slots - 1) * worth.max()
        # Nor can a schedule be used if the other slots cannot make up what it leaves.
        useful &= (shares + (slots - 1) * shares.max(axis=0) >= slots * ENOUGH).all(axis=1)
        schedules, shares = self._schedules[useful], shares[useful]
        possible = bool(useful.any())
        if possible:
            start = np.floor(self._mix[useful] * slots).astype(np.int64)
            counts: Counts | bool = (
                branch(shares, self._prices, slots, slots * ENOUGH, deadline_s)
                if slots <= _SHORT_FRAME_SLOTS
                else repair(shares, start, slots, slots * ENOUGH, deadline_s)
            )
            for margin in (None, 0.0, SOLVER_MARGIN):
                if margin is not None:
                    low = np.full(shares.shape[1], ENOUGH + margin)
                    counts = count_slots(shares, slots, low, low * np.inf, deadline_s)
                if isinstance(counts, bool):
                    possible = counts or bool(margin)
                    break
                if (counts @ shares >= slots * ENOUGH).all():
                    return Reach(True, np.repeat(schedules, counts, axis=0).T)
        if self._part:
            possible = self._part.reach(slots, deadline_s, scale).feasible is not False
        return Reach(None if possible else False)

    def slot_scale(self, slots: int, known: Reach, deadline_s: float) -> tuple[float, float]:
        """Bounds on the largest factor on the targets that `slots` slots carry, narrowed to 0.1% if time allows."""
        low, high = self._carried(known), min(1.0, self.scale_high) if known.feasible is False else self.scale_high
        ceiling = high  # an undecided scale ends the search above it, but proves no bound
        while ceiling - low > 1e-3 * max(ceiling, 1e-3) and (now_s := time.monotonic()) < deadline_s:
            middle = (low + ceiling) / 2
            reach = self.reach(slots, now_s + (deadline_s - now_s) / 3, middle)
            low, ceiling = (self._carried(reach), ceiling) if reach.feasible else (low, middle)
            high = middle if reach.feasible is False else high
        return low, max(low, high)

    def _carried(self, reach: Reach) -> float:
        return 0.0 if reach.allocation is None else float(self._shares_of(reach.allocation.T).mean(axis=0).min())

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
                if worth > best * (1 + SOLVER_MARGIN):
                    better.append(schedule)
            if not better:
                break
            schedules = np.unique(np.vstack([schedules, *better]), axis=0)
        return schedules
