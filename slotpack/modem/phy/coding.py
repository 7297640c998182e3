"""Fits the convolutional code to a slot: puncturing or repetition, and interleaving."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy import trellis
from slotpack.modem.phy.arrays import Bytes, Indices, Singles, compiled
from slotpack.modem.phy.layout import Layout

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


def message_bytes(layout: Layout, bits_per_cell: int, rate: Fraction) -> int:
    steps = layout.data_cells.size * bits_per_cell // rate.denominator * rate.numerator
    return (steps - trellis.TAIL_BITS) // 8


class BlockCode:
    """One codeword over all data cells of a slot."""

    def __init__(self, layout: Layout, bits_per_cell: int, rate: Fraction) -> None:
        self._shape = layout.is_pilot.shape
        steps = 8 * message_bytes(layout, bits_per_cell, rate) + trellis.TAIL_BITS
        self._coded_bits = trellis.OUTPUTS * steps
        periods = np.arange(0, self._coded_bits, trellis.OUTPUTS * rate.numerator)
        sent = np.add.outer(periods, _SENT_OUTPUTS[rate]).ravel()
        self._sources = sent[sent < self._coded_bits].astype(np.uint32)
        lap, position = np.divmod(np.arange(self._sources.size), layout.data_cells.size)
        # Neighbours in the codeword also take turns on the strong and weak bits of a cell.
        places = (position + lap) % bits_per_cell * layout.is_pilot.size + _spread_cells(layout)[position]
        self._places = places.astype(np.uint32)
        # Bits that carry nothing take the zero that follows the codeword.
        self._label_sources = np.full((bits_per_cell, layout.is_pilot.size), steps, np.uint32)
        step, output = np.divmod(self._sources, trellis.OUTPUTS)
        self._label_sources.flat[places] = output * (steps + 1) + step

    def encode(self, message: bytes) -> Bytes:
        """A label for each [symbol, subcarrier]; zero at pilots."""
        coded = trellis.encode(np.frombuffer(message, np.uint8))
        return _labels(coded.ravel(), self._label_sources).reshape(self._shape)

    def decode(self, soft: Singles) -> bytes:
        """`soft` is [bit, symbol, subcarrier]."""
        return trellis.decode(_gather(soft.ravel(), self._sources, self._places, self._coded_bits)).tobytes()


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


@compiled
def _labels(coded: Bytes, sources: Places) -> Bytes:
    labels = np.zeros(sources.shape[1], np.uint8)
    for bit in range(0, len(sources), 2):  # a cell has as many bits on Q as on I
        on_i, on_q = sources[bit], sources[bit + 1]
        for cell in range(labels.size):
            labels[cell] |= (coded[on_i[cell]] | coded[on_q[cell]] << 1) << bit
    return labels


@compiled
def _gather(soft: Singles, sources: Places, places: Places, coded_bits: int) -> NDArray[np.int16]:
    total = np.float32(1e-30)
    for index in range(soft.size):
        total += abs(soft[index])
    scale = np.float32(_MEAN_SOFT_BIT * soft.size / total)
    limit = np.float32(trellis.MAX_SOFT_BIT // 2)  # a bit is sent at most twice
    rounded = np.empty(soft.size, np.int16)
    for index in range(soft.size):
        rounded[index] = np.rint(min(max(soft[index] * scale, -limit), limit))
    gathered = np.zeros(coded_bits, np.int16)
    for index in range(sources.size):
        gathered[sources[index]] += rounded[places[index]]
    return gathered
