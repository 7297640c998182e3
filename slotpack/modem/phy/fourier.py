"""Fourier transforms of OFDM symbols, for compiled code, which cannot call scipy's.

A length is split in two factors, and each is a small dense transform with its outputs in the lanes of a vector.
Inputs n and -n have conjugate weights, so they are folded: their sum meets the cosine and their difference the sine.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Singles, inlined, inner
from slotpack.radio.lanes import FLOAT_LANES, Lanes, aligned_empty, interleaved, load, spread, store

_PAIR = 2 * FLOAT_LANES  # complex lanes are held as their I, and then their Q
_FOLDED_FLOATS = 3 * FLOAT_LANES  # room for the I and Q of each column; a fixed stride keeps addresses simple


class FourierPlan(NamedTuple):
    first: Singles  # [folded input, I or Q, output]
    twiddles: Singles  # [input of the second, I or Q, output of the first]
    second: Singles  # [output up to the middle, folded input, I or Q]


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

    def folded_roots(outputs: int, period: int) -> Complexes:
        weights = roots(period // 2 + 1, outputs, period)
        weights[2 * np.arange(len(weights)) % period == 0] /= 2  # these are folded onto themselves
        return weights

    long = size // wide
    if not FLOAT_LANES <= 2 * long <= _FOLDED_FLOATS:
        raise ValueError(f"a transform of {size} points has no factors that fit the vectors")
    second = np.ascontiguousarray(folded_roots(long // 2 + 1, long).T, np.complex64)[..., None].view(np.float32)
    return FourierPlan(in_lanes(folded_roots(wide, wide)), in_lanes(roots(long, wide, size)), second)


@inner
def transformed(rows: Cells, plan: FourierPlan, inverse: bool) -> Cells:
    """Each row's FFT, or its inverse, scaled as NumPy's are."""
    first, twiddles, second = plan
    size, long = rows.shape[1], len(twiddles)
    wide, inputs = size // long, rows.reshape(-1).view(np.float32)
    out, folded = np.empty(inputs.size + _PAIR, np.float32), aligned_empty(2 * len(first) * _FOLDED_FLOATS, np.float32)
    middle, groups = aligned_empty((long + 2) * _PAIR, np.float32), aligned_empty((long + 1) * _PAIR, np.float32)
    # The inverse has the conjugate weights.
    sign, scale = spread(np.float32(-1 if inverse else 1)), spread(np.float32(1 / size if inverse else 1))
    for row in range(len(rows)):
        _fold(folded, inputs, 2 * row * size, wide, 2 * long)
        for column in range(long // 2 + 1):
            real, imag = _first_stage(first, twiddles, folded, column, sign)
            other_real, other_imag = real, imag  # the first column and the middle one are their own mirror images
            if 0 < 2 * column < long:
                other_real, other_imag = _first_stage(first, twiddles, folded, long - column, sign)
            _store_pair(middle, 2 * column, real + other_real, imag + other_imag)
            _store_pair(middle, 2 * column + 1, real - other_real, imag - other_imag)
        for group in range(len(second)):  # its mirror image has the conjugate weights
            sum_i = sum_q = difference_i = difference_q = spread(np.float32(0))
            for term in range(len(second)):
                cosine, sine = spread(second[group, term, 0]), spread(second[group, term, 1])
                real, imag = _load_pair(middle, 2 * term)
                sum_i, sum_q = sum_i + real * cosine, sum_q + imag * cosine
                real, imag = _load_pair(middle, 2 * term + 1)
                difference_i, difference_q = difference_i + real * sine, difference_q + imag * sine
            difference_i, difference_q = sign * difference_i, sign * difference_q
            _store_pair(groups, long - group, sum_i + difference_q, sum_q - difference_i)
            _store_pair(groups, group, sum_i - difference_q, sum_q + difference_i)
        for group in range(long):  # each writes over the unused lanes of the last
            real, imag = _load_pair(groups, group)
            lower, upper = interleaved(real * scale, imag * scale)
            store(out, 2 * (row * size + group * wide), lower)
            store(out, 2 * (row * size + group * wide) + FLOAT_LANES, upper)
    return out[: inputs.size].view(np.complex64).reshape(rows.shape)


@inlined
def _fold(folded: Singles, inputs: Singles, start: int, wide: int, row_floats: int) -> None:
    """For each input of the first transform up to the middle, a row of sums and a row of differences."""
    for term in range(wide // 2 + 1):
        own, mirrored = start + term * row_floats, start + (wide - term if term else 0) * row_floats
        for part in range(0, _FOLDED_FLOATS, FLOAT_LANES):
            if part < row_floats:
                at = min(part, row_floats - FLOAT_LANES)  # the last vector overlaps the one before, not the next row
                one, other = load(inputs, own + at), load(inputs, mirrored + at)
                store(folded, 2 * term * _FOLDED_FLOATS + at, one + other)
                store(folded, (2 * term + 1) * _FOLDED_FLOATS + at, one - other)


@inlined
def _first_stage(weights: Singles, twiddles: Singles, folded: Singles, column: int, sign: Lanes) -> tuple[Lanes, Lanes]:
    """A column's transform, times its twiddles."""
    sum_i = sum_q = difference_i = difference_q = spread(np.float32(0))
    for term in range(len(weights)):
        (cosine, sine), at = _load_pair(weights, term), 2 * (term * _FOLDED_FLOATS + column)
        sum_i = sum_i + spread(folded[np.uint64(at)]) * cosine
        sum_q = sum_q + spread(folded[np.uint64(at + 1)]) * cosine
        difference_i = difference_i + spread(folded[np.uint64(at + _FOLDED_FLOATS)]) * sine
        difference_q = difference_q + spread(folded[np.uint64(at + _FOLDED_FLOATS + 1)]) * sine
    real, imag = sum_i - sign * difference_q, sum_q + sign * difference_i
    cosine, sine = _load_pair(twiddles, column)
    sine = sign * sine
    return real * cosine - imag * sine, real * sine + imag * cosine


@inner
def _load_pair(pairs: Singles, index: int) -> tuple[Lanes, Lanes]:
    return load(pairs, index * _PAIR), load(pairs, index * _PAIR + FLOAT_LANES)


@inner
def _store_pair(pairs: Singles, index: int, real: Lanes, imag: Lanes) -> None:
    store(pairs, index * _PAIR, real)
    store(pairs, index * _PAIR + FLOAT_LANES, imag)
