"""Refuses a policy that could not be made or called, before any radio is opened for it."""

import inspect
from collections.abc import Callable
from typing import Any

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.params import takes_params
from slotpack.mac.tones import TonePolicy
from slotpack.testbed.base.errors import InputError

_ARGUMENTS = {
    "step": ("link", "tuning", "memory", "rng"),
    "tone": ("link", "tuning", "memory"),
    "schedule": ("network", "memory", "rng"),
}


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*[None] * count)
    except TypeError:
        return False
    return True


def check_constructor(policy: PolicyClass, key: str) -> None:
    if inspect.isfunction(policy.__init__) and not _accepts(policy.__init__, 1):
        name = policy.__name__
        raise InputError(f"{key}: {name} needs arguments; give them defaults, or pass an instance, {name}(...)")


def check_methods(policy: PolicyClass, key: str) -> None:
    """Only plain functions are judged: another kind of callable may bind its arguments in any way."""
    methods = ["step", "tone"] if issubclass(policy, TonePolicy) else ["step"]
    for method in ["schedule"] if issubclass(policy, CentralScheduler) else methods:
        function = getattr(policy, method)
        if not inspect.isfunction(function):
            continue
        names = [*_ARGUMENTS[method], *(["params"] if takes_params(policy, method) else [])]
        has_self = inspect.isfunction(inspect.getattr_static(policy, method))
        if not _accepts(function, len(names) + has_self):
            raise InputError(
                f"{key}: expected {policy.__name__}.{method} to take ({', '.join(_ARGUMENTS[method])}), after self "
                f"unless it is a @staticmethod, and then params if the class declares Params; "
                f"found ({', '.join(inspect.signature(function).parameters)})"
            )
