"""Arithmetic for the channel's inner loops, in forms that compile to vector instructions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
CHUNK_SAMPLES = 32
CHUNK_FLOATS = 2 * CHUNK_SAMPLES
TAPS = 36
_LANES = 16
_F = np.float32


def compiled(function: Function) -> Function:
    return cast(Function, njit(cache=True, fastmath=True, nogil=True, error_model="numpy")(function))


def python_or_compiled(function: Function) -> Function:
    """Runs as plain Python, and compiles into any compiled caller."""
    return cast(Function, register_jitable(function))


def inlined(function: Function) -> Function:
    return cast(Function, njit(fastmath=True, error_model="numpy", forceinline=True)(function))


class _Emitter:
    """Writes vector instructions for a chunk. Left to itself, the compiler keeps a chunk's sums in memory."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._builder, self._vector = builder, ir.VectorType(ir.FloatType(), _LANES)
        arrays = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 4))
        self._out, self._source, weights = arrays
        self._at, self._first = values[1], values[3]
        self.terms = builder.extract_value(weights.shape, 1)
        self._weights = builder.gep(weights.data, [builder.mul(values[5], self.terms)])
        self.source_width = builder.extract_value(self._source.shape, signature.args[2].ndim - 1)
        self._sums = [cgutils.alloca_once_value(builder, self._vector(None)) for _ in range(CHUNK_FLOATS // _LANES)]

    def add(self, term: Any, offset: Any) -> None:
        builder = self._builder
        weight = builder.load(builder.gep(self._weights, [term]))
        spread = builder.insert_element(self._vector(None), weight, ir.IntType(32)(0))
        spread = builder.shuffle_vector(spread, spread, ir.VectorType(ir.IntType(32), _LANES)(None))
        for part, total in enumerate(self._sums):
            values = builder.load(self._part(self._source, builder.add(self._first, offset), part), align=4)
            product = builder.fmul(spread, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)

    def finish(self) -> None:
        for part, total in enumerate(self._sums):
            self._builder.store(self._builder.load(total), self._part(self._out, self._at, part), align=4)

    def _part(self, array: Any, offset: Any, part: int) -> Any:
        pointer = self._builder.gep(array.data, [self._builder.add(offset, offset.type(part * _LANES))])
        return self._builder.bitcast(pointer, self._vector.as_pointer())


def _chunk_signature(out: Any, source: Any, weights: Any) -> Any:
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (out, source, weights)):
        raise TypeError("expected contiguous float32 arrays")
    return types.void(out, types.intp, source, types.intp, weights, types.intp)


@intrinsic  # type: ignore[untyped-decorator]
def mix_chunk(_: Any, out: Any, at: Any, source: Any, first: Any, weights: Any, row: Any) -> Any:
    """A chunk of `out.flat[at:]` becomes the sum over k of `weights[row, k] * source[k, first:]`. No bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emitter = _Emitter(context, builder, signature, values)
        with cgutils.for_range(builder, emitter.terms) as loop:
            emitter.add(loop.index, builder.mul(loop.index, emitter.source_width))
        emitter.finish()

    return _chunk_signature(out, source, weights), generate


@intrinsic  # type: ignore[untyped-decorator]
def filter_chunk(_: Any, out: Any, at: Any, source: Any, first: Any, taps: Any, row: Any) -> Any:
    """A chunk of `out[at:]` becomes the sum over k of `taps[row, k] * source[first + 2 * k:]`. No bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emitter, index = _Emitter(context, builder, signature, values), context.get_value_type(types.intp)
        # Taps a whole vector apart read the same vectors, so in this order most loads are shared.
        for tap in sorted(range(TAPS), key=lambda tap: 2 * tap % _LANES):
            emitter.add(index(tap), index(2 * tap))
        emitter.finish()

    return _chunk_signature(out, source, taps), generate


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
