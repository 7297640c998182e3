"""Takes the weight off bursts and tones, so that a correlator sees a mark through them."""

import numpy as np
from scipy import fft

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
    rows = padded[: pieces * _PIECE_SAMPLES].reshape(pieces, _PIECE_SAMPLES)
    components = rows.view(np.float32)
    energy = np.einsum("ij,ij->i", components, components)
    # A piece takes its louder neighbour's weight, because a burst's edge can be loud and yet add little energy.
    energy[1:] = np.maximum(energy[1:], energy[:-1])
    energy[:-1] = np.maximum(energy[:-1], energy[1:])
    steady = _STEADY_RATIO * np.partition(energy, pieces // 4)[pieces // 4] + 1e-20
    rows /= np.sqrt(np.maximum(energy, steady))[:, None]

    spectrum = fft.fft(padded)
    density = spectrum.real**2 + spectrum.imag**2
    edge = int(half_width * density.size)
    in_band = np.concatenate((density[:edge], density[-edge:]))
    ceiling = _TONE_RATIO * np.partition(in_band, edge)[edge] + 1e-20
    nearby = np.convolve(density, np.full(3, 1 / 3, np.float32), "same")
    if nearby.max() > 2 * ceiling:
        kept = ceiling / np.maximum(nearby, ceiling)
        padded, density = fft.ifft(spectrum * kept), density * kept**2
    in_band_density = (density[:edge].sum() + density[-edge:].sum()) / (2 * edge)
    return padded[: samples.size], float(in_band_density / (density.mean() + 1e-30)) + 1e-9
