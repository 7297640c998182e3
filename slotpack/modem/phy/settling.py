"""Removes what the receiver's DC loop leaves after a loud slot: an offset that dies away over milliseconds."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.interface import Samples

_DEGREE = 6  # follows a decay of seven time constants to about 1%


def without_settling_dc(samples: Samples) -> Samples:
    """Less the polynomial in time that fits best. Not for a slot with a signal, which that would distort."""
    curves, components = _polynomials(samples.size), samples.view(np.float32).reshape(-1, 2)
    return np.asarray(components - curves.T @ (curves @ components)).view(np.complex64).ravel()


@lru_cache(8)
def _polynomials(size: int) -> NDArray[np.float32]:
    """Orthonormal rows."""
    columns, _ = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), _DEGREE))
    return np.ascontiguousarray(columns.T, np.float32)
