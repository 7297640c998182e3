"""Unit complex numbers from phases."""

import numpy as np

from slotpack.radio.interface import Samples


def phasors(turns: np.typing.NDArray[np.floating]) -> Samples:
    """exp(2 pi j turns), several times faster in single precision once whole turns are removed."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out
