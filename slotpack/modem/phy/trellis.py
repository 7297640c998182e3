"""The convolutional code of constraint length 7 and rate 1/3, and its soft-decision Viterbi decoder."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Bytes, compiled

OUTPUTS = 3
TAIL_BITS = 6
# Keeps any two path metrics within 2^15 of each other, so they may wrap round in 16 bits.
MAX_SOFT_BIT = 500
_GENERATORS = (0o133, 0o171, 0o165)
_STATES = 64
_HEAD_START = 8000  # of state 0, in which the encoder begins
# The outputs for each content of the register, in which the newest bit is the lowest.
_CODE = np.array(
    [[(register & int(f"{taps:07b}"[::-1], 2)).bit_count() & 1 for taps in _GENERATORS] for register in range(128)],
    np.uint8,
)
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)


@compiled
def encode(message: Bytes) -> Bytes:
    """[output, step] for the message's bits, highest first, and a tail of zeros. A last column of zeros follows."""
    steps = 8 * message.size + TAIL_BITS + 1
    bits = np.zeros(8 + steps, np.uint8)[8 - TAIL_BITS :]  # so that the message starts on a whole word
    unpacked = bits[TAIL_BITS : TAIL_BITS + 8 * message.size].view(np.uint64)
    for index in range(message.size):
        unpacked[index] = _BITS_OF_BYTE[message[index]]
    coded = np.zeros((OUTPUTS, steps), np.uint8)
    for output in range(OUTPUTS):
        row = coded[output]
        for tap in range(TAIL_BITS + 1):
            if _GENERATORS[output] >> tap & 1:
                delayed = bits[tap:]
                for step in range(steps):
                    row[step] ^= delayed[step]
    return coded


def _emit_forward_pass(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """All 32 butterflies of each step as vector instructions, with the metrics in registers throughout.

    Every generator taps both ends of the register, so a butterfly has one branch metric and its negative.
    """
    half = _STATES // 2
    index = ir.IntType(32)
    vector = ir.VectorType(ir.IntType(16), half)
    zero = ir.Constant(vector, [0] * half)

    def shuffle(left: Any, right: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(index, half), order))

    def element(array: Any, step: Any, width: int, column: int) -> Any:
        return builder.gep(array.data, [builder.add(builder.mul(step, step.type(width)), step.type(column))])

    soft, choices = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(2))
    metrics = [cgutils.alloca_once_value(builder, start) for start in (vector([_HEAD_START] + [0] * (half - 1)), zero)]
    interleaved = [state // 2 + half * (state & 1) for state in range(_STATES)]
    with cgutils.for_range(builder, builder.extract_value(choices.shape, 0)) as loop:
        branch = zero
        for output in range(OUTPUTS):
            value = builder.load(element(soft, loop.index, OUTPUTS, output))
            spread = shuffle(builder.insert_element(zero, value, index(0)), zero, [0] * half)
            signs = vector([1 - 2 * int(bit) for bit in _CODE[:_STATES:2, output]])
            branch = builder.add(branch, builder.mul(spread, signs))
        (low, high), survivors = map(builder.load, metrics), []
        for newest_bit, (on_low, on_high) in enumerate(((builder.add, builder.sub), (builder.sub, builder.add))):
            from_high = on_high(high, branch)
            advantage = builder.sub(on_low(low, branch), from_high)
            high_wins = builder.icmp_signed("<", advantage, zero)
            survivors.append(builder.add(from_high, builder.select(high_wins, zero, advantage)))
            builder.store(builder.bitcast(high_wins, index), element(choices, loop.index, 2, newest_bit))
        builder.store(shuffle(survivors[0], survivors[1], interleaved[:half]), metrics[0])
        builder.store(shuffle(survivors[0], survivors[1], interleaved[half:]), metrics[1])


def _type_forward_pass(_context: Any, soft: Any, choices: Any) -> Any:
    return types.void(types.int16[::1], types.uint32[:, ::1]), _emit_forward_pass


# Bit `state // 2` of `choices[step, state % 2]` becomes the oldest bit of that state's survivor.
_forward_pass = intrinsic(_type_forward_pass)


@compiled
def decode(soft: NDArray[np.int16]) -> Bytes:
    """The likeliest message. Soft bits are positive for a 0, zero if not sent, and at most MAX_SOFT_BIT in size."""
    steps = soft.size // OUTPUTS
    choices = np.empty((steps, 2), np.uint32)
    _forward_pass(soft, choices)
    words = choices.reshape(-1).view(np.int64)
    message = np.empty((steps - TAIL_BITS) // 8, np.uint8)
    place = 0  # of the state's bit in a word: the state, rotated right by one
    for index in range(message.size - 1, -1, -1):
        # The bit that leaves the register at a step entered it TAIL_BITS steps before.
        run, byte = words[8 * index + TAIL_BITS :], 0
        for bit in range(8):
            oldest = run[7 - bit] >> place & 1
            place = (place & 1) << 5 | (place & 31) >> 1 | oldest << 4
            byte |= oldest << bit
        message[index] = byte
    return message
