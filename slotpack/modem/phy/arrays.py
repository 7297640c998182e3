"""Array types, and the ways in which the PHY's functions are compiled.

A slot is read in one compiled call, which other threads can run beside.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from slotpack.radio import band, lanes

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Cells = NDArray[np.complex64]  # [symbol, subcarrier]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(band.__file__))


def compiled(function: Function) -> Function:
    """For a function that Python calls."""
    return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(lanes.named_for(_SOURCES, function)))


def inner(function: Function) -> Function:
    """For one that only compiled functions call."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For a step of an inner loop, whose values must stay in registers."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
