"""Branch and bound for the integer program: one schedule for each slot, so that every link's sum reaches its need.

A node splits on whether one schedule is used. The search can first split on how many slots each link sends in, which
is slower per node but settles at once many networks in which most links send together.

HiGHS and CP-SAT decide far fewer of these programs in the same time; docs/planning.md has the measurement.
"""

import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from slotpack.mac.rates import Floats
from slotpack.mac.regions.simplex import (
    WITHDRAWN,
    Indices,
    called,
    dot,
    find_prices,
    first_basis,
    highest,
    pivot,
    weigh,
)

_FOUND, _EXHAUSTED, _PAUSED = range(3)
_COUNT_SPLIT = -1
_RULED_OUT = -1e100  # as a schedule's worth
_PLENTY = -100.0  # as what a link is missing
_ROUNDING = 1e-11
_CLEARLY_FRACTIONAL = 0.1
_MAX_COUNT_SPLITS = 200
_TURN_COLUMNS = 50_000
_NODE_COLUMNS = 100  # what a node costs besides its columns


class _Stack(NamedTuple):
    """Row d describes the node at depth d. It may use the schedules `order[: usable[d]]`."""

    order: Indices
    usable: Indices
    tried_schedule: Indices  # or _COUNT_SPLIT, with the next two
    split_row: Indices  # the row of `missing` whose count was split on
    split_at_least: Indices
    missing: Floats  # by row: each link's need, its slots sending, its slots silent, and minus the slots left
    basis: Indices
    inverse: Floats
    columns: Floats  # scratch space, like `work`
    work: Floats


class Tree:
    """A search that can be paused, and resumed with a higher need.

    `shares` is (schedules, links), and so is `sending`, which asks for splits on counts. Compiling takes seconds the
    first time, so it is a choice.
    """

    def __init__(self, shares: Floats, slots: int, compiled: bool, sending: Floats | None = None) -> None:
        count, links = shares.shape
        counted = () if sending is None else (sending, 1 - sending)
        self._table = np.ascontiguousarray(np.hstack([shares, *counted, np.full((count, 1), -1.0)]))
        self._advance: Any = _compiled_advance() if compiled else _advance
        self._turn = _TURN_COLUMNS if compiled else 1
        self._depth, self._need = 0, np.zeros(links)
        rows, depths = self._table.shape[1], slots + 1 + (_MAX_COUNT_SPLITS if counted else 0)
        self._first_basis = first_basis(links, rows, float(shares.max(initial=0)) + 1)
        self._stack = _Stack(
            order=np.arange(count),
            usable=np.full(depths, count),
            tried_schedule=np.zeros(depths, np.int64),
            split_row=np.zeros(depths, np.int64),
            split_at_least=np.zeros(depths, np.int64),
            missing=np.zeros((depths, rows)),
            basis=np.empty((depths, rows), np.int64),
            inverse=np.empty((depths, rows, rows)),
            columns=np.empty((rows, count)),
            work=np.empty((2, count)),
        )
        self._stack.missing[0, -1] = -slots
        self._slots = slots
        self._stack.basis[0], self._stack.inverse[0] = self._first_basis

    def search(self, need: Floats, deadline_s: float, turns: int = 2**62) -> Indices | bool:
        """A schedule for each slot. Without one: False if there is none, True if the time or the turns ran out."""
        stack, nodes = self._stack, self._depth + 1
        if not np.array_equal(need, self._need):
            stack.missing[:nodes, : need.size] += need - self._need
            stack.basis[:nodes], stack.inverse[:nodes] = self._first_basis
            self._need = need
        while self._depth >= 0:
            if turns == 0 or time.monotonic() > deadline_s:
                return True
            turns -= 1
            outcome, self._depth = self._advance(self._table, need.size, stack, self._depth, self._turn)
            if outcome == _FOUND:
                chosen = stack.tried_schedule[: self._depth]
                return np.resize(chosen[chosen != _COUNT_SPLIT], self._slots)  # spare slots can only add
        return False


def compile_search() -> None:
    """Lets a caller keep the compiler's time out of its deadlines."""
    Tree(np.ones((1, 1)), 1, compiled=True).search(np.ones(1), np.inf)


@cache
def _compiled_advance() -> Any:
    return njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "nnan", "ninf"})(_advance)


def _advance(table: Floats, links: int, stack: _Stack, depth: int, budget: int) -> tuple[int, int]:
    while budget > 0:
        budget -= stack.usable[depth] + _NODE_COLUMNS
        met = True
        for link in range(links):
            met &= stack.missing[depth, link] <= 0
        if met:
            return _FOUND, depth
        if stack.missing[depth, -1] < 0 and _narrow(table, links, stack, depth):
            _descend(table, links, stack, depth)
            depth += 1
        elif depth:
            depth -= 1
            _take_other_side(links, stack, depth)
        else:
            return _EXHAUSTED, -1
    return _PAUSED, depth


@called
def _narrow(table: Floats, links: int, stack: _Stack, depth: int) -> bool:
    """Drop the schedules that the linear program rules out. False if the slots left cannot cover what is missing."""
    count, order, columns, worth = stack.usable[depth], stack.order, stack.columns, stack.work[0]
    missing = _wanted(links, stack.missing[depth])
    for column in range(count):
        # A slot gains nothing from carrying more than is missing; saying so tightens the bound.
        for row in range(links):
            columns[row, column] = min(table[order[column], row], max(missing[row], 0.0))
        for row in range(links, missing.size):
            columns[row, column] = table[order[column], row]
    # Shortfalls count in proportion to what is missing, or a link that lacks little would draw all the price.
    unit = np.zeros(missing.size)
    for link in range(links):
        unit[link] = missing[link] + 1e-3 if missing[link] > 0 else 1.0
    pivot(stack.inverse[depth], 0, unit)
    prices = find_prices(columns, order[:count], missing, stack.basis[depth], stack.inverse[depth], stack.work)
    prices[-1], total = 0.0, 0.0
    weigh(worth, prices, columns, count)
    best = highest(worth, count)
    for row in range(prices.size):
        total += prices[row]
    # At any prices, no slot can fall further short of the best schedule than the frame has to spare.
    slots_left = -missing[-1]
    spare, kept = slots_left * (best + _ROUNDING * total) - dot(prices, missing), 0
    # Nor can a schedule be used if the other slots cannot make up what it leaves.
    for row in range(missing.size - 1):
        if missing[row] > 0:
            least = missing[row] - (slots_left - 1) * highest(columns[row], count) - _ROUNDING
            if least > 0:
                for column in range(count):
                    worth[column] = worth[column] if columns[row, column] >= least else _RULED_OUT
    for column in range(count):
        if best - worth[column] <= spare:
            order[kept], order[column] = order[column], order[kept]
            kept += 1
    stack.usable[depth] = kept
    return kept > 0


@called
def _wanted(links: int, missing: Floats) -> Floats:
    """A link that has enough is given plenty, so that the largest shortfall is always another's."""
    wanted = missing.copy()
    for link in range(links):
        wanted[link] = missing[link] if missing[link] > 0 else _PLENTY
    return wanted


@called
def _descend(table: Floats, links: int, stack: _Stack, depth: int) -> None:
    basis, inverse, missing = stack.basis[depth], stack.inverse[depth], stack.missing[depth]
    wanted, sums = _wanted(links, missing), np.zeros(missing.size)
    schedule, most = stack.order[0], 0.0
    for member in range(basis.size):
        stack.missing[depth + 1, member], stack.basis[depth + 1, member] = missing[member], basis[member]
        for row in range(basis.size):
            stack.inverse[depth + 1, member, row] = inverse[member, row]
        if basis[member] >= 0:
            used = dot(inverse[member], wanted)
            for row in range(links, basis.size):
                sums[row] += used * table[basis[member], row]
            if used > most:
                schedule, most = basis[member], used
    stack.usable[depth + 1] = stack.usable[depth]
    row = _count_to_split(links, missing, sums)
    no_slot_filled = missing[-1] == stack.missing[0, -1]
    if row >= 0 and no_slot_filled and depth < _MAX_COUNT_SPLITS:
        at_least = int(sums[row]) + 1
        stack.tried_schedule[depth], stack.split_row[depth], stack.split_at_least[depth] = _COUNT_SPLIT, row, at_least
        stack.missing[depth + 1, row] = at_least
    else:
        stack.tried_schedule[depth] = schedule
        _fill_slot(table, links, schedule, stack.missing[depth + 1], stack.basis[depth + 1])


@called
def _count_to_split(links: int, missing: Floats, sums: Floats) -> int:
    """The row of a count that is furthest from whole, on the side where it is nearer to rounding up; or -1."""
    chosen, furthest = -1, _CLEARLY_FRACTIONAL
    for row in range(links, missing.size - 1):
        part = sums[row] - int(sums[row])
        if part >= 0.5 and 1 - part > furthest and missing[row] < sums[row] < -missing[-1]:
            chosen, furthest = row, 1 - part
    return chosen


@called
def _fill_slot(table: Floats, links: int, schedule: int, missing: Floats, basis: Indices) -> None:
    for row in range(missing.size):
        missing[row] -= table[schedule, row]
    for link in range(links):
        for member in range(basis.size):
            # A column that is now cut shorter is no longer the one in the basis.
            if table[schedule, link] > 0 and basis[member] >= 0 and table[basis[member], link] > missing[link] > 0:
                basis[member] = WITHDRAWN


@called
def _take_other_side(links: int, stack: _Stack, depth: int) -> None:
    choice, order, last = stack.tried_schedule[depth], stack.order, stack.usable[depth] - 1
    if choice == _COUNT_SPLIT:  # fewer slots sending are more slots silent, and the other way round
        missing = stack.missing[depth]
        row, at_least, slots_left = stack.split_row[depth], stack.split_at_least[depth], -missing[-1]
        opposite = row + links if row < 2 * links else row - links
        missing[opposite] = max(missing[opposite], slots_left - at_least + 1)
        return
    for column in range(last + 1):
        if order[column] == choice:
            order[column], order[last] = order[last], order[column]
            stack.usable[depth] = last
            break
    for member in range(stack.basis.shape[1]):
        if stack.basis[depth, member] == choice:
            stack.basis[depth, member] = WITHDRAWN
