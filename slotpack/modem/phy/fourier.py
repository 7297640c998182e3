"""Fourier transforms of OFDM symbols, for compiled code, which cannot call scipy's.

A length is split in two factors, and each is a small dense transform with its outputs in the lanes of a vector.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Singles, inner
from slotpack.radio.lanes import FLOAT_LANES, Lanes, aligned_empty, load, spread, store

_PAIR = 2 * FLOAT_LANES  # complex lanes are held as their I, and then their Q


class FourierPlan(NamedTuple):
    first: Singles  # [input, I or Q, output]
    twiddles: Singles  # [input of the second, I or Q, output of the first]
    second: Singles  # [output, input, I or Q]


@cache
def plan_fourier(size: int) -> FourierPlan:
    wide = max(factor for factor in range(1, FLOAT_LANES + 1) if size % factor == 0)

    def roots(rows: int, columns: int, period: int) -> Complexes:
        return np.asarray(np.exp(-2j * np.pi * np.outer(range(rows), range(columns)) / period))

    def in_lanes(matrix: Complexes) -> Singles:
        table = aligned_empty(len(matrix) * _PAIR, np.float32).reshape(-1, 2, FLOAT_LANES)
        table.fill(0)
        table[:, 0, :wide], table[:, 1, :wide] = matrix.real, matrix.imag
        return table

    long = size // wide
    second = roots(long, long, long).astype(np.complex64).view(np.float32).reshape(long, long, 2)
    return FourierPlan(in_lanes(roots(wide, wide, wide)), in_lanes(roots(long, wide, size)), second)


@inner
def transformed(rows: Cells, plan: FourierPlan, inverse: bool) -> Cells:
    """Each row's FFT, or its inverse, scaled as NumPy's are."""
    size, wide, long = rows.shape[1], len(plan.first), len(plan.second)
    out, inputs, second = np.empty(rows.shape, np.complex64), rows.reshape(-1).view(np.float32), plan.second.reshape(-1)
    middle, groups = aligned_empty(long * _PAIR, np.float32), aligned_empty((long + 1) * _PAIR, np.float32)
    planes = np.empty((2, size + FLOAT_LANES), np.float32)
    # Exchanging I and Q before and after makes a transform its inverse.
    i_at, q_at, scale = int(inverse), int(not inverse), spread(np.float32(1 / size if inverse else 1))
    for row in range(len(rows)):
        for column in range(long):
            first = 2 * (row * size + column)
            ii, qq, iq, qi = _products(plan.first, wide, inputs, first + i_at, first + q_at, 2 * long)
            cosine, sine = _load_pair(plan.twiddles, column)
            _store_pair(middle, column, (ii - qq) * cosine - (iq + qi) * sine, (ii - qq) * sine + (iq + qi) * cosine)
        for group in range(long // 2 + 1):  # its mirror image has the conjugate weights
            ii, qq, iq, qi = _products(middle, long, second, 2 * group * long, 2 * group * long + 1, 2)
            _store_pair(groups, long - group, ii + qq, qi - iq)
            _store_pair(groups, group, ii - qq, qi + iq)
        for group in range(long):  # each writes over the unused lanes of the last
            real, imag = _load_pair(groups, group)
            store(planes, i_at * planes.shape[1] + group * wide, real * scale)
            store(planes, q_at * planes.shape[1] + group * wide, imag * scale)
        for index in range(size):
            out[row, index] = complex(planes[0, index], planes[1, index])
    return out


@inner
def _products(vectors: Singles, count: int, weights: Singles, i_at: int, q_at: int, step: int) -> tuple[Lanes, ...]:
    """Over complex lanes and their weights, the sums of I times I, Q times Q, I times Q, and Q times I."""
    ii = qq = iq = qi = spread(np.float32(0))
    for term in range(count):
        real, imag = _load_pair(vectors, term)
        weight_i = spread(weights[np.uint64(i_at + term * step)])
        weight_q = spread(weights[np.uint64(q_at + term * step)])
        ii, qq, iq, qi = ii + real * weight_i, qq + imag * weight_q, iq + real * weight_q, qi + imag * weight_i
    return ii, qq, iq, qi


@inner
def _load_pair(pairs: Singles, index: int) -> tuple[Lanes, Lanes]:
    return load(pairs, index * _PAIR), load(pairs, index * _PAIR + FLOAT_LANES)


@inner
def _store_pair(pairs: Singles, index: int, real: Lanes, imag: Lanes) -> None:
    store(pairs, index * _PAIR, real)
    store(pairs, index * _PAIR + FLOAT_LANES, imag)
