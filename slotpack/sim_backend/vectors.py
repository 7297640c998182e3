"""Arithmetic for the channel's inner loops, in forms that compile to vector instructions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
CHUNK_SAMPLES = 32
CHUNK_FLOATS = 2 * CHUNK_SAMPLES
_F = np.float32


def compiled(function: Function) -> Function:
    return cast(Function, njit(cache=True, fastmath=True, nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    return cast(Function, njit(fastmath=True, error_model="numpy", forceinline=True)(function))


@intrinsic  # type: ignore[untyped-decorator]
def weighted_sum(_: Any, out: Any, at: Any, source: Any, first: Any, stride: Any, weights: Any, row: Any) -> Any:
    """One chunk of `out.flat[at:]` becomes the sum over k of `weights[row, k] * source.flat[first + k * stride:]`.

    Arrays are contiguous float32, and nothing is checked. Left to itself, the compiler keeps the sum in memory.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, data, table = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 5))
        vector, lanes = ir.VectorType(ir.FloatType(), CHUNK_FLOATS), ir.VectorType(ir.IntType(32), CHUNK_FLOATS)

        def chunk(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector(None))
        terms = builder.extract_value(table.shape, 1)
        with cgutils.for_range(builder, terms) as loop:
            weight = builder.load(builder.gep(table.data, [builder.add(builder.mul(values[6], terms), loop.index)]))
            spread = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
            spread = builder.shuffle_vector(spread, spread, lanes(None))
            term = builder.load(chunk(data, builder.add(values[3], builder.mul(loop.index, values[4]))), align=4)
            product = builder.fmul(spread, term, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), chunk(target, values[1]), align=4)

    if all(array.dtype == types.float32 and array.layout == "C" for array in (out, source, weights)):
        return types.void(out, types.intp, source, types.intp, types.intp, weights, types.intp), generate
    return None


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
