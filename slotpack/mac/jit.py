"""Marks functions that run as plain Python and also compile when numba code calls them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def jitable(function: Function) -> Function:
    return cast(Function, register_jitable(function))
