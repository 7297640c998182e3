"""Between samples and the counts of a radio's converters, in which I and Q are interleaved.

Every sample of a stream passes here, so the loops are compiled. That is done on import, so that no block waits for it.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

from slotpack.radio.interface import Radio, RadioError, Samples
from slotpack.radio.lanes import Function
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import check_streaming


def to_dac_counts(radio: Radio, samples: Samples) -> NDArray[np.int16]:
    """A plain cast would wrap peaks round."""
    components = np.ascontiguousarray(samples, np.complex64).ravel().view(np.float32)
    counts = np.empty(components.size, np.int16)
    if not (components.size and _round_to_counts(counts, components, radio.profile.tx_full_scale_counts - 1)):
        raise RadioError(f"radio {radio.name!r}: the waveform is empty or peaks above full scale")
    return counts


def to_block_counts(radio: Radio, samples: Samples, block_samples: int) -> NDArray[np.int16]:
    check_streaming(radio.name, block_samples)
    if np.shape(samples) != (block_samples,):
        raise RadioError(
            f"radio {radio.name!r}: expected a block of {block_samples} samples; found {np.shape(samples)}"
        )
    return to_dac_counts(radio, samples)


def from_adc_counts(counts: NDArray[np.int16], profile: Profile) -> Samples:
    components = np.empty(counts.size, np.float32)
    _scale_counts(components, counts, 1 / profile.rx_full_scale_counts)
    return components.view(np.complex64)


def _compiled_now(written: Any, read: Any) -> Callable[[Function], Function]:
    """For an array to write, one to read and a factor. What is read may be a buffer of the caller's, stored anyhow."""
    arguments = written[::1], types.Array(read, 1, "C", readonly=True, aligned=False), types.float32
    return cast(Callable[[Function], Function], njit(arguments, cache=True))


@_compiled_now(types.int16, types.float32)
def _round_to_counts(counts: NDArray[np.int16], components: NDArray[np.float32], full_scale: float) -> bool:
    """Whether all are within full scale, which a NaN is not."""
    inside = True
    for index in range(components.size):
        inside &= abs(components[index]) <= np.float32(1)
        counts[index] = np.int32(np.rint(components[index] * full_scale))
    return inside


@_compiled_now(types.float32, types.int16)
def _scale_counts(components: NDArray[np.float32], counts: NDArray[np.int16], step: float) -> None:
    for index in range(counts.size):
        components[index] = np.float32(counts[index]) * step
