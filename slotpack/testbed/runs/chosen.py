"""Checks what a policy returns."""

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError


def checked_power(chosen: object, slots: int, policy_class: type, method: str = "step") -> Floats:
    try:
        power = np.asarray(chosen, np.float64)
    except (TypeError, ValueError):
        power = np.empty(0)
    if power.shape != (slots,) or not np.all((power >= 0) & (power <= 1)):
        raise InputError(f"{policy_class.__name__}.{method}: expected {slots} powers from 0 to 1, found {chosen!r}")
    return power
