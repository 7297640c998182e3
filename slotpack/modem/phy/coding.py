"""Fits the convolutional code to a slot: puncturing or repetition, and interleaving."""

import math
from fractions import Fraction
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
_MEAN_SOFT_BIT = 48
_HASTY_OVERLAP, _FULL_OVERLAP = 1, 6  # of the code's memory


def message_bytes(layout: Layout, rung: Rung) -> int:
    bits, rate = layout.data_cell_count * BITS_PER_CELL[rung.modulation], rung.code_rate
    return (bits // rate.denominator * rate.numerator - trellis.TAIL_BITS) // 8


class BlockCode(NamedTuple):
    """One codeword over all data cells of a slot, at one rung."""

    steps: int
    memory_steps: int  # for which a wrong path can keep up; the more bits are left unsent, the longer
    label_sources: Places  # [bit, cell] in the encoder's output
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
    coded_bits = trellis.OUTPUTS * steps
    sent = np.add.outer(np.arange(0, coded_bits, trellis.OUTPUTS * rate.numerator), _SENT_OUTPUTS[rate]).ravel()
    step, output = np.divmod(sent[sent < coded_bits], trellis.OUTPUTS)
    lap, position = np.divmod(np.arange(step.size), layout.data_cell_count)
    # Neighbours in the codeword also take turns on the strong and weak bits of a cell.
    places = (position + lap) % bits_per_cell * layout.is_pilot.size + _spread_cells(layout)[position]
    # Bits that carry nothing take the zero that follows the codeword.
    label_sources = np.full((bits_per_cell, layout.is_pilot.size), steps, np.uint32)
    label_sources.flat[places] = output * trellis.coded_columns(size_bytes) + step
    soft_places, soft_size = trellis.soft_places(steps)
    order, points = np.argsort(soft_places[step, output]), qam.constellation(bits_per_cell)
    return BlockCode(
        steps,
        math.ceil(trellis.TAIL_BITS / (1 - rate)),
        label_sources,
        places[order].astype(np.uint32),
        soft_places[step, output][order].astype(np.uint32),
        soft_size,
        points,
        qam.half_spacing(bits_per_cell),
        float(np.var(np.abs(points) ** 2)),
        from_db(rung.min_sinr_db),
    )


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
def labels_of(code: BlockCode, message: Bytes) -> Bytes:
    """One for each cell; zero at pilots."""
    coded, sources = trellis.encode(message).reshape(-1), code.label_sources
    labels = np.zeros(sources.shape[1], np.uint8)
    for bit in range(0, len(sources), 2):  # a cell has as many bits on Q as on I
        on_i, on_q = sources[bit], sources[bit + 1]
        for cell in range(labels.size):
            labels[cell] |= (coded[on_i[cell]] | coded[on_q[cell]] << 1) << bit
    return labels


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
