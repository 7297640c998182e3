"""A policy's own parameters are a NamedTuple. Compiled code gets them packed into a row of numbers."""

import inspect
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from numba.extending import overload

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats

# Without its parameters, each method of a policy takes so many arguments.
_USUAL_ARGUMENTS = {"step": 4, "tone": 3, "schedule": 3}


def takes_params(policy: Any, method: str) -> bool:
    if policy.Params is None:
        return False
    function = getattr(policy, method)
    names = list(inspect.signature(getattr(function, "py_func", function)).parameters)
    has_self = inspect.isfunction(inspect.getattr_static(policy, method))
    return len(names) - has_self > _USUAL_ARGUMENTS[method]


def _kinds(params_class: Any) -> list[Any]:
    """For each field float, int, bool, or the tuple of strings that it may be."""
    kinds = []
    for name, hint in get_type_hints(params_class).items():
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        if hint not in (float, int, bool) and {type(choice) for choice in choices} != {str}:
            raise TypeError(f"Params.{name}: expected float, int, bool or a Literal of strings")
        kinds.append(choices or hint)
    return kinds


def packed_params(by_link: list[Any]) -> Floats:
    """A row for each link."""
    if by_link[0] is None:
        return np.zeros((len(by_link), 1))
    kinds = _kinds(type(by_link[0]))
    rows = [
        [kind.index(value) if isinstance(kind, tuple) else value for kind, value in zip(kinds, params, strict=True)]
        for params in by_link
    ]
    return np.array(rows, np.float64)


def unpacked_params(params_class: Any, row: Floats) -> Any:
    """The reverse, for one link. Only compiled code needs it."""
    raise NotImplementedError


def _one_more(earlier: Callable[[Floats], Any], place: int, kind: Any) -> Callable[[Floats], Any]:
    if isinstance(kind, tuple):
        return jitable(lambda row: (*earlier(row), kind[int(row[place])]))
    return jitable(lambda row: (*earlier(row), kind(row[place])))


@overload(unpacked_params, strict=False)  # type: ignore[untyped-decorator]
def _unpack(class_type: Any, _: Any) -> Any:
    """Numba cannot build a tuple in a loop, so each field gets a function that adds it to those before."""
    values: Callable[[Floats], Any] = jitable(lambda row: ())
    for place, kind in enumerate(_kinds(class_type.instance_class)):
        values = _one_more(values, place, kind)
    return lambda params_class, row: params_class(*values(row))
