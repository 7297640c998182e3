"""Clears from a strong signal's residual what is not interference, so that weak interference shows.

That is the signal's own wobble from phase noise and a moving channel, other radios' leaks,
and what the receiver's DC and quadrature loops make of the signal.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.modem.phy.arrays import Cells, compiled
from slotpack.modem.phy.channel import ChannelFit
from slotpack.modem.phy.leaks import fit_leaks
from slotpack.modem.phy.ofdm import Spectra
from slotpack.radio.phasors import phasors

_PHASE_SAMPLES = 12
_DC_CURVES, _FASTER_CURVES = 3, 11
# One real number a piece, and three more a symbol, are fitted to interference that fills about 0.8 of the spectrum.
TAKEN_SHARE = (1 / _PHASE_SAMPLES + 3 / 180) / (2 * 0.8)


def cleared(spectra: Spectra, fit: ChannelFit, cells: Cells, other_leaks: Sequence[float]) -> ChannelFit:
    """`fit` with its residual cleared. That also takes `TAKEN_SHARE` of the interference."""
    both = np.zeros((2, *fit.bins.shape), np.complex64)
    both[0, :, spectra.occupied] = cells * fit.turns * fit.response.astype(np.complex64)
    both[1] = fit.bins - both[0]
    signal, residual = rows = fft.ifft(both, overwrite_x=True)
    rows[..., 1::2] *= -1  # the bins are in ascending order
    offsets = [offset - spectra.carrier_offset for offset in other_leaks]
    if (tones := fit_leaks(residual, spectra.starts, offsets, dc=-spectra.carrier_offset)) is not None:
        residual -= tones
    own_carrier = phasors(-spectra.carrier_offset * np.arange(signal.shape[1]))
    _remove_wandering_dc(residual, own_carrier)
    # The image is mirrored about the receiver's own carrier, and its size wanders.
    image = signal.conj() * own_carrier**2
    sizes = np.einsum("ij,ij->i", residual, image.conj()) / (np.einsum("ij,ij->i", image, image.conj()).real + 1e-30)
    residual -= sizes[:, None] * image
    _remove_wobble(signal, residual)  # last, since it takes the largest share of anything else
    residual[:, 1::2] *= -1
    bins = fft.fft(residual, overwrite_x=True)
    inside = bins[:, spectra.occupied]
    return fit._replace(bins=bins, errors=(inside.real**2 + inside.imag**2).astype(np.float64))


def _remove_wandering_dc(residual: Cells, own_carrier: Cells) -> None:
    """The DC loop follows the signal, so the offset that it leaves is a gentle curve in each symbol.

    The gentlest curves are turned down to the usual power of the faster ones, which hold only interference.
    """
    shapes = _curves(own_carrier.size) * own_carrier
    sizes = residual @ shapes.conj().T
    powers = np.mean(np.abs(sizes) ** 2, axis=0) + 1e-30
    kept = np.minimum(1, np.sqrt(np.median(powers[_DC_CURVES:]) / powers[:_DC_CURVES]))
    residual -= (sizes[:, :_DC_CURVES] * (1 - kept)) @ shapes[:_DC_CURVES]


@cache
def _curves(size: int) -> NDArray[np.float32]:
    """Orthonormal, from the constant upwards in half cycles."""
    return np.asarray(fft.idct(np.eye(_DC_CURVES + _FASTER_CURVES, size), norm="ortho"), np.float32)


@compiled
def _remove_wobble(signal: Cells, residual: Cells) -> None:
    """Fits the signal's size in each symbol, and its phase in each piece of a symbol."""
    symbols, size = signal.shape
    pieces = size // _PHASE_SAMPLES
    for symbol in range(symbols):
        own, rest = signal[symbol], residual[symbol]
        along = symbol_energy = 0.0
        for piece in range(pieces):
            first, stop = piece * size // pieces, (piece + 1) * size // pieces
            match, energy = 0j, 1e-30
            for index in range(first, stop):
                match += rest[index] * own[index].conjugate()
                energy += own[index].real ** 2 + own[index].imag ** 2
            turn = np.complex64(1j * match.imag / energy)
            for index in range(first, stop):
                rest[index] -= turn * own[index]
            along += match.real
            symbol_energy += energy
        growth = np.float32(along / symbol_energy)
        for index in range(size):
            rest[index] -= growth * own[index]
