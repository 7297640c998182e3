"""Removes what the receiver's DC loop leaves after a loud slot: an offset that dies away over milliseconds."""

import numpy as np

from slotpack.modem.phy.arrays import inner
from slotpack.radio.interface import Samples

_DEGREE = 6  # follows a decay of seven time constants to about 1%
_BLOCK_SAMPLES = 16


@inner
def remove_settling_dc(samples: Samples) -> None:
    """Subtracts the polynomial in time that fits best. Not for a slot with a signal, which that would distort."""
    blocks = samples.size // _BLOCK_SAMPLES
    means, fitted = np.empty(blocks, np.complex128), np.zeros(blocks, np.complex128)
    for block in range(blocks):
        total = np.complex64(0)
        for index in range(_BLOCK_SAMPLES):
            total += samples[np.uint64(block * _BLOCK_SAMPLES + index)]
        means[block] = total * (1 / _BLOCK_SAMPLES)
    # Gram's polynomials, which are orthonormal on evenly spaced points, each from the two before it.
    curve, previous, previous_norm = np.full(blocks, blocks**-0.5), np.zeros(blocks), 0.0
    for degree in range(1, _DEGREE + 2):
        norm, size = np.sqrt(degree**2 * (blocks**2 - degree**2) / (16 * degree**2 - 4)), 0j
        for block in range(blocks):
            size += means[block] * curve[block]
        for block in range(blocks):
            fitted[block] += size * curve[block]
            previous[block] = ((block - (blocks - 1) / 2) * curve[block] - previous_norm * previous[block]) / norm
        curve, previous, previous_norm = previous, curve, norm
    for block in range(blocks):
        offset = np.complex64(fitted[block])
        for index in range(_BLOCK_SAMPLES):
            samples[np.uint64(block * _BLOCK_SAMPLES + index)] -= offset
    for index in range(blocks * _BLOCK_SAMPLES, samples.size):
        samples[index] -= fitted[-1]
