"""The compiled inner loop of the channel: one path from a cyclic buffer into a capture."""

import numpy as np
from numba import njit
from scipy import fft

from slotpack.radio.interface import Samples
from slotpack.sim_backend.channel import Floats

# Linear interpolation on this grid errs by less than -55 dB.
OVERSAMPLING = 16
PHASE_KNOT_SAMPLES = 32


def oversample_period(period: Samples) -> Samples:
    """The band-limited waveform of a cyclic buffer, with the first point repeated at the end."""
    spectrum = np.zeros(period.size * OVERSAMPLING, np.complex64)
    bins = np.arange(-((period.size - 1) // 2), (period.size + 1) // 2)
    spectrum[bins] = fft.fft(period)[bins]
    waveform = fft.ifft(spectrum) * OVERSAMPLING
    return np.asarray(np.append(waveform, waveform[0]), np.complex64)


@njit(cache=True, fastmath=True)  # type: ignore[untyped-decorator]
def add_path(
    out: Samples, waveform: Samples, start: float, clock_ratio: float, weight: complex, phase_knots_rad: Floats
) -> None:
    """Add `waveform`, read from sample `start` at `clock_ratio` samples a step and turned by the carrier phase."""
    size = waveform.size - 1
    position = (start * OVERSAMPLING) % size
    stride = clock_ratio * OVERSAMPLING
    for knot in range(phase_knots_rad.size - 1):
        carrier = weight * np.exp(1j * phase_knots_rad[knot])
        turn = np.exp(1j * (phase_knots_rad[knot + 1] - phase_knots_rad[knot]) / PHASE_KNOT_SAMPLES)
        for index in range(knot * PHASE_KNOT_SAMPLES, min((knot + 1) * PHASE_KNOT_SAMPLES, out.size)):
            while position >= size:
                position -= size
            left = int(position)
            out[index] += carrier * (waveform[left] + (waveform[left + 1] - waveform[left]) * (position - left))
            carrier *= turn
            position += stride
