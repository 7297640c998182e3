"""A dual simplex that restarts from a neighbouring basis, far more often than calls to HiGHS would allow.

It minimises the largest shortfall: `columns @ x + shortfall >= missing` in the links' rows, and the same without the
shortfall in the others. The last row counts slots, negated. The shortfall is always the basis's first member.
The prices found are only proposals, which the search turns into bounds itself: rounding here cannot change a verdict.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from slotpack.mac.rates import Floats

Indices = NDArray[np.int64]
# A basis holds schedules' numbers, or one of these. A withdrawn schedule must leave it.
SURPLUS, WITHDRAWN = -1, -2
_SMALL = 1e-8
_NEGLIGIBLE = 1e-12
_MAX_PIVOTS = 200
_Function = TypeVar("_Function", bound=Callable[..., Any])


def called(function: _Function) -> _Function:
    """Like `jitable`, but not inlined, which here only lengthens the compilation."""
    return cast(_Function, register_jitable(error_model="numpy")(function))


def first_basis(links: int, rows: int, top: float) -> tuple[Indices, Floats]:
    """A basis with its inverse, in which a withdrawn schedule gives the first link more than any real one's `top`."""
    basis, matrix = np.full(rows, SURPLUS), -np.eye(rows)
    matrix[:links, 0], matrix[0, -1], basis[-1] = 1.0, top, WITHDRAWN
    return basis, np.ascontiguousarray(np.linalg.inv(matrix))


@called
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for index in range(one.size):
        total += one[index] * other[index]
    return total


@called
def highest(values: Floats, count: int) -> float:
    found = 0.0
    for index in range(count):
        found = max(found, values[index])
    return found


@called
def weigh(out: Floats, weights: Floats, columns: Floats, count: int) -> None:
    for column in range(count):
        out[column] = 0.0
    for link in range(weights.size):
        weight = weights[link]
        if abs(weight) > _NEGLIGIBLE:
            for column in range(count):
                out[column] += weight * columns[link, column]


@called
def find_prices(
    columns: Floats, numbers: Indices, missing: Floats, basis: Indices, inverse: Floats, work: Floats
) -> Floats:
    """Pivot until the prices are the best, or prove a shortfall. `work` is two rows of scratch space."""
    rows, count = missing.size, numbers.size
    gain, slope, entering = work[0], work[1], np.zeros(rows)
    prices: Floats = inverse[0].copy()
    weigh(gain, prices, columns, count)
    for _ in range(_MAX_PIVOTS):
        row, sign = _worst_row(missing, basis, inverse)
        if row < 0 or dot(prices, missing) > _SMALL:
            break
        weigh(slope, inverse[row], columns, count)
        nothing = count + rows
        step, chosen = 1e6, nothing  # if nothing limits the step, nothing covers what is missing
        for column in range(count):
            if min(step * sign * slope[column] - max(-gain[column], 0.0), sign * slope[column] - _SMALL) > 0:
                step, chosen = max(-gain[column], 0.0) / (sign * slope[column]), column
        for other in range(rows):
            if prices[other] < -step * sign * inverse[row, other] and -sign * inverse[row, other] > _SMALL:
                step, chosen = max(prices[other], 0.0) / (-sign * inverse[row, other]), count + other
        for other in range(rows):
            prices[other] += sign * step * inverse[row, other]
            if chosen < count:
                entering[other] = columns[other, chosen]
            else:  # a row's surplus
                entering[other] = -1.0 if chosen == count + other else 0.0
        if chosen == nothing:
            break
        for column in range(count):
            gain[column] += sign * step * slope[column]
        basis[row] = numbers[chosen] if chosen < count else SURPLUS
        pivot(inverse, row, entering)
    for row in range(rows):
        prices[row] = prices[row] if prices[row] > _NEGLIGIBLE else 0.0
    return prices


@called
def _worst_row(missing: Floats, basis: Indices, inverse: Floats) -> tuple[int, float]:
    """The row furthest outside its bounds by the steepest edge, and the sign of its value; -1 if there is none."""
    worst, sign, furthest = -1, 0.0, 0.0
    for row in range(1, basis.size):
        value = dot(inverse[row], missing)
        if value < -_SMALL or (value > _SMALL and basis[row] == WITHDRAWN):
            distance = value * value / dot(inverse[row], inverse[row])
            if distance > furthest:
                worst, sign, furthest = row, 1.0 if value > 0 else -1.0, distance
    return worst, sign


@called
def pivot(inverse: Floats, row: int, entering: Floats) -> None:
    scale = 1 / dot(inverse[row], entering)
    for link in range(entering.size):
        inverse[row, link] *= scale
    for other in range(entering.size):
        if other != row:
            factor = dot(inverse[other], entering)
            for link in range(entering.size):
                inverse[other, link] -= factor * inverse[row, link]
