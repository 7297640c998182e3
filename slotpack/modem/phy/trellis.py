"""The convolutional code of constraint length 7 and rate 1/3, and its soft-decision Viterbi decoder."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Bytes, compiled

OUTPUTS = 3
TAIL_BITS = 6
# Keeps any two path metrics within 2^15 of each other, so they may wrap round in 16 bits.
MAX_SOFT_BIT = 500
_GENERATORS = (0o133, 0o171, 0o165)
_STATES = 64
# The outputs for each content of the register, in which the newest bit is the lowest.
_CODE = np.array(
    [[(register & int(f"{taps:07b}"[::-1], 2)).bit_count() & 1 for taps in _GENERATORS] for register in range(128)],
    np.uint8,
)


@compiled
def encode(message: Bytes) -> Bytes:
    """[output, step] for the message's bits, highest first, and a tail of zeros. A last column of zeros follows."""
    steps = 8 * message.size + TAIL_BITS + 1
    bits = np.zeros(TAIL_BITS + steps, np.uint8)
    unpacked = bits[TAIL_BITS:]
    for index in range(message.size):
        for bit in range(8):
            unpacked[8 * index + bit] = message[index] >> (7 - bit) & 1
    coded = np.zeros((OUTPUTS, steps), np.uint8)
    for output in range(OUTPUTS):
        row = coded[output]
        for tap in range(TAIL_BITS + 1):
            if _GENERATORS[output] >> tap & 1:
                delayed = bits[tap:]
                for step in range(steps):
                    row[step] ^= delayed[step]
    return coded


def _emit_step(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """All 32 butterflies of one step as vector instructions, which the compiler does not find in a loop.

    Every generator taps both ends of the register, so a butterfly has one branch metric and its negative.
    """
    half = _STATES // 2
    short, index = ir.IntType(16), ir.IntType(32)
    vector = ir.VectorType(short, half)

    def shuffle(left: Any, right: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(index, len(order)), order))

    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    pointer = builder.bitcast(data, ir.VectorType(short, _STATES).as_pointer())
    metrics = builder.load(pointer, align=2)
    low, high = (shuffle(metrics, metrics, list(range(start, start + half))) for start in (0, half))
    branch = zero = ir.Constant(vector, [0] * half)
    for output, soft in enumerate(arguments[1:]):
        spread = shuffle(builder.insert_element(zero, soft, index(0)), zero, [0] * half)
        signs = ir.Constant(vector, [1 - 2 * int(bit) for bit in _CODE[:_STATES:2, output]])
        branch = builder.add(branch, builder.mul(spread, signs))
    survivors, choices = [], []
    for from_low, from_high in (
        (builder.add(low, branch), builder.sub(high, branch)),
        (builder.sub(low, branch), builder.add(high, branch)),
    ):
        choices.append(builder.icmp_signed("<", builder.sub(from_low, from_high), zero))
        survivors.append(builder.select(choices[-1], from_high, from_low))
    interleaved = [state // 2 + half * (state & 1) for state in range(_STATES)]
    builder.store(shuffle(survivors[0], survivors[1], interleaved), pointer, align=2)
    return builder.bitcast(shuffle(choices[0], choices[1], interleaved), ir.IntType(64))


def _type_step(_context: Any, metrics: Any, first: Any, second: Any, third: Any) -> Any:
    return types.int64(metrics, types.int16, types.int16, types.int16), _emit_step


# Updates the metrics. Bit `state` of the result is the oldest bit of that state's survivor.
_step = intrinsic(_type_step)


@compiled
def decode(soft: NDArray[np.int16]) -> Bytes:
    """The likeliest message. Soft bits are positive for a 0, zero if not sent, and at most MAX_SOFT_BIT in size."""
    steps = soft.size // OUTPUTS
    metrics = np.zeros(_STATES, np.int16)
    metrics[0] = 8000
    choices = np.empty(steps, np.int64)
    for step in range(steps):
        choices[step] = _step(metrics, soft[OUTPUTS * step], soft[OUTPUTS * step + 1], soft[OUTPUTS * step + 2])
    message = np.empty((steps - TAIL_BITS) // 8, np.uint8)
    state = 0
    for index in range(message.size - 1, -1, -1):
        # The bit that leaves the register at a step entered it TAIL_BITS steps before.
        run, byte = choices[8 * index + TAIL_BITS :], 0
        for bit in range(8):
            oldest = run[7 - bit] >> state & 1
            state = state >> 1 | oldest << 5
            byte |= oldest << bit
        message[index] = byte
    return message
