"""The waveform a link sends: flat over the shared band, with pseudo-random phases of its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.radio.interface import Samples

PERIOD_SAMPLES = 4096
PROBE_LEVEL_DBFS = -6.0


@dataclass(frozen=True)
class Probe:
    samples: Samples  # one period, unit mean power
    bins: NDArray[np.int64]  # signed FFT bins, ascending
    spectrum: Samples  # unit magnitude, at `bins`


def make_probe(code: int, half_width: float) -> Probe:
    edge = int(half_width * PERIOD_SAMPLES)
    bins = np.arange(-edge, edge + 1)
    spectrum = np.zeros(PERIOD_SAMPLES, np.complex128)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(code).random(bins.size))
    for _ in range(40):  # alternating projections flatten the envelope, so the DAC can be driven hard
        envelope_free = np.exp(1j * np.angle(fft.ifft(spectrum)))
        spectrum[bins] = np.exp(1j * np.angle(fft.fft(envelope_free)[bins]))
    samples = fft.ifft(spectrum) * PERIOD_SAMPLES / np.sqrt(bins.size)
    return Probe(samples.astype(np.complex64), bins, spectrum[bins].astype(np.complex64))
