"""Checks the kinds of a public function's arguments, so that a wrong one is an InputError that names it."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, ParamSpec, TypeVar, get_args

from slotpack.testbed.base.errors import InputError, suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# An argument of one name means the same in every public function, though an annotation may admit more classes.
# Ranges are checked where the value is used.
_KINDS: list[tuple[tuple[str, ...], Any, str]] = [
    (("out", "calibration", "captures"), str | os.PathLike, "a path"),
    (("backend", "timing", "publish"), str, "text"),
    (("on_frame", "on_progress", "on_round"), Callable, "a function"),
    (("vary", "allocation", "reference_db", "tx_reference_db"), Mapping, "a dict"),
    (("policies",), Collection, "a list"),
    (("time_limit_s", "step", "max_delay_frames"), Real, "a number"),
]
_KIND_OF = {name: (kind, words) for names, kind, words in _KINDS for name in names}


def checked_path(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name}: expected a path, found {value!r:.60}")
    return os.fsdecode(value)


def checking_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in (name for name in keywords if name not in signature.parameters):
            advice = suggestion(name, signature.parameters)
            raise InputError(f"{function.__name__}: unknown argument {name!r}; {advice}")
        try:
            given = signature.bind(*args, **keywords).arguments
        except TypeError as error:
            raise InputError(f"{function.__name__}: {error}") from None
        for name, value in given.items():
            parameter = signature.parameters[name]
            if name not in _KIND_OF or value is parameter.default or type(value) in get_args(parameter.annotation):
                continue
            kind, words = _KIND_OF[name]
            if not isinstance(value, kind):
                raise InputError(f"{name}: expected {words}, found {value!r:.60}")
            if kind is Mapping and not all(isinstance(key, str) for key in value):
                raise InputError(f"{name}: expected names as keys, found {list(value)!r:.60}")
        return function(*args, **keywords)

    return checked
