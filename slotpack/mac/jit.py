"""Marks functions that run as plain Python and also compile when numba code calls them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from slotpack.mac.linking import PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array")
# Python's check for division by zero keeps loops from using vector instructions, and a call that is not inlined
# copies seven words for each array. A wrapper for C would hold a second copy of each function, to be compiled too.
_OPTIONS = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": PIPELINE}


def jitable(function: Function) -> Function:
    return cast(Function, register_jitable(**_OPTIONS)(function))


def jitable_call(function: Function) -> Function:
    """For a large function with several callers, which would take seconds to compile into each."""
    return cast(Function, register_jitable(**_OPTIONS | {"forceinline": False})(function))


def jitable_allocating(function: Function) -> Function:
    """The frame engine is compiled without memory management. What it calls must say so if it allocates."""
    return cast(Function, register_jitable(**_OPTIONS | {"forceinline": False, "_nrt": True})(function))


def compiled_as(loops: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a primitive that NumPy does best in one call and numba in loops. Both must give the same bits."""

    def register(function: Function) -> Function:
        overload(function, jit_options=_OPTIONS, strict=False)(lambda *_: loops)
        return function

    return register


def _type_without_owner(_: Any, array_type: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        view = context.make_array(array_type)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array_type(array_type), generate


_without_owner = intrinsic(_type_without_owner)


@compiled_as(lambda array: _without_owner(array))
def borrowed(array: Array) -> Array:
    """A view that skips numba's atomic reference counts. The caller must keep `array` alive."""
    return array


def for_python(state: Any) -> Any:
    """A NamedTuple of state with its records as dicts, which plain Python reads several times as fast."""
    if isinstance(state, np.ndarray) and state.dtype.names:
        return [dict(zip(state.dtype.names, record, strict=True)) for record in state.tolist()]
    return state._make(map(for_python, state)) if hasattr(state, "_make") else state


def _copy_in_loops(source: Any, out: Any) -> None:
    values, places = source.flat, out.flat
    for place in range(out.size):
        places[place] = values[place]


@compiled_as(_copy_in_loops)
def copy_into(source: Any, out: Any) -> None:
    """For arrays of one shape. Numba's `out[:] = source` may allocate."""
    out[:] = source


def _any_in_loops(values: Any) -> bool:
    found, flat = False, values.flat
    for place in range(values.size):  # quicker than leaving early, which the processor cannot predict
        found |= flat[place] != 0
    return found


@compiled_as(_any_in_loops)
def any_set(values: Any) -> bool:
    return bool(np.count_nonzero(values))


def _divide_in_loops(row: Any, divisor: float) -> None:
    for place in range(row.size):
        row[place] /= divisor


@compiled_as(_divide_in_loops)
def divide(row: Any, divisor: float) -> None:
    row /= divisor
