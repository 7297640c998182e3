"""Checks of the numbers that callers pass."""

import numpy as np

from slotpack.testbed.base.errors import InputError


def checked_whole(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    if isinstance(value, int | np.integer) and lowest <= value and (highest is None or value <= highest):
        return int(value)
    span = f"{lowest} up" if highest is None else f"{lowest} to {highest}"
    raise InputError(f"{name}: expected a whole number from {span}, found {value!r}")
