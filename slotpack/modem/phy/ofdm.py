"""Cells to samples, and samples back to cells."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, compiled
from slotpack.modem.phy.layout import MIDDLE_DELAY_SAMPLES, Layout
from slotpack.modem.phy.tones import clean_rows, row_times, tone_shapes
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples

PEAK = 3.5


class Alignment(NamedTuple):
    """How a link's sender appears in its receiver's samples."""

    carrier_offset: float  # of the common carrier, in cycles a sample
    clock_error: float  # the sender's sample clock over the receiver's, minus 1
    leak_offset: float  # of the sender's carrier leak, in cycles a sample
    other_leaks: tuple[float, ...] = ()  # the same for every other radio whose transmitter is on


class Spectra(NamedTuple):
    """One section as received. A row's squared magnitudes add up to its power."""

    bins: Cells  # [symbol, signed bin]
    occupied: slice  # the bins that are subcarriers
    band_shares: Floats  # how much of each other bin lies in the band that counts as interference
    lags: Floats  # of each symbol, in cycles a subcarrier
    times: Floats  # of each symbol, from -1 to 1
    half_span_samples: float
    tone_factors: Complexes  # [symbol, term, shape]
    tone_shapes: Cells  # [shape, signed bin]
    tone_precision: Complexes
    starts: Indices  # of each symbol's window
    carrier_offset: float  # by which the windows were moved down


def synthesise(layout: Layout, cells: Cells) -> Samples:
    edge = cells.shape[1] // 2
    spectra = np.zeros((len(cells), layout.fft_size), np.complex64)
    spectra[:, : edge + 1], spectra[:, -edge:] = cells[:, edge:], cells[:, :edge]
    samples = np.zeros(layout.slot_samples, np.complex64)
    _add_prefixes(fft.ifft(spectra, overwrite_x=True), layout.prefix_samples, samples[layout.active])
    return samples


def analyse(layout: Layout, samples: Samples, section: slice, alignment: Alignment) -> Spectra:
    size, edge = layout.fft_size, layout.subcarriers.size // 2
    carrier_offset, clock_error, leak_offset = map(float, alignment[:3])
    starts, lags = _windows(layout.body_starts[section], size, layout.prefix_samples, clock_error)
    rows, precision = clean_rows(samples, starts, size, leak_offset, carrier_offset, (2 * edge + 1) / size)
    factors, shapes = tone_shapes(starts, size, leak_offset, carrier_offset)
    rows = fft.fft(_stacked_for_ascending_bins(rows, shapes), overwrite_x=True)
    bins, shapes = rows[: starts.size], rows[starts.size :]
    times, step = row_times(starts, size)
    occupied, shares = slice(size // 2 - edge, size // 2 + edge + 1), _band_shares(size, edge, carrier_offset)
    return Spectra(bins, occupied, shares, lags, times, 1 / step, factors, shapes, precision, starts, carrier_offset)


@compiled
def _stacked_for_ascending_bins(upper: Cells, lower: Cells) -> Cells:
    """Scaled by their length, and with every other sample negated, which moves the lowest frequency to bin 0."""
    size = upper.shape[1]
    out, scales = np.empty((len(upper) + len(lower), size), np.complex64), np.empty(2 * size, np.float32)
    for index in range(2 * size):
        scales[index] = -1 / size if index & 2 else 1 / size
    for row in range(len(out)):
        source = (upper[row] if row < len(upper) else lower[row - len(upper)]).view(np.float32)
        target = out[row].view(np.float32)
        for index in range(2 * size):
            target[index] = source[index] * scales[index]
    return out


@compiled
def turns_of(subcarriers: int, lags: Floats, times: Floats, cycles: float) -> Cells:
    """What late windows multiply each cell by, with a carrier that turns by `cycles` from the middle to the end."""
    out = np.empty((lags.size, subcarriers), np.complex64)
    for symbol in range(lags.size):
        row, step, filled = out[symbol], np.exp(2j * np.pi * lags[symbol]), 1
        row[0] = np.exp(2j * np.pi * (times[symbol] * cycles - lags[symbol] * (subcarriers // 2)))
        while filled < subcarriers:  # by doubling, so that no cell waits for its neighbour
            rest, leap = row[filled:], np.complex64(step)
            for index in range(min(filled, rest.size)):
                rest[index] = row[index] * leap
            step, filled = step * step, 2 * filled
    return out


@compiled
def product(cells: Cells, turns: Cells) -> Cells:
    out = np.empty(cells.shape, np.complex64)
    left, right, flat = cells.reshape(-1), turns.reshape(-1), out.reshape(-1)
    for index in range(flat.size):
        flat[index] = left[index] * right[index]
    return out


@compiled
def _windows(body_starts: Indices, size: int, prefix_samples: int, clock_error: float) -> tuple[Indices, Floats]:
    """Each window starts in the middle of the part of its prefix that no path disturbs."""
    starts, lags = np.empty(body_starts.size, np.int64), np.empty(body_starts.size)
    for symbol in range(starts.size):
        start = int((body_starts[symbol] + MIDDLE_DELAY_SAMPLES - prefix_samples / 2) / (1 + clock_error) + 0.5)
        starts[symbol] = start
        lags[symbol] = (start - body_starts[symbol] + (start + size / 2) * clock_error - MIDDLE_DELAY_SAMPLES) / size
    return starts, lags


@compiled
def _band_shares(size: int, edge: int, carrier_offset: float) -> Floats:
    shares = np.empty(size)
    for index in range(size):
        room = (OCCUPIED_HALF_BAND - abs((index / size + carrier_offset) % 1 - 0.5)) * size
        shares[index] = min(max(room + 0.5, 0.0), 1.0) if abs(index - size // 2) > edge else 0.0
    return shares


@compiled
def _add_prefixes(bodies: Cells, prefix_samples: int, out: Samples) -> None:
    """Also scales to unit power and limits the peaks."""
    symbols, size = bodies.shape
    for symbol in range(symbols):
        body, tail = out[symbol * (size + prefix_samples) + prefix_samples :], bodies[symbol, size - prefix_samples :]
        prefix = out[symbol * (size + prefix_samples) :]
        for index in range(prefix_samples):
            prefix[index] = tail[index]
        for index in range(size):
            body[index] = bodies[symbol, index]
    parts, energy = out.view(np.float32), 0.0
    for index in range(parts.size):
        energy += parts[index] * parts[index]
    scale, ceiling = np.float32(np.sqrt(out.size / energy)), np.float32(PEAK * (1 - 1e-5))
    for index in range(out.size):
        real, imag = parts[2 * index], parts[2 * index + 1]
        factor = min(scale, ceiling / np.sqrt(real * real + imag * imag + np.float32(1e-20)))
        parts[2 * index], parts[2 * index + 1] = real * factor, imag * factor
