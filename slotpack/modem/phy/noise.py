"""How the interference is spread over a section: bursts raise whole symbols, and tones whole subcarriers."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Floats, compiled

_TINY = 1e-24
_SMOOTHING_REACH = 8  # subcarriers each way
# How far above its peers a level must lie before chance is an unlikely cause.
_BURST_RATIO = 2.5
_TONE_RATIO = 3.0


class Noise(NamedTuple):
    """A cell's variance is the product of its symbol's factor and its subcarrier's."""

    by_symbol: Floats
    by_subcarrier: Floats

    def typical(self) -> float:
        """The harmonic mean, which is what a weighted fit sees."""
        return _typical(self.by_symbol, self.by_subcarrier)


@compiled
def _typical(by_symbol: Floats, by_subcarrier: Floats) -> float:
    return _harmonic_mean(by_symbol) * _harmonic_mean(by_subcarrier)


@compiled
def _harmonic_mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += 1 / value
    return values.size / total


@compiled
def median_of(values: Floats, count: int) -> float:
    """Of the first `count` values, which it reorders (Hoare's selection; numba's own is slow to compile)."""
    low, high, middle = 0, count - 1, count // 2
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
    return float(values[middle]) + _TINY


@compiled
def _keep_outliers(levels: Floats, ratio: float) -> None:
    usual = median_of(levels.copy(), levels.size)
    for index in range(levels.size):
        levels[index] = levels[index] / usual if levels[index] > ratio * usual else 1.0


@compiled
def outliers(bins: Cells, first: int, subcarriers: int) -> tuple[Floats, Floats]:
    """A `Noise` from received power alone, which knows nothing of the pilots. Even, unless something stands out."""
    by_symbol, by_subcarrier = np.zeros(len(bins)), np.zeros(subcarriers)
    for symbol in range(len(bins)):
        row, total = bins[symbol, first:], 0.0
        for index in range(subcarriers):
            total += row[index].real ** 2 + row[index].imag ** 2
        by_symbol[symbol] = total
    _keep_outliers(by_symbol, _BURST_RATIO)
    for symbol in range(len(bins)):
        row, weight = bins[symbol, first:], 1 / by_symbol[symbol]
        for index in range(subcarriers):
            by_subcarrier[index] += (row[index].real ** 2 + row[index].imag ** 2) * weight
    _keep_outliers(by_subcarrier, _TONE_RATIO)
    return by_symbol, by_subcarrier


@compiled
def residual_noise(errors: Floats, known: Cells) -> tuple[Floats, Floats]:
    symbols, subcarriers = errors.shape
    by_symbol, scratch = np.empty(symbols), np.empty(subcarriers)
    for symbol in range(symbols):
        count = 0
        for index in range(subcarriers):
            scratch[count] = errors[symbol, index]
            count += known[symbol, index].real != 0  # no point of a constellation lies on an axis
        by_symbol[symbol] = median_of(scratch, count)
    _keep_outliers(by_symbol, _BURST_RATIO)
    levels, counts = np.zeros(subcarriers), np.zeros(subcarriers)
    for symbol in range(symbols):
        weight = 1 / by_symbol[symbol]
        for index in range(subcarriers):
            counted = 1.0 if known[symbol, index].real != 0 else 0.0
            levels[index] += counted * errors[symbol, index] * weight
            counts[index] += counted
    for index in range(subcarriers):
        levels[index] = scratch[index] = levels[index] / counts[index]
    # A subcarrier has few pilots, so it takes its neighbours' level unless its own is far higher.
    ceiling = 5 * median_of(scratch, subcarriers)
    by_subcarrier = np.empty(subcarriers)
    for index in range(subcarriers):
        low, high = max(index - _SMOOTHING_REACH, 0), min(index + _SMOOTHING_REACH + 1, subcarriers)
        total = 0.0
        for other in range(low, high):
            total += min(levels[other], ceiling)
        smooth = total / (high - low) + _TINY
        near = (levels[max(index - 1, 0)] + levels[index] + levels[min(index + 1, subcarriers - 1)]) / 3
        own = max(levels[index], near / 2)
        by_subcarrier[index] = own if own > _TONE_RATIO * smooth else smooth
    return by_symbol, by_subcarrier
