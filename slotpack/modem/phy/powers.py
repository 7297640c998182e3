"""Signal and interference of one section, with their variances."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, compiled
from slotpack.modem.phy.channel import ChannelFit
from slotpack.modem.phy.layout import Layout
from slotpack.modem.phy.ofdm import Spectra
from slotpack.modem.phy.settling import without_settling_dc
from slotpack.modem.phy.survey import Survey
from slotpack.modem.phy.tones import clean_rows
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples


class Powers(NamedTuple):
    signal: float
    signal_variance: float
    interference: float
    interference_variance: float
    by_symbol: Floats  # the interference, roughly


def silent_powers(layout: Layout, samples: Samples, section: slice, leak_offset: float) -> Powers:
    starts = layout.body_starts[section] - layout.prefix_samples
    rows, _ = clean_rows(samples, starts, layout.symbol_samples, leak_offset, 0.0, 1.0)
    rows = without_settling_dc(rows.ravel()).reshape(rows.shape)
    size = fft.next_fast_len(rows.size)
    edge = int(OCCUPIED_HALF_BAND * size)
    spectrum = fft.fft(rows.ravel(), size)
    low, high = spectrum[: edge + 1], spectrum[-edge:]
    power = float(np.vdot(low, low).real + np.vdot(high, high).real) / (size * rows.size)
    steady_variance = power**2 / (2 * OCCUPIED_HALF_BAND * rows.size)
    levels, level_variance = _row_powers(rows)
    scatter = level_variance / len(rows)
    # Bursts show as scatter far above that of steady noise.
    variance = scatter if scatter > 4 * steady_variance else steady_variance
    return Powers(0.0, 0.0, power, variance, levels)


def known_powers(spectra: Spectra, fit: ChannelFit, cells: Cells) -> Powers:
    """When every cell is known."""
    inside, inside_variance = _mean_power(fit.errors, cells, True)
    outside, outside_variance = _outside_power(fit.bins, spectra.band_shares)
    signal, absorbed = _received_power(cells, fit.response), fit.absorbed / len(cells)
    signal_variance = 2 * signal * fit.noise.typical() / len(cells)
    interference, variance = inside + absorbed + outside, inside_variance + outside_variance
    return Powers(signal - absorbed, signal_variance, interference, variance, fit.errors.sum(axis=1))


def pilot_powers(spectra: Spectra, fit: ChannelFit, known: Cells, first_look: Survey) -> Powers:
    """From the pilots' residual and, where the signal is weak enough to subtract, the power of the other cells."""
    signal, signal_variance = first_look[:2]
    pilots = np.count_nonzero(known)
    residual, variance = _mean_power(fit.errors, known, True)
    residual += fit.absorbed * known.shape[1] / pilots
    if pilots < known.size:
        total, total_variance = _mean_power(fit.errors, known, False)
        # The weights come from the model, not the scatter, so that they do not follow the noise.
        by_pilots = residual**2 / pilots
        by_total = (residual + max(signal, 0)) ** 2 / (known.size - pilots) + signal_variance
        share = by_pilots / (by_pilots + by_total + 1e-60)
        residual += share * (total - signal - residual)
        variance = (1 - share) ** 2 * variance + share**2 * (total_variance + signal_variance)
    outside, outside_variance = _outside_power(fit.bins, spectra.band_shares)
    by_symbol = np.einsum("ij,ij->i", fit.errors, known != 0) * (known.size / pilots)
    return Powers(signal, signal_variance, residual + outside, variance + outside_variance, by_symbol)


@compiled
def _row_powers(rows: Cells) -> tuple[Floats, float]:
    """Each row's mean power, and their variance."""
    levels, mean, variance = np.empty(len(rows)), 0.0, 0.0
    for row in range(len(rows)):
        parts, energy = rows[row].view(np.float32), np.float32(0)
        for index in range(parts.size):
            energy += parts[index] * parts[index]
        levels[row] = energy / rows.shape[1]
        mean += levels[row] / len(rows)
    for level in levels:
        variance += (level - mean) ** 2 / len(rows)
    return levels, variance


@compiled
def _received_power(cells: Cells, response: Complexes) -> float:
    gains, energy = np.empty(response.size, np.float32), 0.0
    for index in range(response.size):
        gains[index] = response[index].real ** 2 + response[index].imag ** 2
    for symbol in range(len(cells)):
        total = np.float32(0)
        for index in range(response.size):
            cell = cells[symbol, index]
            total += (cell.real * cell.real + cell.imag * cell.imag) * gains[index]
        energy += float(total)
    return energy / len(cells)


@compiled
def _mean_power(errors: Floats, known: Cells, of_known: bool) -> tuple[float, float]:
    """The sum of the subcarriers' means. Its variance is from the scatter within each, so a steady tone adds none."""
    totals, squares, counts = np.zeros(errors.shape[1]), np.zeros(errors.shape[1]), np.zeros(errors.shape[1])
    cells = known.view(np.int64)  # zero where unknown
    for symbol in range(errors.shape[0]):
        for index in range(errors.shape[1]):
            counted = np.float64((cells[symbol, index] != 0) == of_known)
            error = counted * errors[symbol, index]
            totals[index] += error
            squares[index] += error * error
            counts[index] += counted
    power = variance = 0.0
    for index in range(errors.shape[1]):
        total, count = totals[index], counts[index]
        power += total / count
        variance += max(squares[index] - total**2 / count, 0.0) / (count * (count - 1))
    return power, variance


@compiled
def _outside_power(bins: Cells, shares: Floats) -> tuple[float, float]:
    """The same for the bins between the subcarriers and the edge of the band."""
    power = variance = 0.0
    count = len(bins)
    for index in range(shares.size):
        if shares[index] > 0:
            total = squares = 0.0
            for symbol in range(count):
                level = (bins[symbol, index].real ** 2 + bins[symbol, index].imag ** 2) * shares[index]
                total += level
                squares += level**2
            power += total / count
            variance += max(squares - total**2 / count, 0.0) / (count * (count - 1))
    return power, variance
