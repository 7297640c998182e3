"""Signal and interference of one section, with their variances."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Singles, compiled, inner
from slotpack.modem.phy.channel import ChannelFit
from slotpack.modem.phy.layout import Layout
from slotpack.modem.phy.noise import typical
from slotpack.modem.phy.ofdm import Spectra
from slotpack.modem.phy.settling import remove_settling_dc
from slotpack.modem.phy.survey import Survey
from slotpack.modem.phy.tones import clean_rows, sum_and_energy
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples


class Powers(NamedTuple):
    signal: float
    signal_variance: float
    interference: float
    interference_variance: float
    by_symbol: Floats  # the interference, roughly


@compiled
def silent_sections(layout: Layout, samples: Samples, leak_offset: float, fft_size: int) -> Cells:
    """A row for each section, without DC and the link's own leak, and padded with zeros."""
    cuts = layout.section_cuts
    out, starts = np.zeros((cuts.size - 1, fft_size), np.complex64), layout.body_starts.copy()
    for symbol in range(starts.size):
        starts[symbol] -= layout.prefix_samples
    for section in range(len(out)):
        own_starts = starts[cuts[section] : cuts[section + 1]]
        cleaned = clean_rows(samples, own_starts, layout.symbol_samples, leak_offset, 0.0, 1.0)[0].reshape(-1)
        remove_settling_dc(cleaned)
        for index in range(cleaned.size):
            out[section, index] = cleaned[index]
    return out


@inner
def silent_powers(cleaned: Samples, spectrum: Samples, symbols: int, symbol_samples: int) -> Powers:
    rows, edge = cleaned[: symbols * symbol_samples].reshape(symbols, -1), int(OCCUPIED_HALF_BAND * spectrum.size)
    in_band = sum_and_energy(spectrum[: edge + 1])[1] + sum_and_energy(spectrum[-edge:])[1]
    power = in_band / (spectrum.size * rows.size)
    steady_variance = power**2 / (2 * OCCUPIED_HALF_BAND * rows.size)
    levels, level_variance = _row_powers(rows)
    scatter = level_variance / len(rows)
    # Bursts show as scatter far above that of steady noise.
    variance = scatter if scatter > 4 * steady_variance else steady_variance
    return Powers(0.0, 0.0, power, variance, levels)


@inner
def known_powers(spectra: Spectra, fit: ChannelFit, cells: Cells, dimensions: int, taken_share: float) -> Powers:
    """When every cell is known. `dimensions` are the response's, and clearing took that share of the interference."""
    inside, inside_variance = _mean_power(fit.errors, cells, True)
    outside, outside_variance = _outside_power(fit.bins, spectra.band_shares)
    cell_noise = typical(fit.noise)  # with the signal's own distortion, which may since have been cleared
    absorbed = _absorbed(min(cell_noise, inside / cells.shape[1]), dimensions) / len(cells)
    signal, interference = _received_power(cells, fit.response), (inside + absorbed + outside) / (1 - taken_share)
    signal_variance, variance = 2 * signal * cell_noise / len(cells), inside_variance + outside_variance
    return Powers(signal - absorbed, signal_variance, interference, variance, _known_sums(fit.errors, cells)[0])


@inner
def pilot_powers(spectra: Spectra, fit: ChannelFit, known: Cells, first_look: Survey, dimensions: int) -> Powers:
    """From the pilots' residual and, where the signal is weak enough to subtract, the power of the other cells."""
    signal, signal_variance = first_look.signal, first_look.signal_variance
    by_symbol, pilots = _known_sums(fit.errors, known)
    residual, variance = _mean_power(fit.errors, known, True)
    residual += _absorbed(typical(fit.noise), dimensions) * known.shape[1] / pilots
    if pilots < known.size:
        total, total_variance = _mean_power(fit.errors, known, False)
        # The weights come from the model, not the scatter, so that they do not follow the noise.
        by_pilots = residual**2 / pilots
        by_total = (residual + max(signal, 0.0)) ** 2 / (known.size - pilots) + signal_variance
        share = by_pilots / (by_pilots + by_total + 1e-60)
        residual += share * (total - signal - residual)
        variance = (1 - share) ** 2 * variance + share**2 * (total_variance + signal_variance)
    outside, outside_variance = _outside_power(fit.bins, spectra.band_shares)
    return Powers(signal, signal_variance, residual + outside, variance + outside_variance, by_symbol)


@inner
def _absorbed(cell_noise: float, dimensions: int) -> float:
    """The energy of the interference that the fit took for signal."""
    return (dimensions + 1) * cell_noise


@inner
def _known_sums(errors: Singles, known: Cells) -> tuple[Floats, int]:
    """Each symbol's sum over its known cells, scaled up to all cells; and how many are known."""
    sums, cells, count = np.empty(len(errors)), known.view(np.int64), 0  # zero where unknown
    for symbol in range(len(errors)):
        total = np.float32(0)
        for index in range(errors.shape[1]):
            total += errors[symbol, index] if cells[symbol, index] else np.float32(0)
            count += cells[symbol, index] != 0
        sums[symbol] = total
    for symbol in range(len(errors)):
        sums[symbol] *= known.size / count
    return sums, count


@inner
def _row_powers(rows: Cells) -> tuple[Floats, float]:
    """Each row's mean power, and their variance."""
    levels, mean, variance = np.empty(len(rows)), 0.0, 0.0
    for row in range(len(rows)):
        levels[row] = sum_and_energy(rows[row])[1] / rows.shape[1]
        mean += levels[row] / len(rows)
    for level in levels:
        variance += (level - mean) ** 2 / len(rows)
    return levels, variance


@inner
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


@inner
def _mean_power(errors: Singles, known: Cells, of_known: bool) -> tuple[float, float]:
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


@inner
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
