"""Cells to samples, and samples back to cells."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, inner
from slotpack.modem.phy.fourier import transformed
from slotpack.modem.phy.layout import MIDDLE_DELAY_SAMPLES, Layout
from slotpack.modem.phy.tones import clean_rows, fill_turning, row_times, tone_shapes
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples

PEAK = 3.5


class Spectra(NamedTuple):
    """One section as received. A row's squared magnitudes add up to its power."""

    bins: Cells  # [symbol, signed bin]
    rows: Cells  # whose FFT that is
    first: int  # the lowest bin that is a subcarrier
    band_shares: Floats  # how much of each other bin lies in the band that counts as interference
    turns: Cells  # what late windows multiply each cell by
    times: Floats  # of each symbol, from -1 to 1
    half_span_samples: float
    tone_factors: Complexes  # [symbol, term, shape]
    tone_shapes: Cells  # [shape, signed bin]
    tone_precision: Complexes
    starts: Indices  # of each symbol's window
    carrier_offset: float  # by which the windows were moved down


@inner
def synthesise(layout: Layout, cells: Cells) -> Samples:
    edge, spectra = cells.shape[1] // 2, np.zeros((len(cells), layout.fft_size), np.complex64)
    for symbol in range(len(cells)):
        _copy(cells[symbol, edge:], spectra[symbol])
        _copy(cells[symbol, :edge], spectra[symbol, layout.fft_size - edge :])
    bodies, samples = transformed(spectra, layout.fourier, True), np.zeros(layout.slot_samples, np.complex64)
    for symbol, start in enumerate(layout.body_starts):
        _copy(bodies[symbol, layout.fft_size - layout.prefix_samples :], samples[start - layout.prefix_samples :])
        _copy(bodies[symbol], samples[start:])
    _scale_and_limit(samples, len(cells) * layout.symbol_samples)
    return samples


@inner
def analyse(
    layout: Layout,
    samples: Samples,
    start: int,
    stop: int,
    carrier_offset: float,
    clock_error: float,
    leak_offset: float,
) -> Spectra:
    """The symbols from `start` to before `stop`."""
    size, edge = layout.fft_size, layout.subcarriers.size // 2
    starts, lags = _windows(layout.body_starts[start:stop], size, layout.prefix_samples, clock_error)
    rows, precision = clean_rows(samples, starts, size, leak_offset, carrier_offset, (2 * edge + 1) / size)
    factors, shapes = tone_shapes(starts, size, leak_offset, carrier_offset)
    rows = _stacked_for_ascending_bins(rows, shapes)
    spectra = transformed(rows, layout.fourier, False)
    bins, shapes = spectra[: starts.size], spectra[starts.size :]
    times, step = row_times(starts, size)
    first, shares = size // 2 - edge, _band_shares(size, edge, carrier_offset)
    turns = _turns_of(layout.subcarriers.size, lags)
    return Spectra(
        bins, rows, first, shares, turns, times, 1 / step, factors, shapes, precision, starts, carrier_offset
    )


@inner
def _copy(source: Samples, target: Samples) -> None:
    """Into its start. A slice's assignment takes seconds to compile."""
    for index in range(source.size):
        target[index] = source[index]


@inner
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


@inner
def _turns_of(subcarriers: int, lags: Floats) -> Cells:
    out = np.empty((lags.size, subcarriers), np.complex64)
    for symbol in range(lags.size):
        fill_turning(out[symbol], -lags[symbol] * (subcarriers // 2), lags[symbol])
    return out


@inner
def turns_with_carrier(spectra: Spectra, cycles: float) -> Cells:
    """`spectra.turns`, with a carrier that turns by `cycles` from the middle to the end."""
    turns, out = spectra.turns, np.empty(spectra.turns.shape, np.complex64)
    for symbol in range(len(turns)):
        carrier = np.complex64(np.exp(2j * np.pi * spectra.times[symbol] * cycles))
        for index in range(turns.shape[1]):
            out[symbol, index] = turns[symbol, index] * carrier
    return out


@inner
def product(cells: Cells, turns: Cells) -> Cells:
    out = np.empty(cells.shape, np.complex64)
    left, right, flat = cells.reshape(-1), turns.reshape(-1), out.reshape(-1)
    for index in range(flat.size):
        flat[index] = left[index] * right[index]
    return out


@inner
def _windows(body_starts: Indices, size: int, prefix_samples: int, clock_error: float) -> tuple[Indices, Floats]:
    """Each window starts in the middle of the part of its prefix that no path disturbs. Lags are in cycles a bin."""
    starts, lags = np.empty(body_starts.size, np.int64), np.empty(body_starts.size)
    for symbol in range(starts.size):
        start = int((body_starts[symbol] + MIDDLE_DELAY_SAMPLES - prefix_samples / 2) / (1 + clock_error) + 0.5)
        starts[symbol] = start
        lags[symbol] = (start - body_starts[symbol] + (start + size / 2) * clock_error - MIDDLE_DELAY_SAMPLES) / size
    return starts, lags


@inner
def _band_shares(size: int, edge: int, carrier_offset: float) -> Floats:
    shares = np.empty(size)
    for index in range(size):
        room = (OCCUPIED_HALF_BAND - abs((index / size + carrier_offset) % 1 - 0.5)) * size
        shares[index] = min(max(room + 0.5, 0.0), 1.0) if abs(index - size // 2) > edge else 0.0
    return shares


@inner
def _scale_and_limit(out: Samples, active_samples: int) -> None:
    """To unit power, and `PEAK`."""
    parts, energy = out.view(np.float32), np.float32(0)
    for index in range(parts.size):
        energy += parts[index] * parts[index]
    scale, ceiling = np.float32(np.sqrt(active_samples / energy)), np.float32(PEAK * (1 - 1e-5))
    for index in range(out.size):
        real, imag = parts[2 * index], parts[2 * index + 1]
        factor = min(scale, ceiling / np.sqrt(real * real + imag * imag + np.float32(1e-20)))
        parts[2 * index], parts[2 * index + 1] = real * factor, imag * factor
