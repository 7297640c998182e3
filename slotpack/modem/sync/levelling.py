"""Takes the weight off bursts and tones, so that a correlator sees a mark through them."""

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import Singles, compiled, inner
from slotpack.modem.phy.noise import ranked
from slotpack.modem.phy.tones import sum_and_energy
from slotpack.radio.interface import Samples

_PIECE_SAMPLES = 32
# Pieces within this factor of the lower quartile are steady noise, and keep one weight.
_STEADY_RATIO = 1.5
_TONE_RATIO = 6.0
_MEDIAN_BINS = 256  # enough for a level that tones must pass many times over


def levelled(samples: Samples, half_width: float) -> tuple[Samples, float]:
    """Less their mean, with loud stretches and bins turned down. Also the band's density over the mean density."""
    padded = _with_bursts_levelled(
        samples, fft.next_fast_len(-(-samples.size // _PIECE_SAMPLES), real=True) * _PIECE_SAMPLES
    )
    spectrum = fft.fft(padded)
    has_tones, density = _level_tones(spectrum, int(half_width * spectrum.size))
    return (fft.ifft(spectrum) if has_tones else padded)[: samples.size], density


@compiled
def _with_bursts_levelled(samples: Samples, size: int) -> Samples:
    """Without their mean, and padded with zeros to `size`, which is whole pieces."""
    pieces, mean = -(-samples.size // _PIECE_SAMPLES), np.complex64(sum_and_energy(samples)[0] / samples.size)
    out = np.zeros(size, np.complex64)
    for index in range(samples.size):
        out[index] = samples[index] - mean
    _level_pieces(out[: pieces * _PIECE_SAMPLES].view(np.float32).reshape(pieces, -1))
    return out


@inner
def _level_pieces(rows: Singles) -> None:
    pieces = len(rows)
    own, energies = np.zeros(pieces), np.empty(pieces)
    for piece in range(pieces):
        energy = np.float32(0)
        for index in range(2 * _PIECE_SAMPLES):
            energy += rows[piece, index] * rows[piece, index]
        own[piece] = energy
    # A piece takes its louder neighbour's weight, because a burst's edge can be loud and yet add little energy.
    for piece in range(pieces):
        energies[piece] = max(own[max(piece - 1, 0)], own[piece], own[min(piece + 1, pieces - 1)])
    steady = _STEADY_RATIO * ranked(energies.copy(), pieces, pieces // 4) + 1e-20
    for piece in range(pieces):
        weight = np.float32(1 / np.sqrt(max(energies[piece], steady)))
        for index in range(rows.shape[1]):
            rows[piece, index] *= weight


@compiled
def _level_tones(spectrum: Samples, edge: int) -> tuple[bool, float]:
    """Turns tones down in place. Returns whether there were any, and the band's density over the mean."""
    size, picked = spectrum.size, np.empty(min(_MEDIAN_BINS, 2 * edge))
    densities, nearby = np.zeros(size + 2, np.float32), np.empty(size, np.float32)
    density, loud_bins = densities[1:-1], 0
    for index in range(size):
        density[index] = spectrum[index].real * spectrum[index].real + spectrum[index].imag * spectrum[index].imag
    for index in range(picked.size):
        picked[index] = density[index * 2 * edge // picked.size - edge]
    ceiling = np.float32(_TONE_RATIO * ranked(picked, picked.size, picked.size // 2) + 1e-20)
    for index in range(size):
        nearby[index] = (densities[index] + densities[index + 1] + densities[index + 2]) * np.float32(1 / 3)
        loud_bins += nearby[index] > 2 * ceiling
    if loud_bins:
        for index in range(size):
            spectrum[index] *= ceiling / max(nearby[index], ceiling)
    in_band = sum_and_energy(spectrum[:edge])[1] + sum_and_energy(spectrum[size - edge :])[1]
    return loud_bins > 0, in_band / (2 * edge) / (sum_and_energy(spectrum)[1] / size + 1e-30) + 1e-9
