"""What receivers hear on the ideal air: the inner loop of a study."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slotpack.mac.jit import compiled_as, jitable
from slotpack.mac.rates import Floats

_INDEX = ir.IntType(32)


def column_weigher(lanes: int) -> Any:
    """For compiled code only. `weigh(weights, rows, first, out)` returns the largest of what it writes:
    `out[first : first + lanes] = weights @ rows[:, first : first + lanes]`.

    Numba would vectorise along the sum, which changes its rounding with the processor, or not at all.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number, bits = context.get_value_type(signature.return_type), signature.return_type.bitwidth
        vector, column = ir.VectorType(number, lanes), arguments[2]
        scale, table, result = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1, 3)
        )
        height, width = cgutils.unpack_tuple(builder, table.shape)
        total = cgutils.alloca_once_value(builder, vector([0.0] * lanes))

        def lanes_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        with cgutils.for_range(builder, height) as loop:
            weight, zeros = builder.load(builder.gep(scale.data, [loop.index])), ir.VectorType(_INDEX, lanes)(None)
            spread = builder.insert_element(vector(ir.Undefined), weight, _INDEX(0))
            spread = builder.shuffle_vector(spread, spread, zeros)
            row = builder.load(lanes_at(table, builder.add(builder.mul(loop.index, width), column)), align=bits // 8)
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, row)), total)
        builder.store(builder.load(total), lanes_at(result, column), align=bits // 8)
        name = f"llvm.vector.reduce.fmax.v{lanes}f{bits}"
        largest = cgutils.get_or_insert_function(builder.module, ir.FunctionType(number, [vector]), name)
        return builder.call(largest, [builder.load(total)], fastmath=["nnan"])

    def weigh(_: Any, weights: Any, rows: Any, first: Any, out: Any) -> Any:
        line, matrix = types.Array(rows.dtype, 1, "C"), types.Array(rows.dtype, 2, "C")
        return rows.dtype(line, matrix, types.intp, line), generate

    return intrinsic(weigh)


_weigh_16, _weigh_8 = column_weigher(16), column_weigher(8)


@jitable
def _add_up(cross_gain: Floats, power: Floats, heard: Floats) -> None:
    in_sixteens, in_eights = heard.size - heard.size % 16, heard.size - heard.size % 8
    for slot in range(0, in_sixteens, 16):
        _weigh_16(cross_gain, power, slot, heard)
    if in_sixteens < in_eights:
        _weigh_8(cross_gain, power, in_sixteens, heard)
    for slot in range(in_eights, heard.size):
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
