"""Gray-coded square constellations. A label's even bits choose I and its odd bits Q, lowest bit first as the sign."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from slotpack.modem.phy.arrays import Bytes, Cells, Complexes, Singles, inner
from slotpack.modem.phy.noise import Noise
from slotpack.radio.interface import Samples

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def half_spacing(bits_per_cell: int) -> float:
    return float((1.5 / (2**bits_per_cell - 1)) ** 0.5)


@cache
def constellation(bits_per_cell: int) -> Samples:
    """The point of each label, with unit mean power."""
    labels = np.arange(2**bits_per_cell)
    axes = np.zeros((2, labels.size))
    for depth, bit in enumerate(range(bits_per_cell - 2, -1, -2)):
        axes = (1 - 2 * (labels >> np.array([[bit], [bit + 1]]) & 1)) * (2**depth + axes)
    return np.asarray((axes[0] + 1j * axes[1]) * half_spacing(bits_per_cell), np.complex64)


_POSITIVE_PILOT_WORD = int(constellation(2).view(np.int64)[0])


@inner
def scrambling_masks(link: np.uint64, counter: np.uint64, words: int) -> NDArray[np.uint64]:
    """SplitMix64, seeded by both numbers."""
    out = np.empty(words, np.uint64)
    seed = _mix(_mix(counter + _GOLDEN) ^ link)
    for index in range(words):
        out[index] = _mix(seed + np.uint64(index + 1) * _GOLDEN)
    return out


@inner
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@inner
def map_cells(labels: Bytes, masks: Bytes, is_pilot: NDArray[np.bool_], points: Samples) -> Cells:
    """A mask's low bits scramble its cell's label."""
    cells = np.empty(masks.shape, np.complex64)
    # As whole words, which the compiler picks between without a branch.
    out, point_words = cells.reshape(-1).view(np.int64), points.view(np.int64)
    all_labels, all_masks, at_pilot = labels.reshape(-1), masks.reshape(-1), is_pilot.reshape(-1)
    for index in range(out.size):
        point = point_words[np.uint8((all_labels[index] ^ all_masks[index]) & (points.size - 1))]
        out[index] = _pilot_word(all_masks[index]) if at_pilot[index] else point
    return cells


@inner
def map_pilots(masks: Bytes, is_pilot: NDArray[np.bool_]) -> Cells:
    """Zero elsewhere."""
    cells = np.empty(masks.shape, np.complex64)
    out, all_masks, at_pilot = cells.reshape(-1).view(np.int64), masks.reshape(-1), is_pilot.reshape(-1)
    for index in range(out.size):
        out[index] = _pilot_word(all_masks[index]) if at_pilot[index] else 0
    return cells


@inner
def _pilot_word(mask: np.uint8) -> np.int64:
    """A QPSK point as one word, with I in its low half. The mask's top two bits are the signs of I and Q."""
    i_is_negative, q_is_negative = (np.int64(mask) >> 6) & 1, np.int64(mask) >> 7
    return np.int64(_POSITIVE_PILOT_WORD | (i_is_negative << 31) | (q_is_negative << 63))


@inner
def soft_bits(
    bins: Cells,
    first: int,
    response: Complexes,
    turns: Cells,
    noise: Noise,
    spacing: float,
    masks: Bytes,
    first_symbol: int,
    out: Singles,
) -> None:
    """Fill `out[bit, symbol, subcarrier]` with values proportional to log-likelihood ratios, positive for a 0.

    A bit that is set in the cell's mask is inverted.
    """
    bits, _, subcarriers = out.shape
    rows, single = np.empty((4, subcarriers), np.float32), response.astype(np.complex64)
    real, imag, boundary, weights = rows[0], rows[1], rows[2], rows[3]
    for index in range(subcarriers):
        weights[index] = 1 / noise.by_subcarrier[index]
    reach = np.float32(spacing * (1 << bits // 2))
    for symbol in range(len(bins)):
        row, mask, trust = bins[symbol, first:], masks[first_symbol + symbol], np.float32(1 / noise.by_symbol[symbol])
        for index in range(subcarriers):
            gain, weight = single[index] * turns[symbol, index], trust * weights[index]
            matched = row[index] * gain.conjugate()
            real[index], imag[index] = matched.real * weight, matched.imag * weight
            boundary[index] = (gain.real * gain.real + gain.imag * gain.imag) * weight * reach
        for bit in range(bits):
            axis, soft = imag if bit & 1 else real, out[bit, first_symbol + symbol]
            flag, fold = np.uint8(1 << bit), np.float32(1 / (2 << bit // 2))
            for index in range(subcarriers):
                value = axis[index]
                soft[index] = -value if np.uint8(mask[index] & flag) else value
                axis[index] = abs(value) - boundary[index] * fold
