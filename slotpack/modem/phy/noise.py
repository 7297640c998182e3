"""How the interference is spread over a section: bursts raise whole symbols, and tones whole subcarriers."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Floats, Indices, Singles, inner

_TINY, _HUGE = 1e-24, 1e30
_LANES = 32  # rows of whole vectors leave the compiled loops no remainder
_SMOOTHING_REACH = 8  # subcarriers each way
# How far above its peers a level must lie before chance is an unlikely cause.
_BURST_RATIO = 2.5
_TONE_RATIO = 3.0


class Noise(NamedTuple):
    """A cell's variance is the product of its symbol's factor and its subcarrier's."""

    by_symbol: Floats
    by_subcarrier: Floats


@inner
def typical(noise: Noise) -> float:
    """The harmonic mean, which is what a weighted fit sees."""
    return _harmonic_mean(noise.by_symbol) * _harmonic_mean(noise.by_subcarrier)


@inner
def _harmonic_mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += 1 / value
    return values.size / total


@inner
def _column_medians(columns: Singles, counts: Indices) -> Floats:
    """Of the first `counts` values in each. The rest must be huge, and all are sorted without a branch.

    Batcher's merge exchange, from Knuth's volume 3.
    """
    rows, width = counts.max(), np.uint64(columns.shape[1])
    words = columns.reshape(-1).view(np.int32)  # floats that are not negative sort as their bits do
    top = 1
    while 2 * top < rows:
        top *= 2
    stride = top
    while stride:
        limit, parity, distance = top, 0, stride
        while distance:
            for row in range(rows - distance):
                if row & stride == parity:
                    low, high = np.uint64(row) * width, np.uint64(row + distance) * width
                    for column in range(width):
                        one, other = words[low + column], words[high + column]
                        words[low + column], words[high + column] = min(one, other), max(one, other)
            limit, parity, distance = limit // 2, stride, limit - stride
        stride //= 2
    medians = np.empty(counts.size)
    for column in range(counts.size):
        medians[column] = columns[counts[column] // 2, column] + _TINY
    return medians


@inner
def median_of(values: Floats, count: int) -> float:
    return ranked(values, count, count // 2) + _TINY


@inner
def ranked(values: Floats, count: int, middle: int) -> float:
    """The one of rank `middle` among the first `count`, which it reorders (Hoare's; numba's own compiles slowly)."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    return float(values[middle])


@inner
def _keep_outliers(levels: Floats, ratio: float) -> None:
    least = most = levels[0]
    for level in levels:
        least, most = min(least, level), max(most, level)
    if most <= ratio * least:  # none stands out, whatever the median, which is slow to find
        levels.fill(1.0)
        return
    usual = median_of(levels.copy(), levels.size)
    for index in range(levels.size):
        levels[index] = levels[index] / usual if levels[index] > ratio * usual else 1.0


@inner
def outliers(bins: Cells, first: int, subcarriers: int) -> Noise:
    """From received power alone, which knows nothing of the pilots. Even, unless something stands out."""
    by_symbol, by_subcarrier = np.zeros(len(bins)), np.zeros(subcarriers)
    for symbol in range(len(bins)):
        row, total = bins[symbol, first:], np.float32(0)
        for index in range(subcarriers):
            total += row[index].real * row[index].real + row[index].imag * row[index].imag
        by_symbol[symbol] = total
    _keep_outliers(by_symbol, _BURST_RATIO)
    for symbol in range(len(bins)):
        row, weight = bins[symbol, first:], 1 / by_symbol[symbol]
        for index in range(subcarriers):
            by_subcarrier[index] += (row[index].real * row[index].real + row[index].imag * row[index].imag) * weight
    _keep_outliers(by_subcarrier, _TONE_RATIO)
    return Noise(by_symbol, by_subcarrier)


@inner
def residual_noise(errors: Singles, known: Cells) -> Noise:
    symbols, subcarriers = errors.shape
    cells = known.view(np.int64)  # zero where unknown
    by_pilot = np.empty((subcarriers + 1, (symbols + _LANES - 1) // _LANES * _LANES), np.float32)
    pilots, scratch = np.zeros(symbols, np.int64), np.empty(subcarriers)
    by_pilot[:] = _HUGE
    for symbol in range(symbols):
        count = np.uint64(0)
        for index in range(subcarriers):
            if cells[symbol, index]:
                by_pilot[count, symbol] = errors[symbol, index]
                count += np.uint64(1)
        pilots[symbol] = count
    by_symbol = _column_medians(by_pilot, pilots)
    _keep_outliers(by_symbol, _BURST_RATIO)
    levels, counts = np.zeros(subcarriers), np.zeros(subcarriers)
    for symbol in range(symbols):
        weight = 1 / by_symbol[symbol]
        for index in range(subcarriers):
            counted = np.float64(cells[symbol, index] != 0)
            levels[index] += counted * errors[symbol, index] * weight
            counts[index] += counted
    for index in range(subcarriers):
        levels[index] = scratch[index] = levels[index] / counts[index]
    # A subcarrier has few pilots, so it takes its neighbours' level unless its own is far higher.
    ceiling = 5 * median_of(scratch, subcarriers)
    by_subcarrier = np.empty(subcarriers)
    total = 0.0
    for index in range(subcarriers):
        scratch[index] = total = total + min(levels[index], ceiling)
    for index in range(subcarriers):
        low, high = max(index - _SMOOTHING_REACH, 0), min(index + _SMOOTHING_REACH + 1, subcarriers)
        smooth = (scratch[high - 1] - (scratch[low - 1] if low else 0.0)) / (high - low) + _TINY
        near = (levels[max(index - 1, 0)] + levels[index] + levels[min(index + 1, subcarriers - 1)]) / 3
        own = max(levels[index], near / 2)
        by_subcarrier[index] = own if own > _TONE_RATIO * smooth else smooth
    return Noise(by_symbol, by_subcarrier)
