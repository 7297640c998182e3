"""Small least-squares problems. At these sizes, calling LAPACK through numpy costs more than the arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Complexes, Floats, inner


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
    return np.dot(weighted, rows.T)  # type: ignore[no-any-return]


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
