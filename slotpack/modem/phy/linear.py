"""Small least-squares problems. At these sizes, calling BLAS or LAPACK costs more than the arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Complexes, Floats, inlined, inner

_Three = tuple[Any, Any, Any]


@inner
def inverse(matrix: NDArray[Any]) -> NDArray[Any]:
    """Of a positive definite matrix, so Gauss-Jordan needs no pivoting."""
    out = matrix.copy()
    size = len(out)
    for pivot in range(size):
        scale = 1 / out[pivot, pivot].real
        out[pivot, pivot] = 1
        for column in range(size):
            out[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = out[row, pivot]
                out[row, pivot] = 0
                for column in range(size):
                    out[row, column] -= factor * out[pivot, column]
    return out


@inner
def gram(rows: Floats, weights: Floats) -> Floats:
    weighted = np.empty(rows.shape)
    for row in range(len(rows)):
        for index in range(weights.size):
            weighted[row, index] = rows[row, index] * weights[index]
    return row_products(weighted, rows, True)


@inner
def row_products(left: NDArray[Any], right: NDArray[Any], symmetric: bool) -> NDArray[Any]:
    """`left @ right.T`. If that is `symmetric`, only half is worked out."""
    out = np.empty((len(left), len(right)), left.dtype)
    for first_row in range(0, len(left), 3):
        rows = _three_from(first_row, len(left))
        for first_column in range(0, first_row + 1 if symmetric else len(right), 3):
            columns = _three_from(first_column, len(right))
            sums = _nine_products(left, rows, right, columns)
            for row in range(3):
                for column in range(3):
                    out[rows[row], columns[column]] = sums[row][column]
                    if symmetric:
                        out[columns[column], rows[row]] = sums[row][column]
    return out


@inlined
def _three_from(first: int, count: int) -> _Three:
    """Past the end, the last is taken again."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1)


@inlined
def _nine_products(left: NDArray[Any], rows: _Three, right: NDArray[Any], columns: _Three) -> tuple[_Three, ...]:
    """Each value that is loaded serves three sums, and all nine fit the registers."""
    zero = left.dtype.type(0)
    top = middle = bottom = zero, zero, zero
    for index in range(left.shape[1]):
        values = right[columns[0], index], right[columns[1], index], right[columns[2], index]
        top = _plus_times(top, left[rows[0], index], values)
        middle = _plus_times(middle, left[rows[1], index], values)
        bottom = _plus_times(bottom, left[rows[2], index], values)
    return top, middle, bottom


@inlined
def _plus_times(sums: _Three, factor: Any, values: _Three) -> _Three:
    return sums[0] + factor * values[0], sums[1] + factor * values[1], sums[2] + factor * values[2]


@inner
def solve(matrix: Complexes, vector: Complexes) -> Complexes:
    inverted, out = inverse(matrix), np.zeros(vector.size, np.complex128)
    for row in range(out.size):
        for column in range(out.size):
            out[row] += inverted[row, column] * vector[column]
    return out


@inner
def expand(basis: Floats, covariance: Floats, sums: Complexes) -> Complexes:
    """`basis.T @ covariance @ basis @ sums`: the fitted curve, given the inverse of the weighted Gram matrix."""
    dimensions, length = basis.shape
    projections, out = np.empty(dimensions, np.complex128), np.empty(length, np.complex128)
    for index in range(length):
        out[index] = 0
    for row in range(dimensions):
        real = imag = 0.0
        for index in range(length):
            real += basis[row, index] * sums[index].real
            imag += basis[row, index] * sums[index].imag
        projections[row] = complex(real, imag)
    for row in range(dimensions):
        size = 0j
        for other in range(dimensions):
            size += covariance[row, other] * projections[other]
        for index in range(length):
            out[index] += size * basis[row, index]
    return out
