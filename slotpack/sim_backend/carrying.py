"""Carries a stretch of the air from the DACs to the antennas in one compiled call, a piece at a time.

A piece depends on no other and fits the processor's cache. Two threads can share the pieces, and get the same samples
to the bit as one would.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.lanes import add_shared, aligned_empty
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.propagation import INTERPOLATOR, add_noise, mix, quarter_turn, resample, turn
from slotpack.sim_backend.vectors import CHUNK_FLOATS, CHUNK_SAMPLES, Components, compiled_for_threads, inlined

_PIECE_CHUNKS = 48
# A receiver's chunk that starts in a piece reads this far before and after the piece.
_CHUNKS_BEFORE, _CHUNKS_AFTER = 1, 2
# Below this many chunks, over all radios, waking a second thread costs more than it saves.
_WORTH_SHARING_CHUNKS = 800
# For about the time of a piece. A thread that sleeps instead takes as long again to wake.
_LOOKS_BEFORE_SLEEP = 20_000
_TAKEN, _DONE = range(2)  # the counters of pieces

# Sample n on one clock is at `start + n * step` on another.
_PLACE = [("start", np.float64), ("step", np.float64)]
PATH = np.dtype([("sender", np.int64), *_PLACE, ("leak_counts", np.complex128)])  # the grid's place in what is played
CAPTURE = np.dtype(
    [*_PLACE, ("first_tick", np.int64), ("count", np.int64), ("noise_key", np.int64), ("noise_mw", np.float64)]
)  # a receiver's place on the grid


class Stretch(NamedTuple):
    played: Components  # by sender
    tx_turns: Floats  # each sender's carrier phase, at the edges of the grid's chunks
    paths: NDArray[np.void]  # one for each sender and delay
    weights: Components  # by receiver and path; a complex weight takes two columns
    weight_change_per_chunk: Components
    rx_turns: Floats
    foreign: Components  # by receiver, on the grid; no rows if there is none
    captures: NDArray[np.void]
    antennas: Components  # the result, by receiver, with room for whole chunks


def carry(stretch: Stretch, helper: Executor | None) -> None:
    """Both threads take the next piece as they come free, so a helper that is late costs nothing."""
    counters = np.zeros(2, np.int64)
    helping = helper.submit(_carry_pieces, stretch, counters, 0) if helper and _worth_sharing(stretch) else None
    all_done = False
    try:
        all_done = _carry_pieces(stretch, counters, _LOOKS_BEFORE_SLEEP)
    finally:  # the arrays are used again, so the helper must be done with them
        if helping and not helping.cancel() and not all_done:
            helping.result()


def _worth_sharing(stretch: Stretch) -> bool:
    chunks: int = stretch.rx_turns.shape[1] - 1
    return chunks > _PIECE_CHUNKS and chunks * sum(stretch.weights.shape) >= _WORTH_SHARING_CHUNKS


@compiled_for_threads
def _carry_pieces(stretch: Stretch, counters: NDArray[np.int64], looks: int) -> bool:
    """Until none is left. Then looks so many times whether the other thread has done its last, and says if it has."""
    chunks, (receivers, columns) = stretch.rx_turns.shape[1] - 1, stretch.weights.shape
    pieces = math.ceil(chunks / _PIECE_CHUNKS)
    # An odd number of chunks keeps rows in different cache sets.
    width = (min(chunks, _CHUNKS_BEFORE + _PIECE_CHUNKS + _CHUNKS_AFTER) | 1) * CHUNK_FLOATS
    radiated = aligned_empty(columns * width, np.float32).reshape(columns, width)
    mixed = aligned_empty(receivers * width, np.float32).reshape(receivers, width)
    while True:
        piece = add_shared(counters, _TAKEN, 1)
        if piece >= pieces:
            break
        start, end = piece * chunks // pieces, (piece + 1) * chunks // pieces
        first, last = max(start - _CHUNKS_BEFORE, 0), min(end + _CHUNKS_AFTER, chunks)
        _radiate(stretch, radiated, first, last)
        mix(mixed, radiated, first, last, stretch.weights, stretch.weight_change_per_chunk)
        for receiver in range(receivers):
            _receive(stretch, receiver, mixed[receiver, : (last - first) * CHUNK_FLOATS], first, start, end)
        add_shared(counters, _DONE, 1)
    while looks and add_shared(counters, _DONE, 0) < pieces:
        looks -= 1
    return looks > 0


@inlined
def _radiate(stretch: Stretch, rows: Components, first: int, last: int) -> None:
    """A row for each column of the weights: what that path brings to these chunks of the grid."""
    floats = (last - first) * CHUNK_FLOATS
    parts = 2 if stretch.weights.shape[1] > stretch.paths.size else 1
    for index, path in enumerate(stretch.paths):
        row, start = rows[parts * index, :floats], path["start"] + first * CHUNK_SAMPLES * path["step"]
        resample(row, stretch.played[path["sender"]], start, path["step"], INTERPOLATOR)
        turn(row, path["leak_counts"], stretch.tx_turns[path["sender"], first:])
        if parts == 2:
            quarter_turn(rows[parts * index + 1, :floats], row)


@inlined
def _receive(stretch: Stretch, receiver: int, row: Components, first: int, start: int, end: int) -> None:
    """`row` begins at chunk `first`. Fills in the receiver's chunks that begin from chunk `start` to `end`."""
    capture = stretch.captures[receiver]
    low, high = _samples_before(capture, start), _samples_before(capture, end)
    if low == high:
        return
    # Before resampling, so that the interpolator's flat band is centred on this receiver's carrier.
    turn(row, 0j, stretch.rx_turns[receiver, first:])
    if stretch.foreign.size:
        foreign = stretch.foreign[receiver, first * CHUNK_FLOATS :]
        for index in range(row.size):
            row[index] += foreign[index]
    antenna = stretch.antennas[receiver, 2 * low : 2 * high]
    position = capture["start"] + low * capture["step"] - first * CHUNK_SAMPLES
    resample(antenna, row, position, capture["step"], INTERPOLATOR)
    add_noise(antenna, capture["noise_mw"], capture["noise_key"], capture["first_tick"] + low)


@inlined
def _samples_before(capture: np.void, chunk: int) -> int:
    """In the capture's chunks that begin before this chunk of the grid."""
    chunks = math.ceil((chunk - capture["start"] / CHUNK_SAMPLES) / capture["step"])
    return int(CHUNK_SAMPLES * min(max(chunks, 0), math.ceil(capture["count"] / CHUNK_SAMPLES)))
