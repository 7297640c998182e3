"""Cells to samples, and samples back to cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from slotpack.radio.interface import Samples
from slotpack.radio.limits import OCCUPIED_HALF_BAND
from slotpack.radio.phy.arrays import Cells, Complexes, Floats, compiled
from slotpack.radio.phy.layout import MIDDLE_DELAY_SAMPLES, Layout
from slotpack.radio.phy.tones import clean_rows, row_times, tone_cells

PEAK = 3.5


class Alignment(NamedTuple):
    """How a link's sender appears in its receiver's samples."""

    carrier_offset: float  # of the common carrier, in cycles a sample
    clock_error: float  # the sender's sample clock over the receiver's, minus 1
    leak_offset: float  # of the sender's carrier leak, in cycles a sample


@dataclass(frozen=True)
class Spectra:
    """One section as received. A row's squared magnitudes add up to its power."""

    bins: Cells  # [symbol, signed bin]
    occupied: slice  # the bins that are subcarriers
    band_shares: Floats  # how much of each other bin lies in the band that counts as interference
    lags: Floats  # of each symbol, in cycles a subcarrier
    times: Floats  # of each symbol, from -1 to 1
    half_span_samples: float
    tones_by_symbol: Complexes
    tones_by_bin: Complexes
    tone_precision: Complexes


def synthesise(layout: Layout, cells: Cells) -> Samples:
    edge = int(layout.subcarriers[-1])
    spectra = np.zeros((len(cells), layout.fft_size), np.complex64)
    spectra[:, : edge + 1], spectra[:, -edge:] = cells[:, edge:], cells[:, :edge]
    bodies = fft.ifft(spectra, overwrite_x=True)
    samples = np.zeros(layout.slot_samples, np.complex64)
    active = samples[layout.active]
    symbols = active.reshape(len(cells), -1)
    symbols[:, layout.prefix_samples :], symbols[:, : layout.prefix_samples] = (
        bodies,
        bodies[:, -layout.prefix_samples :],
    )
    active *= np.float32((active.size / np.vdot(active, active).real) ** 0.5)
    _limit_peaks(active)
    return samples


def analyse(layout: Layout, samples: Samples, section: slice, alignment: Alignment) -> Spectra:
    size, edge = layout.fft_size, int(layout.subcarriers[-1])
    carrier_offset, clock_error, leak_offset = alignment
    bodies = layout.body_starts[section]
    # Each window starts in the middle of the part of the prefix that no path disturbs.
    starts = np.rint((bodies + (MIDDLE_DELAY_SAMPLES - layout.prefix_samples / 2)) / (1 + clock_error)).astype(np.int64)
    # Half a cycle a sample more puts the bins in ascending order.
    rows, tones = clean_rows(samples, starts, size, leak_offset, carrier_offset + 0.5, (2 * edge + 1) / size)
    bins = fft.fft(rows, norm="forward", overwrite_x=True)
    bins[starts % 2 == 1] *= -1
    lags = (starts - bodies + (starts + size / 2) * clock_error - MIDDLE_DELAY_SAMPLES) / size
    occupied = slice(size // 2 - edge, size // 2 + edge + 1)
    frequencies = (np.arange(size) / size + carrier_offset) % 1 - 0.5
    band_shares = np.minimum(np.maximum((OCCUPIED_HALF_BAND - np.abs(frequencies)) * size + 0.5, 0), 1)
    band_shares[occupied] = 0
    times, step = row_times(starts, size)
    by_symbol, by_bin = tone_cells(starts, size, leak_offset, carrier_offset)
    return Spectra(bins, occupied, band_shares, lags, times, 1 / step, by_symbol, by_bin, tones.precision)


@compiled
def _limit_peaks(samples: Samples) -> None:
    ceiling = PEAK * (1 - 1e-6)
    for index in range(samples.size):
        power = samples[index].real ** 2 + samples[index].imag ** 2
        if power > ceiling**2:
            samples[index] *= ceiling / power**0.5
