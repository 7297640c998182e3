"""Fits the convolutional code to a slot: puncturing or repetition, and interleaving."""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy import qam, trellis
from slotpack.modem.phy.arrays import Bytes, Indices, Singles, inner
from slotpack.modem.phy.ladder import BITS_PER_CELL, Rung
from slotpack.modem.phy.layout import Layout
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import Samples

Places = NDArray[np.uint32]
# Which of the encoder's outputs are sent, over as many steps as the rate's numerator.
_SENT_OUTPUTS = {
    Fraction(1, 6): (0, 1, 2, 0, 1, 2),
    Fraction(1, 4): (0, 1, 2, 0),
    Fraction(1, 3): (0, 1, 2),
    Fraction(1, 2): (0, 1),
    Fraction(2, 3): (0, 1, 3),
    Fraction(3, 4): (0, 1, 3, 7),
    Fraction(5, 6): (0, 1, 3, 7, 9, 13),
}
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)
_MEAN_SOFT_BIT = 48
_HASTY_OVERLAP, _FULL_OVERLAP = 1, 6  # of the code's memory


def message_bytes(layout: Layout, rung: Rung) -> int:
    bits, rate = layout.data_cell_count * BITS_PER_CELL[rung.modulation], rung.code_rate
    return (bits // rate.denominator * rate.numerator - trellis.TAIL_BITS) // 8


class BlockCode(NamedTuple):
    """One codeword over all data cells of a slot, at one rung."""

    steps: int
    memory_steps: int  # for which a wrong path can keep up; the more bits are left unsent, the longer
    bits_per_cell: int
    # The puncturing repeats after some bytes. For each, the bits sent, lowest first, and how many they are.
    sent_for_byte: NDArray[np.uint64]  # [byte of the round, this byte or the one before it, its value]
    sent_counts: Indices
    cells: Places  # in the order in which they take the sent bits; a lap gives each cell one
    soft_sources: Places  # of each bit that is sent, in [bit, cell]
    soft_targets: Places  # of the same, in the decoder's input
    soft_size: int
    points: Samples  # of each label
    half_spacing: float
    power_variance: float  # of the points
    min_sinr: float


def block_code(layout: Layout, rung: Rung) -> BlockCode:
    bits_per_cell, rate, size_bytes = BITS_PER_CELL[rung.modulation], rung.code_rate, message_bytes(layout, rung)
    steps = 8 * size_bytes + trellis.TAIL_BITS
    step, output = _sent_outputs(rate, steps)
    lap, position = np.divmod(np.arange(step.size), layout.data_cell_count)
    cells = _spread_cells(layout)
    # Neighbours in the codeword also take turns on the strong and weak bits of a cell.
    places = (position + lap) % bits_per_cell * layout.is_pilot.size + cells[position]
    soft_places, soft_size = trellis.soft_places(steps)
    order, points = np.argsort(soft_places[step, output]), qam.constellation(bits_per_cell)
    return BlockCode(
        steps,
        math.ceil(trellis.TAIL_BITS / (1 - rate)),
        bits_per_cell,
        *_sent_for_each_byte(rate),
        cells.astype(np.uint32),
        places[order].astype(np.uint32),
        soft_places[step, output][order].astype(np.uint32),
        soft_size,
        points,
        qam.half_spacing(bits_per_cell),
        float(np.var(np.abs(points) ** 2)),
        from_db(rung.min_sinr_db),
    )


def _sent_outputs(rate: Fraction, steps: int) -> tuple[Indices, Indices]:
    """The step and the output of each bit that is sent."""
    coded_bits = trellis.OUTPUTS * steps
    sent = np.add.outer(np.arange(0, coded_bits, trellis.OUTPUTS * rate.numerator), _SENT_OUTPUTS[rate]).ravel()
    return np.divmod(sent[sent < coded_bits], trellis.OUTPUTS)


@cache
def _sent_for_each_byte(rate: Fraction) -> tuple[NDArray[np.uint64], Indices]:
    """The code is linear and remembers less than a byte, so what is sent is the XOR of two bytes' own parts."""
    step, output = _sent_outputs(rate, math.lcm(8, rate.numerator))
    values = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    coded = trellis.encode(np.pad(values, [(0, 0), (0, 8)])).reshape(256, 2, 8, trellis.OUTPUTS).swapaxes(0, 1)
    counts = np.bincount(step // 8)
    tables = np.empty((counts.size, 2, 256), np.uint64)
    for byte, count in enumerate(counts):
        own = step // 8 == byte
        tables[byte] = coded[..., step[own] % 8, output[own]] @ (1 << np.arange(count))
    return tables, counts


def _spread_cells(layout: Layout) -> Indices:
    """The data cells in an order in which neighbours share neither a part of the band nor a symbol."""
    subcarriers, symbols = np.nonzero(~layout.is_pilot.T)
    count = symbols.size

    def closeness(stride: int) -> float:
        visited = symbols[np.arange(min(count, 1000)) * stride % count]
        return sum(np.count_nonzero(np.abs(visited[lag:] - visited[:-lag]) <= 1) / lag for lag in range(1, 9))

    golden = round(count * (3 - 5**0.5) / 2)
    stride = min((stride for stride in range(golden - 8, golden + 9) if math.gcd(stride, count) == 1), key=closeness)
    order = np.arange(count) * stride % count
    return np.asarray(symbols[order] * layout.subcarriers.size + subcarriers[order])


@inner
def labels_of(code: BlockCode, message: Bytes, cell_count: int) -> Bytes:
    """One for each cell; zero at pilots. The sent bits go where `block_code` tells the decoder to look for them."""
    cells, width = code.cells, code.bits_per_cell
    sent, by_lap = _sent_bits(code, message, cells.size * width), np.zeros(cells.size, np.uint8)
    for lap in range(width):
        bits, weight = sent[lap * cells.size :], np.uint8(1 << lap)
        for position in range(cells.size):
            by_lap[position] |= weight if bits[position] else np.uint8(0)
    labels = np.zeros(cell_count, np.uint8)
    for shift in range(width):  # each cell's bits are rotated one further than the last one's
        for position in range(np.uint64(shift), np.uint64(cells.size), np.uint64(width)):
            shifted = np.int64(by_lap[position]) << shift
            labels[cells[position]] = (shifted | shifted >> width) & ((1 << width) - 1)
    return labels


@inner
def _sent_bits(code: BlockCode, message: Bytes, count: int) -> Bytes:
    """The codeword as it is sent, with a byte for each bit, and then zeros up to at least `count`."""
    tables, counts = code.sent_for_byte, code.sent_counts
    words = np.zeros(count // 64 + 2, np.uint64)  # one is part full, and the tail's byte may reach into another
    word, filled_bits, full_words = np.uint64(0), 0, 0
    last_byte, in_round = np.uint8(0), 0
    for index in range(message.size + 1):
        byte = message[index] if index < message.size else np.uint8(0)  # a last byte of zeros holds the tail
        bits = tables[np.uint64(in_round), 0, byte] ^ tables[np.uint64(in_round), 1, last_byte]
        bit_count = counts[np.uint64(in_round)]
        word |= bits << np.uint64(filled_bits)
        filled_bits += bit_count
        if filled_bits >= 64:
            words[np.uint64(full_words)] = word
            full_words += 1
            filled_bits -= 64
            word = bits >> np.uint64(bit_count - filled_bits)  # those that did not fit
        last_byte = byte
        in_round = in_round + 1 if in_round + 1 < counts.size else 0
    words[full_words] = word
    packed = words.view(np.uint8)
    spread_out = np.empty(packed.size, np.uint64)
    for index in range(packed.size):
        spread_out[index] = _BITS_OF_BYTE[packed[index]]
    return spread_out.view(np.uint8)


@inner
def decode(code: BlockCode, soft_bits: Singles, hasty: bool) -> Bytes:
    """`soft_bits` are [bit, symbol, subcarrier]. A hasty decoder fails a little more often near the threshold."""
    soft, targets, sources = soft_bits.reshape(-1), code.soft_targets, code.soft_sources
    total = np.float32(1e-30)
    for index in range(soft.size):
        total += abs(soft[index])
    scale = np.float32(_MEAN_SOFT_BIT * soft.size / total)
    limit = np.float32(trellis.MAX_SOFT_BIT // 2)  # a bit is sent at most twice
    rounded = np.empty(soft.size, np.int16)
    for index in range(soft.size):
        rounded[index] = np.rint(min(max(soft[index] * scale, -limit), limit))
    gathered = np.zeros(code.soft_size, np.int16)
    for index in range(targets.size):
        gathered[targets[index]] += rounded[sources[index]]
    return trellis.decode(gathered, code.steps, code.memory_steps * (_HASTY_OVERLAP if hasty else _FULL_OVERLAP))
