"""Arithmetic for the channel's inner loops, in forms that compile to vector instructions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from slotpack.radio.lanes import FLOAT_LANES, Lanes, load, named_for, spread, store

Function = TypeVar("Function", bound=Callable[..., Any])
Components = np.typing.NDArray[np.float32]
_Chunk = tuple[Lanes, Lanes, Lanes, Lanes]
CHUNK_SAMPLES = 32
CHUNK_FLOATS = 2 * CHUNK_SAMPLES
TAPS = 36
_TAPS_APART = FLOAT_LANES // 2
_F = np.float32
_OPTIONS = {"fastmath": True, "error_model": "numpy"}
_SOURCES = (Path(__file__), Path(__file__).with_name("propagation.py"))


def compiled(function: Function) -> Function:
    """It keeps the interpreter's lock, which takes longer to hand over and get back than a short loop does to run."""
    return cast(Function, njit(cache=True, **_OPTIONS)(named_for(_SOURCES, function)))


def compiled_for_threads(function: Function) -> Function:
    """For a long loop that several threads run at once, as a run's two or a study's do."""
    return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(named_for(_SOURCES, function)))


def inlined(function: Function) -> Function:
    return cast(Function, njit(forceinline=True, **_OPTIONS)(function))


@inlined
def mix_chunk(out: Components, at: int, rows: Components, first: int, weights: Components, row: int) -> None:
    """A chunk of `out[at:]` becomes the sum over k of `weights[row, k] * rows[k, first:]`. No bounds check."""
    one = two = three = four = spread(_F(0))
    for term in range(weights.shape[1]):
        weight, start = spread(weights[row, term]), first + term * rows.shape[1]
        one, two = one + weight * load(rows, start), two + weight * load(rows, start + FLOAT_LANES)
        three = three + weight * load(rows, start + 2 * FLOAT_LANES)
        four = four + weight * load(rows, start + 3 * FLOAT_LANES)
    _store_chunk(out, at, (one, two, three, four))


@inlined
def filter_chunk(out: Components, at: int, source: Components, first: int, taps: Components, row: int) -> None:
    """A chunk of `out[at:]` becomes the sum over k of `taps[row, k] * source[first + 2 * k:]`. No bounds check."""
    zero = spread(_F(0))
    sums = zero, zero, zero, zero
    # Counted from the array, since loops of a known length would be unrolled and overflow the registers.
    longer_sets = taps.shape[1] % _TAPS_APART
    for tap in range(longer_sets):
        sums = _add_taps(sums, source, first + 2 * tap, taps, row, tap, TAPS // _TAPS_APART + 1)
    for tap in range(longer_sets, _TAPS_APART):
        sums = _add_taps(sums, source, first + 2 * tap, taps, row, tap, TAPS // _TAPS_APART)
    _store_chunk(out, at, sums)


@inlined
def _add_taps(
    sums: _Chunk, source: Components, first: int, taps: Components, row: int, first_tap: int, count: int
) -> _Chunk:
    """Taps a whole vector apart read the same vectors, so each is loaded once for all of them."""
    one, two, three, four = sums
    newest = second = third = oldest = spread(_F(0))  # the taps that the vector meets in the four sums
    for vector in range(count + 3):
        values = load(source, first + vector * FLOAT_LANES)
        second, third, oldest = newest, second, third
        if vector < count:
            newest = spread(taps[np.uint64(row), np.uint64(first_tap + vector * _TAPS_APART)])
            one = one + newest * values
        if 1 <= vector < count + 1:
            two = two + second * values
        if 2 <= vector < count + 2:
            three = three + third * values
        if vector >= 3:
            four = four + oldest * values
    return one, two, three, four


@inlined
def _store_chunk(out: Components, at: int, chunk: _Chunk) -> None:
    for part in range(4):
        store(out, at + part * FLOAT_LANES, chunk[part])


@inlined
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine to within 2e-5, from series for half the angle."""
    half = (turns - np.floor(turns + _F(0.5))) * _F(np.pi)
    square = half * half
    sine = _F(1 / 120) + square * (_F(-1 / 5040) + square * _F(1 / 362880))
    sine = half * (_F(1) + square * (_F(-1 / 6) + square * sine))
    cosine = _F(-1 / 720) + square * (_F(1 / 40320) + square * _F(-1 / 3628800))
    cosine = _F(1) + square * (_F(-1 / 2) + square * (_F(1 / 24) + square * cosine))
    return _F(1) - _F(2) * sine * sine, _F(2) * sine * cosine


@inlined
def logarithm(value: np.float32) -> np.float32:
    """The natural logarithm of a positive number, to within 2e-6."""
    bits = _F(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between 0.707 and 1.414
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - _F(1)) / (mantissa + _F(1))
    square = ratio * ratio
    series = ratio * (_F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7))))
    return _F(_F(exponent) * _F(0.6931471805599453) + series)


@inlined
def random_bits(key: np.uint64, index: int) -> np.uint64:
    """Output `index` of the SplitMix64 generator, which needs none of the earlier ones."""
    bits = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def complex_normal(bits: np.uint64, deviation: np.float32) -> tuple[np.float32, np.float32]:
    """I and Q of a Gaussian number whose power is `deviation` squared, by the Box-Muller method."""
    uniform = (_F(np.int32(bits >> np.uint64(33))) + _F(0.5)) * _F(2.0**-31)
    radius = deviation * np.sqrt(abs(logarithm(uniform)))
    cosine, sine = phasor(_F(np.int32(bits & np.uint64(0xFFFFFF))) * _F(2.0**-24))
    return radius * cosine, radius * sine
