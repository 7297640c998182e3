"""Carries a stretch of the air from the DACs to the antennas in one compiled call, a piece at a time.

A piece depends on no other and fits the processor's cache. Two threads can share the pieces, and get the same samples
to the bit as one would.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.lanes import add_shared, aligned_empty
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.helper_thread import HelperThread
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
# The grid's place in a sender's own part of `played`.
PATH = np.dtype(
    [("sender", np.int64), ("played_from", np.int64), ("played_to", np.int64), *_PLACE, ("leak_counts", np.complex128)]
)
# A receiver's place on the grid.
CAPTURE = np.dtype(
    [*_PLACE, ("first_tick", np.int64), ("count", np.int64), ("noise_key", np.int64), ("noise_mw", np.float64)]
)


class Stretch(NamedTuple):
    played: Components  # one sender's samples after another's
    tx_turns: Floats  # each sender's carrier phase, at the edges of the grid's chunks
    paths: NDArray[np.void]  # one for each sender and delay
    weights: Components  # by receiver and path; a complex weight takes two columns
    weight_change_per_chunk: Components
    rx_turns: Floats
    foreign: Components  # by receiver, on the grid; no rows if there is none
    captures: NDArray[np.void]
    antennas: Components  # the result, by receiver, with room for whole chunks


def carry(stretch: Stretch, helper: HelperThread | None) -> None:
    """Both threads take the next piece as they come free, so a helper that is late costs nothing."""
    counters = np.zeros(2, np.int64)
    offer = None
    if helper and _worth_sharing(stretch):
        offer = helper.offer(partial(_carry_pieces, stretch, counters, False))
    all_done = False
    try:
        all_done = _carry_pieces(stretch, counters, True)
    finally:  # the arrays are used again, so the helper must be done with them
        if offer:
            offer.withdraw(wait=not all_done)


def _worth_sharing(stretch: Stretch) -> bool:
    chunks: int = stretch.rx_turns.shape[1] - 1
    return chunks > _PIECE_CHUNKS and chunks * sum(stretch.weights.shape) >= _WORTH_SHARING_CHUNKS


@compiled_for_threads
def _carry_pieces(stretch: Stretch, counters: NDArray[np.int64], lingers: bool) -> bool:
    """Until none is left to take. Returns whether all are done, which a thread that `lingers` gives a moment."""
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
        own_chunks = piece * chunks // pieces, (piece + 1) * chunks // pieces
        first_chunk, end_chunk = max(own_chunks[0] - _CHUNKS_BEFORE, 0), min(own_chunks[1] + _CHUNKS_AFTER, chunks)
        _radiate(stretch, radiated, first_chunk, end_chunk)
        mix(mixed, radiated, first_chunk, end_chunk, stretch.weights, stretch.weight_change_per_chunk)
        for receiver in range(receivers):
            row = mixed[receiver, : (end_chunk - first_chunk) * CHUNK_FLOATS]
            _receive(stretch, receiver, row, first_chunk, own_chunks)
        add_shared(counters, _DONE, 1)
    looks_left = _LOOKS_BEFORE_SLEEP if lingers else 0
    while looks_left and add_shared(counters, _DONE, 0) < pieces:
        looks_left -= 1
    return bool(add_shared(counters, _DONE, 0) == pieces)


@inlined
def _radiate(stretch: Stretch, rows: Components, first_chunk: int, end_chunk: int) -> None:
    """A row for each column of the weights: what that path brings to these chunks of the grid."""
    floats = (end_chunk - first_chunk) * CHUNK_FLOATS
    parts = 2 if stretch.weights.shape[1] > stretch.paths.size else 1
    for index, path in enumerate(stretch.paths):
        row, played = rows[parts * index, :floats], stretch.played[path["played_from"] : path["played_to"]]
        resample(row, played, path["start"] + first_chunk * CHUNK_SAMPLES * path["step"], path["step"], INTERPOLATOR)
        turn(row, path["leak_counts"], stretch.tx_turns[path["sender"], first_chunk:])
        if parts == 2:
            quarter_turn(rows[parts * index + 1, :floats], row)


@inlined
def _receive(stretch: Stretch, receiver: int, row: Components, first_chunk: int, own_chunks: tuple[int, int]) -> None:
    """`row` begins at `first_chunk` of the grid. Fills in the receiver's chunks that begin within `own_chunks`."""
    capture = stretch.captures[receiver]
    first_sample, end_sample = _samples_before(capture, own_chunks[0]), _samples_before(capture, own_chunks[1])
    if first_sample == end_sample:
        return
    # Before resampling, so that the interpolator's flat band is centred on this receiver's carrier.
    turn(row, 0j, stretch.rx_turns[receiver, first_chunk:])
    if stretch.foreign.size:
        foreign = stretch.foreign[receiver, first_chunk * CHUNK_FLOATS :]
        for index in range(row.size):
            row[index] += foreign[index]
    antenna = stretch.antennas[receiver, 2 * first_sample : 2 * end_sample]
    place_in_row = capture["start"] + first_sample * capture["step"] - first_chunk * CHUNK_SAMPLES
    resample(antenna, row, place_in_row, capture["step"], INTERPOLATOR)
    add_noise(antenna, capture["noise_mw"], capture["noise_key"], capture["first_tick"] + first_sample)


@inlined
def _samples_before(capture: np.void, chunk: int) -> int:
    """In the capture's chunks that begin before this chunk of the grid."""
    chunks = math.ceil((chunk - capture["start"] / CHUNK_SAMPLES) / capture["step"])
    return int(CHUNK_SAMPLES * min(max(chunks, 0), math.ceil(capture["count"] / CHUNK_SAMPLES)))
