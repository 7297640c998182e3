"""Logarithms from plain arithmetic. Unlike the library's, a loop of them compiles to vector instructions."""

import math
from typing import Any

import numpy as np

from slotpack.mac.jit import compiled_as, jitable
from slotpack.mac.rates import Floats

LEAST_LEVEL, DB_PER_NEPER = 1e-300, 10 / math.log(10)
ROUGH_RATE_ERROR = 1e-3  # as a share of the rate
_MANTISSA_BITS, _SINGLE_MANTISSA_BITS = 52, 23
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_BITS_OF_SINGLE_ONE = int(np.float32(1).view(np.int32))
# The cubic nearest to log2(1 + x) / x, from 0 to 1.
_CUBIC = tuple(np.float32(term) for term in (1.44206798, -0.70077810, 0.36401877, -0.10565924))


@jitable
def _decibels_by_series(level: Any) -> Any:
    """Of a positive number, or in plain Python also of an array. It is right to 1e-12 dB."""
    bits = np.float64(level).view(np.int64)
    octaves = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (octaves << _MANTISSA_BITS)).view(np.float64)  # from 0.707 to 1.414
    tanh = (mantissa - 1) / (mantissa + 1)  # of half its logarithm
    square, series = tanh * tanh, 1 / 15
    for odd in range(13, 0, -2):
        series = series * square + 1 / odd
    return octaves * (DB_PER_NEPER * math.log(2.0)) + 2 * DB_PER_NEPER * tanh * series


def _fill_decibels_in_loops(level: Floats, level_db: Floats) -> None:
    levels, places = level.flat, level_db.flat
    for place in range(level.size):
        places[place] = _decibels_by_series(levels[place] if levels[place] > LEAST_LEVEL else LEAST_LEVEL)


@compiled_as(_fill_decibels_in_loops)
def fill_decibels(level: Floats, level_db: Floats) -> None:
    level_db[:] = _decibels_by_series(np.fmax(level, LEAST_LEVEL))


@jitable
def rough_shannon_rate(sinr: np.float32) -> np.float32:
    """log2(1 + sinr) in single precision, to within ROUGH_RATE_ERROR."""
    one = np.float32(1)
    bits = np.float32(one + sinr).view(np.int32)
    octaves = np.int32(np.int32(bits - _BITS_OF_SINGLE_ONE) >> _SINGLE_MANTISSA_BITS)
    mantissa = np.int32(bits - (octaves << _SINGLE_MANTISSA_BITS)).view(np.float32)  # from 1 to 2
    x = mantissa - one if octaves else sinr  # adding 1 rounds a faint signal away
    return np.float32(np.float32(octaves) + x * (_CUBIC[0] + x * (_CUBIC[1] + x * (_CUBIC[2] + x * _CUBIC[3]))))
