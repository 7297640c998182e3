"""The convolutional code of constraint length 7 and rate 1/3, and its soft-decision Viterbi decoder.

The decoder cuts a codeword into segments and works on all at once, one in each lane of a vector. Each starts `overlap`
steps early and ends as many late, by when its survivors have joined those that one pass over the whole would find.
"""

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Bytes, Indices, inlined, inner
from slotpack.radio.lanes import LANE_BYTES, Lanes, aligned_empty, greater_bits, load, spread, store

Shorts = NDArray[np.int16]
Words = NDArray[np.uint32]
_ThreeBits = tuple[np.uint32, np.uint32, np.uint32]
OUTPUTS = 3
TAIL_BITS = 6
# Keeps every path metric within 2^15 of state 0's.
MAX_SOFT_BIT = 500
MAX_OVERLAP_STEPS = 256  # as far as the lanes beside the first and the last reach
_GENERATORS = (0o133, 0o171, 0o165)
_STATES, _BUTTERFLIES, _PATTERNS = 64, 32, 2**OUTPUTS
_SEGMENTS = LANE_BYTES // 2
_LOWEST_BITS = 0x01010101
_HEAD_START = 12000  # of state 0, in which the encoder begins
# The outputs, one in each bit, when a zero enters each of the lower states. A state's newest bit is its lowest.
_PATTERN_OF = np.array(
    [
        sum(((2 * state & int(f"{taps:07b}"[::-1], 2)).bit_count() & 1) << bit for bit, taps in enumerate(_GENERATORS))
        for state in range(_BUTTERFLIES)
    ]
)


def encode(bits: NDArray[np.integer]) -> Bytes:
    """[..., step, output] for rows of bits that enter an encoder in state 0. For building tables, so not compiled."""
    padded = np.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(TAIL_BITS, 0)])
    registers = np.lib.stride_tricks.sliding_window_view(padded, TAIL_BITS + 1, axis=-1)  # the oldest bit first
    taps = np.array(_GENERATORS) >> np.arange(TAIL_BITS + 1)[:, None] & 1
    return np.asarray(registers @ taps % 2, np.uint8)


def soft_places(steps: int) -> tuple[Indices, int]:
    """Where `decode` wants each soft bit, as [step, output], and the size of the array that holds them."""
    segment, row = np.divmod(np.arange(steps), _segment_steps(steps))
    places = _SEGMENTS + (OUTPUTS * row[:, None] + np.arange(OUTPUTS)) * _SEGMENTS + segment[:, None]
    return places, (OUTPUTS * _segment_steps(steps) + 2) * _SEGMENTS


@inner
def _segment_steps(steps: int) -> int:
    """Whole bytes."""
    return (steps + 8 * _SEGMENTS - 1) // (8 * _SEGMENTS) * 8


@inner
def decode(soft: Shorts, steps: int, overlap: int) -> Bytes:
    """The likeliest message. Soft bits are positive for a 0, zero if not sent, and at most MAX_SOFT_BIT in size."""
    length = _segment_steps(steps)
    choices, best_states = _forward_pass(soft, length, min(overlap + overlap % 2, MAX_OVERLAP_STEPS))
    newest = _trace_back(choices, best_states, steps, length)
    message = np.empty((_SEGMENTS, length // 8), np.uint8)
    for index in range(length // 8):
        for segment in range(8):  # and those 8, 16 and 24 after it, each in its own byte of the word
            four_bytes = np.int64(0)
            for bit in range(8):
                four_bytes = four_bytes << 1 | np.int64(newest[np.uint64(8 * index + bit)]) >> segment & _LOWEST_BITS
            for byte in range(4):
                message[segment + 8 * byte, index] = four_bytes >> 8 * byte
    return message.reshape(-1)[: (steps - TAIL_BITS) // 8]


@inner
def _trace_back(choices: Words, last: Words, steps: int, length: int) -> Words:
    """For each row, the bit that entered the encoder there. As in `choices`, a word has a bit for each segment."""
    rows, words = len(choices), choices.reshape(-1)
    entered, going_on = np.empty(rows, np.uint32), np.full(rows, 2**_SEGMENTS - 1, np.uint32)
    for segment in range(_SEGMENTS):
        if 0 <= steps - 1 - segment * length < rows:  # there the tail has left the encoder in state 0
            going_on[steps - 1 - segment * length] ^= 1 << segment
    candidates = np.empty(8, np.uint32)
    older, newer = (last[5], last[4], last[3]), (last[2], last[1], last[0])  # the state's bits, oldest first
    for row in range(rows - 1, -1, -1):
        older, newer = _masked(older, going_on[row]), _masked(newer, going_on[row])
        for index in range(8):
            candidates[index] = _one_of_eight(older, words, row * _STATES + index, 8)
        entered[row], before = newer[2], _one_of_eight(newer, candidates, 0, 1)
        older, newer = (before, older[0], older[1]), (older[2], newer[0], newer[1])
    return entered


@inner
def _masked(bits: _ThreeBits, mask: np.uint32) -> _ThreeBits:
    return np.uint32(bits[0] & mask), np.uint32(bits[1] & mask), np.uint32(bits[2] & mask)


@inner
def _one_of_eight(number: _ThreeBits, words: Words, first: int, stride: int) -> np.uint32:
    """For each segment, its bit of the word that it has the number of."""
    high, middle, low = number

    def one_of_two(place: int) -> np.uint32:
        return _select(low, words[np.uint64(first + place * stride)], words[np.uint64(first + (place + 1) * stride)])

    return _select(high, _select(middle, one_of_two(0), one_of_two(2)), _select(middle, one_of_two(4), one_of_two(6)))


@inner
def _select(ones: np.uint32, where_zero: np.uint32, where_one: np.uint32) -> np.uint32:
    return np.uint32(where_zero & ~ones | where_one & ones)


@inner
def _forward_pass(soft: Shorts, length: int, overlap: int) -> tuple[Words, Words]:
    """The choices, and each segment's best state at the end.

    Choices go by [row, state], from each segment's first step. A segment's bit is the oldest of that state's survivor.
    Storing the metrics takes longer than working them out, so they stay in registers for two rows at a time.
    """
    choices = np.empty((length + overlap) * _STATES, np.uint32)
    room = aligned_empty(2 * (_STATES + _PATTERNS) * _SEGMENTS, np.int16)
    metrics, branches = room[: 2 * _STATES * _SEGMENTS], room[2 * _STATES * _SEGMENTS :]
    old, new, quarter = 0, _STATES * _SEGMENTS, _STATES // 4 * _SEGMENTS
    metrics[:new] = 0
    for row in range(-overlap, length + overlap, 2):
        # A segment reads its neighbours' soft bits from the lanes beside it. What lies beyond the ends does no harm.
        neighbour, own_row = divmod(row, length)
        if own_row == 0 and 0 <= -neighbour < _SEGMENTS:
            for state in range(_STATES):
                metrics[old + state * _SEGMENTS - neighbour] = -_HEAD_START if state else 0
        first, zero = _SEGMENTS + own_row * OUTPUTS * _SEGMENTS + neighbour, spread(np.int16(0))
        _fill_branches(branches, 0, soft, first, zero - load(metrics, old))  # which keeps the metrics small
        _fill_branches(branches, 1, soft, first + OUTPUTS * _SEGMENTS, zero)
        at = max(row, 0) * _STATES
        for state in range(_STATES // 4):
            source, target = old + state * _SEGMENTS, new + 4 * state * _SEGMENTS
            low, high = load(metrics, source), load(metrics, source + 2 * quarter)
            lows = _butterfly(low, high, state, branches, 0, choices, at)
            low, high = load(metrics, source + quarter), load(metrics, source + 3 * quarter)
            highs = _butterfly(low, high, state + _STATES // 4, branches, 0, choices, at)
            for bit in range(2):
                even, odd = _butterfly(lows[bit], highs[bit], 2 * state + bit, branches, 1, choices, at)
                store(metrics, target + 2 * bit * _SEGMENTS, even)
                store(metrics, target + (2 * bit + 1) * _SEGMENTS, odd)
        old, new = new, old
    return choices.reshape(-1, _STATES), _best_states(metrics[old:])


@inner
def _best_states(metrics: Shorts) -> Words:
    """A word for each bit of the state, lowest first. Tracing back from any other state needs a longer overlap."""
    bits, best = np.zeros(TAIL_BITS, np.uint32), load(metrics, 0)
    for state in range(1, _STATES):
        metric = load(metrics, state * _SEGMENTS)
        better, best = greater_bits(metric, best), max(metric, best)
        for bit in range(TAIL_BITS):
            bits[bit] = bits[bit] | better if state >> bit & 1 else bits[bit] & ~better
    return bits


@inlined
def _fill_branches(branches: Shorts, step: int, soft: Shorts, first: int, common: Lanes) -> None:
    """What each pattern of outputs adds to a path, in the first or second of two steps."""
    for pattern in range(_PATTERNS):
        branch = common
        for output in range(OUTPUTS):
            value = load(soft, first + output * _SEGMENTS)
            branch = branch - value if pattern >> output & 1 else branch + value
        store(branches, (step * _PATTERNS + pattern) * _SEGMENTS, branch)


@inlined
def _butterfly(
    low: Lanes, high: Lanes, state: int, branches: Shorts, step: int, choices: Words, at: int
) -> tuple[Lanes, Lanes]:
    """From the metrics of `state` and the state 32 above it, those of the two that follow. Notes who won each.

    Every generator taps both ends of the register, so the four branches have one pattern and its opposite.
    """
    same = load(branches, (step * _PATTERNS + _PATTERN_OF[state]) * _SEGMENTS)
    opposite = load(branches, (step * _PATTERNS + _PATTERNS - 1 - _PATTERN_OF[state]) * _SEGMENTS)
    choices[np.uint64(at + step * _STATES + 2 * state)] = greater_bits(high + opposite, low + same)
    choices[np.uint64(at + step * _STATES + 2 * state + 1)] = greater_bits(high + same, low + opposite)
    return max(high + opposite, low + same), max(high + same, low + opposite)
