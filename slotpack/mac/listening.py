"""What receivers hear on the ideal air: the inner loop of a study."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slotpack.mac.jit import compiled_as, jitable
from slotpack.mac.rates import Floats

_LANES = 8


def _type_weigh_columns(_: Any, weights: Any, rows: Any, first: Any, out: Any) -> Any:
    """`out[first : first + _LANES] = weights @ rows[:, first : first + _LANES]`, for compiled code only.

    Numba would vectorise along the sum, which changes its rounding with the processor, or not at all.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, column = ir.VectorType(ir.DoubleType(), _LANES), arguments[2]
        scale, table, result = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1, 3)
        )
        height, width = cgutils.unpack_tuple(builder, table.shape)
        total = cgutils.alloca_once_value(builder, vector([0.0] * _LANES))

        def lanes_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        with cgutils.for_range(builder, height) as loop:
            weight, spread = builder.load(builder.gep(scale.data, [loop.index])), vector(ir.Undefined)
            for lane in range(_LANES):
                spread = builder.insert_element(spread, weight, ir.IntType(32)(lane))
            row = builder.load(lanes_at(table, builder.add(builder.mul(loop.index, width), column)), align=8)
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, row)), total)
        builder.store(builder.load(total), lanes_at(result, column), align=8)

    line, matrix = types.Array(types.float64, 1, "C"), types.Array(types.float64, 2, "C")
    return types.void(line, matrix, types.intp, line), generate


_weigh_columns = intrinsic(_type_weigh_columns)


@jitable
def _add_up(cross_gain: Floats, power: Floats, heard: Floats) -> None:
    in_vectors = heard.size - heard.size % _LANES
    for slot in range(0, in_vectors, _LANES):
        _weigh_columns(cross_gain, power, slot, heard)
    for slot in range(in_vectors, heard.size):
        level = 0.0
        for other in range(cross_gain.size):
            level += cross_gain[other] * power[other, slot]
        heard[slot] = level


def _listen_in_loops(cross_gain: Floats, power: Floats, heard: Floats) -> None:
    _add_up(cross_gain, power, heard)
    for slot in range(heard.size):
        heard[slot] += 1.0


@compiled_as(_listen_in_loops)
def listen(cross_gain: Floats, power: Floats, heard: Floats) -> None:
    """One receiver's levels, summed afresh: a running total would keep the rounding of a strong signal that left."""
    heard[:] = (cross_gain[:, None] * power).cumsum(axis=0)[-1] + 1.0  # `sum` would choose its own order


def _superpose_in_loops(gain: Floats, sent: Floats, heard: Floats) -> None:
    for listener in range(len(heard)):
        _add_up(gain[listener], sent, heard[listener])


@compiled_as(_superpose_in_loops)
def superpose(gain: Floats, sent: Floats, heard: Floats) -> None:
    """`heard[:] = gain @ sent`, summed in the senders' order, so that Python and compiled code round alike."""
    heard[:] = 0.0
    for sender in range(len(sent)):
        heard += gain[:, sender, None] * sent[sender]
