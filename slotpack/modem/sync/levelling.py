"""Takes the weight off bursts and tones, so that a correlator sees a mark through them."""

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import Singles, compiled
from slotpack.modem.phy.noise import ranked
from slotpack.radio.interface import Samples

_PIECE_SAMPLES = 32
# Pieces within this factor of the lower quartile are steady noise, and keep one weight.
_STEADY_RATIO = 1.5
_TONE_RATIO = 6.0


def levelled(samples: Samples, half_width: float) -> tuple[Samples, float]:
    """The samples with loud stretches and loud bins turned down, and their density in the band over their power."""
    pieces = -(-samples.size // _PIECE_SAMPLES)
    padded = np.zeros(fft.next_fast_len(pieces) * _PIECE_SAMPLES, np.complex64)
    padded[: samples.size] = samples
    _level_pieces(padded[: pieces * _PIECE_SAMPLES].view(np.float32).reshape(pieces, -1))
    spectrum = fft.fft(padded)
    has_tones, density = _level_bins(spectrum, int(half_width * spectrum.size))
    return (fft.ifft(spectrum) if has_tones else padded)[: samples.size], density


def warm_up() -> None:
    levelled(np.ones(_PIECE_SAMPLES, np.complex64), 0.4)


@compiled
def _level_pieces(rows: Singles) -> None:
    pieces = len(rows)
    own, energies = np.zeros(pieces), np.empty(pieces)
    for piece in range(pieces):
        for value in rows[piece]:
            own[piece] += value * value
    # A piece takes its louder neighbour's weight, because a burst's edge can be loud and yet add little energy.
    for piece in range(pieces):
        energies[piece] = max(own[max(piece - 1, 0)], own[piece], own[min(piece + 1, pieces - 1)])
    steady = _STEADY_RATIO * ranked(energies.copy(), pieces, pieces // 4) + 1e-20
    for piece in range(pieces):
        weight = np.float32(1 / np.sqrt(max(energies[piece], steady)))
        for index in range(rows.shape[1]):
            rows[piece, index] *= weight


@compiled
def _level_bins(spectrum: Samples, edge: int) -> tuple[bool, float]:
    """Turns tones down in place. Returns whether there were any, and the density in the band over the mean."""
    size = spectrum.size
    densities, nearby, in_band = np.zeros(size + 2), np.empty(size), np.empty(2 * edge)
    density, loudest = densities[1:-1], 0.0
    for index in range(size):
        density[index] = spectrum[index].real ** 2 + spectrum[index].imag ** 2
    for index in range(size):
        nearby[index] = (densities[index] + densities[index + 1] + densities[index + 2]) / 3
        loudest = max(loudest, nearby[index])
    for index in range(edge):
        in_band[index], in_band[edge + index] = density[index], density[size - edge + index]
    ceiling = _TONE_RATIO * ranked(in_band, 2 * edge, edge) + 1e-20
    has_tones = loudest > 2 * ceiling
    if has_tones:
        for index in range(size):
            kept = ceiling / max(nearby[index], ceiling)
            spectrum[index] *= kept
            density[index] *= kept**2
    in_band_density = (density[:edge].sum() + density[size - edge :].sum()) / (2 * edge)
    return has_tones, in_band_density / (density.sum() / size + 1e-30) + 1e-9
