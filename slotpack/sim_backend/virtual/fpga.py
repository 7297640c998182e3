"""What the FPGA does between a client's buffer and the chip: it picks channels, and may change the rate by 8."""

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.datasheet import TX_FULL_SCALE_COUNTS

FACTOR = 8
_AXES_BY_MASK = {1: [0], 2: [1], 3: [0, 1]}  # I, Q or both; a second chain's samples are not simulated
# Assumed: unit gain, flat to 0.35 of the lower rate.
_TAPS = np.sinc(np.arange(-64, 65) / FACTOR) * np.kaiser(129, 7)
_TAPS /= _TAPS.sum()

Counts = NDArray[np.int16]


class BufferPath:
    """For one open buffer. The chip's counts interleave I and Q. Raises LookupError for a mask that is not served."""

    def __init__(self, mask: str) -> None:
        self.mask = mask
        self._axes = _AXES_BY_MASK[int(mask, 16)]
        self.sample_bytes = 2 * len(self._axes)
        self._history: NDArray[np.float64] = np.zeros((_TAPS.size - 1, 2))

    def to_client(self, counts: Counts, factor: int) -> bytes:
        pairs = counts.reshape(-1, 2)
        if factor > 1:
            pairs = self._low_pass(pairs)[::factor]
        if len(self._axes) == 1:
            pairs = pairs[:, self._axes]
        return pairs.astype("<i2", copy=False).tobytes()

    def to_chip(self, data: bytes, factor: int, cyclic: bool) -> Counts:
        given = np.frombuffer(data, "<i2")
        if factor == 1 and len(self._axes) == 2:
            return given.astype(np.int16)
        pairs = np.zeros((factor * given.size // len(self._axes), 2), np.int16)
        pairs[::factor, self._axes] = given.reshape(-1, len(self._axes))
        if factor == 1:
            return pairs.ravel()
        stuffed = factor * pairs.astype(np.float64)
        if cyclic:  # its own end comes before its start
            self._history = stuffed.take(range(-len(self._history), 0), axis=0, mode="wrap")
        return self._low_pass(stuffed).ravel()

    def _low_pass(self, pairs: Counts | NDArray[np.float64]) -> Counts:
        joined = np.concatenate((self._history, pairs.astype(np.float64)))
        self._history = joined[-len(self._history) :]
        filtered = np.column_stack([np.convolve(axis, _TAPS, "valid") for axis in joined.T])
        return np.asarray(np.clip(np.rint(filtered), -TX_FULL_SCALE_COUNTS, TX_FULL_SCALE_COUNTS - 1), np.int16)
