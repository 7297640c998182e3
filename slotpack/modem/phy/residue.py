"""Clears from a strong signal's residual what is not interference, so that weak interference shows.

That is the signal's own wobble from phase noise and a moving channel, other radios' leaks,
and what the receiver's DC and quadrature loops make of the signal.
"""

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Singles, inner
from slotpack.modem.phy.channel import ChannelFit
from slotpack.modem.phy.fourier import transformed
from slotpack.modem.phy.layout import Layout
from slotpack.modem.phy.leaks import fit_leaks
from slotpack.modem.phy.linear import row_products
from slotpack.modem.phy.noise import median_of
from slotpack.modem.phy.ofdm import Spectra
from slotpack.modem.phy.tones import turning
from slotpack.radio.interface import Samples

_PHASE_SAMPLES = 12
_DC_CURVES = 3
# One real number a piece, and three more a symbol, are fitted to interference that fills about 0.8 of the spectrum.
TAKEN_SHARE = (1 / _PHASE_SAMPLES + 3 / 180) / (2 * 0.8)


@inner
def cleared(layout: Layout, spectra: Spectra, fit: ChannelFit, cells: Cells, other_leaks: Floats) -> ChannelFit:
    """`fit` with its residual cleared. That also takes `TAKEN_SHARE` of the interference."""
    bins = _residual_bins(fit.bins, spectra.first, cells, fit.turns, fit.response)
    residual, offsets = transformed(bins, layout.fourier, True), other_leaks.copy()
    signal = _signal_rows(spectra.rows, residual)
    for index in range(offsets.size):
        offsets[index] -= spectra.carrier_offset
    tones = fit_leaks(residual, spectra.starts, offsets, offsets[:0], -spectra.carrier_offset, 0)
    for symbol in range(len(tones)):
        for index in range(layout.fft_size):
            residual[symbol, index] -= tones[symbol, index]
    _clear(signal, residual, spectra.carrier_offset, layout.symbol_curves)
    bins = transformed(residual, layout.fourier, False)
    return ChannelFit(fit.response, fit.turns, bins, fit.noise, _powers(bins, spectra.first, cells.shape[1]))


@inner
def _residual_bins(bins: Cells, first: int, cells: Cells, turns: Cells, response: Complexes) -> Cells:
    """The bins less the fitted signal, in the order that an inverse FFT wants."""
    symbols, size = bins.shape
    out, single = np.empty((symbols, size), np.complex64), response.astype(np.complex64)
    fitted, half = np.zeros(size, np.complex64), size // 2
    occupied = fitted[first:]
    for symbol in range(symbols):
        for index in range(single.size):
            occupied[index] = cells[symbol, index] * turns[symbol, index] * single[index]
        for source, target in ((0, half), (half, 0)):
            own, received = fitted[source:].view(np.float32), bins[symbol, source:].view(np.float32)
            rest = out[symbol, target:].view(np.float32)
            for index in range(size):
                rest[index] = received[index] - own[index]
    return out


@inner
def _signal_rows(rows: Cells, residual: Cells) -> Cells:
    """What was received less the residual. Every other sample of `rows` is negated."""
    out = np.empty(residual.shape, np.complex64)
    received, rest, signal = (
        rows.reshape(-1).view(np.float32),
        residual.reshape(-1).view(np.float32),
        out.reshape(-1).view(np.float32),
    )
    for index in range(signal.size):
        signal[index] = (-received[index] if index & 2 else received[index]) - rest[index]
    return out


@inner
def _powers(bins: Cells, first: int, subcarriers: int) -> Singles:
    out = np.empty((len(bins), subcarriers), np.float32)
    for symbol in range(len(bins)):
        row = bins[symbol, first:]
        for index in range(subcarriers):
            out[symbol, index] = row[index].real * row[index].real + row[index].imag * row[index].imag
    return out


@inner
def _clear(signal: Cells, residual: Cells, carrier_offset: float, curves: Singles) -> None:
    """In place. Every other sample is left negated, which puts the bins back in ascending order."""
    symbols, size = signal.shape
    carrier = turning(carrier_offset, size)
    own, rest = _planes(signal, carrier), _planes(residual, carrier)  # about the receiver's own carrier
    _remove_wandering_dc(rest, curves)
    for symbol in range(symbols):
        parts = own[symbol], own[symbols + symbol], rest[symbol], rest[symbols + symbol]
        _remove_image(*parts)
        _remove_wobble(*parts)  # last, since it takes the largest share of anything else
    back = turning(0.5 - carrier_offset, size)
    for symbol in range(symbols):
        real, imag = rest[symbol], rest[symbols + symbol]
        for index in range(size):
            residual[symbol, index] = np.complex64(complex(real[index], imag[index])) * back[index]


@inner
def _planes(rows: Cells, carrier: Samples) -> Singles:
    """The rows times the carrier: first each one's I, then each one's Q."""
    out = np.empty((2 * len(rows), carrier.size), np.float32)
    for row in range(len(rows)):
        real, imag = out[row], out[len(rows) + row]
        for index in range(carrier.size):
            value = rows[row, index] * carrier[index]
            real[index], imag[index] = value.real, value.imag
    return out


@inner
def _remove_wandering_dc(planes: Singles, curves: Singles) -> None:
    """The DC loop follows the signal, so the offset that it leaves is a gentle curve in each symbol.

    The gentlest curves are turned down to the usual power of the faster ones, which hold only interference.
    """
    sizes, powers = row_products(planes, curves, False), np.zeros(len(curves))
    for row in range(len(planes)):
        for curve in range(len(curves)):
            powers[curve] += sizes[row, curve] ** 2
    usual = median_of(powers[_DC_CURVES:], len(curves) - _DC_CURVES)
    for curve in range(_DC_CURVES):
        excess = 1 - min(1.0, np.sqrt(usual / (powers[curve] + 1e-30)))
        for row in range(len(planes)):
            size = np.float32(sizes[row, curve] * excess)
            for index in range(planes.shape[1]):
                planes[row, index] -= size * curves[curve, index]


@inner
def _remove_image(own_i: Singles, own_q: Singles, rest_i: Singles, rest_q: Singles) -> None:
    """The image is the signal's conjugate, and its size wanders from symbol to symbol."""
    real = imag = energy = np.float32(1e-30)
    for index in range(own_i.size):
        real += rest_i[index] * own_i[index] - rest_q[index] * own_q[index]
        imag += rest_i[index] * own_q[index] + rest_q[index] * own_i[index]
        energy += own_i[index] * own_i[index] + own_q[index] * own_q[index]
    real, imag = real / energy, imag / energy
    for index in range(own_i.size):
        rest_i[index] -= real * own_i[index] + imag * own_q[index]
        rest_q[index] -= imag * own_i[index] - real * own_q[index]


@inner
def _remove_wobble(own_i: Singles, own_q: Singles, rest_i: Singles, rest_q: Singles) -> None:
    """Fits the signal's size in the symbol, and its phase in each piece of it."""
    size, pieces = own_i.size, own_i.size // _PHASE_SAMPLES
    scratch = np.empty((2, size), np.float32)
    turns, energies = scratch[0], scratch[1]
    along = symbol_energy = np.float32(1e-30)
    for index in range(size):
        turns[index] = rest_q[index] * own_i[index] - rest_i[index] * own_q[index]
        energies[index] = own_i[index] * own_i[index] + own_q[index] * own_q[index]
        along += rest_i[index] * own_i[index] + rest_q[index] * own_q[index]
        symbol_energy += energies[index]
    stop = np.uint64(0)  # a signed index would be tested for wrapping round
    for piece in range(pieces):
        first, stop = stop, np.uint64((piece + 1) * size // pieces)
        across, energy = np.float32(0), np.float32(1e-30)
        for index in range(first, stop):
            across += turns[index]
            energy += energies[index]
        for index in range(first, stop):
            turns[index] = across / energy
    growth = along / symbol_energy
    for index in range(size):
        rest_i[index] -= growth * own_i[index] - turns[index] * own_q[index]
        rest_q[index] -= growth * own_q[index] + turns[index] * own_i[index]
