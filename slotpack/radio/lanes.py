"""Vectors of 64 bytes for compiled loops, where the compiler would not find them or keep them in registers.

Lanes add, subtract and multiply one by one, and integer ones also take `max`. A processor with shorter vectors
uses several for each. Arrays must be contiguous, an index counts through all their elements, and no bounds are checked.
"""

import operator
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

LANE_BYTES = 64
FLOAT_LANES = LANE_BYTES // 4
Function = TypeVar("Function", bound=Callable[..., Any])
Lanes = Any  # they exist only in compiled code


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * LANE_BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def named_for(sources: tuple[Path, ...], function: Function) -> Function:
    """numba's cache goes by a function's name, and sees no change in the files that it calls into, or in this one."""
    function.__qualname__ += f"_{_crc_of(sources):08x}"
    return function


@cache
def _crc_of(sources: tuple[Path, ...]) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in (*sources, Path(__file__))))


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(function))


def python_or_compiled(function: Function) -> Function:
    """Runs as plain Python, and compiles into any compiled caller."""
    return cast(Function, register_jitable(function))


def _lanes_in(array: Any) -> _LanesType:
    if array.layout != "C":
        raise TypeError("expected a contiguous array")
    return _LanesType(array.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = context.get_value_type(_lanes_in(signature.args[0]))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return _lanes_in(array)(array, types.intp), emit


@_instruction
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=1)

    return types.void(array, types.intp, _lanes_in(array)), emit


@_instruction
def spread(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        first = builder.insert_element(vector(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))

    return _LanesType(number)(number), emit


@_instruction
def interleaved(_: Any, left: Any, right: Any) -> Any:
    """Two vectors that hold a lane of the left, one of the right, and so on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order, places = ir.VectorType(ir.IntType(32), left.count), np.arange(2 * left.count).reshape(2, -1).T
        halves = [builder.shuffle_vector(*values, order(half.tolist())) for half in places.reshape(2, -1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(left, 2)(left, left), emit


@_instruction
def greater_bits(_: Any, left: Any, right: Any) -> Any:
    """Of signed integers. Bit k is set if lane k is greater on the left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.icmp_signed(">", *values), ir.IntType(left.count))

    return types.Integer.from_bitwidth(left.count, signed=False)(left, left), emit


@_instruction
def add_shared(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Adds to a counter that threads share, in one step, and returns what it held. Earlier writes are seen first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return counters.dtype(counters, types.intp, counters.dtype), emit


@python_or_compiled
def aligned_empty(count: int, dtype: Any) -> np.typing.NDArray[Any]:
    """An array that starts a cache line, since lanes that cross one take twice as long to move."""
    room = np.empty(count + LANE_BYTES, dtype)
    skipped = -np.int64(room.ctypes.data) % LANE_BYTES // room.itemsize
    return room[skipped : skipped + count]


def _define(function: Callable[..., Any], on_integers: Callable[..., Any], on_floats: Any = None) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return left if isinstance(left, _LanesType) and left == right else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Float):
            return on_floats(builder, *values, flags=["contract"])  # a product and a sum may become one instruction
        return on_integers(builder, *values)

    type_callable(function)(lambda _: result_type)
    lower_builtin(function, _LanesType, _LanesType)(emit)


_define(operator.add, ir.IRBuilder.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define(max, lambda builder, left, right: builder.select(builder.icmp_signed(">", left, right), left, right))
