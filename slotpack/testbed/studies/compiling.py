"""Compiles a policy's own methods: into a sweep's loop, or as calls for the frame engine."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit, typeof, types

import slotpack
from slotpack.mac.central import NetworkView, PolicyClass
from slotpack.mac.controller import Controller
from slotpack.mac.engine import Batch, Rules, settle_batch, write_powers
from slotpack.mac.frame_engine import FRAME_LOOPS
from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.jit import jitable
from slotpack.mac.params import takes_params, unpacked_params
from slotpack.mac.rates import SHANNON, Floats, RateTable
from slotpack.mac.streams import GENERATOR_TYPE
from slotpack.mac.ticking import TickingLinks
from slotpack.mac.tone_links import ToneLinks
from slotpack.mac.tones import TonePolicy, ToneView
from slotpack.testbed.runs.deciders import methods_of

_lock = threading.RLock()
_inlined_loop = njit(inline="always")(settle_batch)
_ENGINE_CODE = ("mac/*.py", "mac/traffic/*.py", "testbed/studies/compiling.py")
_POLICY_CODE = (*_ENGINE_CODE, "mac/policies/*.py", "mac/regions/region.py")
_STUDY_CODE = (
    "sim_backend/*.py",
    "testbed/air/*.py",
    "testbed/runs/*.py",
    "testbed/planning/radio_limits.py",
    "testbed/scenario/*.py",
    "testbed/scenario/schema/*.py",
    "testbed/studies/*.py",
)


@cache
def _digest(patterns: tuple[str, ...]) -> str:
    package = Path(slotpack.__file__).parent
    files = [file for pattern in patterns for file in sorted(package.glob(pattern))]
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


def code_digest() -> str:
    """Changes with the code that decides a study's results."""
    return _digest((*_POLICY_CODE, *_STUDY_CODE))


def _kept_on_disk(function: Any, name: str, code: tuple[str, ...], **options: Any) -> Any:
    # Numba names its cache files after the function, and notices edits to that function's file only.
    function.__qualname__ = f"{name}_{_digest(code)[:16]}"
    compiled = njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()
    return compiled


def python_method(policy: PolicyClass, method: str) -> Any:
    function = getattr(policy, method)
    return getattr(function, "py_func", function)  # the user may have compiled it already


def promises_to_compile(policy: PolicyClass) -> bool:
    """A subclass that replaces a method does not inherit the promise that it compiles."""
    owners = [next(base for base in policy.__mro__ if method in vars(base)) for method in methods_of(policy)]
    return bool(policy.compiled) and all(vars(owner).get("compiled") for owner in owners)


def _is_built_in(thing: Any) -> bool:
    return bool(thing.__module__.startswith("slotpack.mac."))


def forget_users_policies() -> None:
    """Numba freezes the globals that a method reads, and a user may change them between studies."""
    _users_block_loop.cache_clear()
    _users_call.cache_clear()


def _block_loop(step: Any) -> Callable[..., None]:
    @jitable
    def decide(_: int, link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Any:
        return step(link, tuning, memory, rng)

    def run_block(
        batch: Batch, tuning: Tuning, table: RateTable, rules: Rules, start_rng: Any, rng: Any, stop: Floats
    ) -> None:
        _inlined_loop(decide, batch, tuning, table, rules, start_rng, rng, stop)

    return run_block


@cache
def _built_in_block_loop(step: Any) -> Any:
    return _kept_on_disk(_block_loop(jitable(step)), step.__qualname__, _POLICY_CODE, no_cfunc_wrapper=True)


@cache
def _users_block_loop(step: Any) -> Any:
    checked = njit(step, boundscheck=True, no_cfunc_wrapper=True)
    return njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(_block_loop(checked))


def compiled_block_loop(policy: type[Policy]) -> Any:
    """Threads share one compilation, and the compiled loop does not hold the interpreter's lock."""
    step = python_method(policy, "step")
    with _lock:
        return _built_in_block_loop(step) if _is_built_in(step) else _users_block_loop(step)


@cache
def _call_signature(kind: type) -> Any:
    row = np.zeros(1)
    view = {
        TickingLinks: LinkView(0.0, row, 0.0, row, row, SHANNON, False),
        ToneLinks: ToneView(row, 0.0, row, SHANNON, 0.0, 0.0, row, 0),
        Controller: NetworkView(np.zeros((1, 1)), row, SHANNON, 0.0, False),
    }[kind]
    tuning, floats = typeof(Tuning(0.0, 0.0, 0.0)), typeof(row)
    return types.void(types.intp, typeof(view), tuning, floats, floats, GENERATOR_TYPE, floats)


def _as_call(function: Any, method: str, params_class: Any) -> Callable[..., None]:
    """Numba drops the branches that these flags rule out."""
    is_step, is_tone, with_params = method == "step", method == "tone", params_class is not None

    def call(_: int, view: Any, tuning: Tuning, memory: Floats, packed: Floats, rng: Any, out: Floats) -> None:
        if with_params:
            params = unpacked_params(params_class, packed)
            if is_step:
                write_powers(function(view, tuning, memory, rng, params), out)
            elif is_tone:
                write_powers(function(view, tuning, memory, params), out)
            else:
                write_powers(function(view, memory, rng, params), out)
        elif is_step:
            write_powers(function(view, tuning, memory, rng), out)
        elif is_tone:
            write_powers(function(view, tuning, memory), out)
        else:
            write_powers(function(view, memory, rng), out)

    return call


@cache
def _built_in_call(function: Any, method: str, params_class: Any) -> Any:
    return _kept_on_disk(
        _as_call(jitable(function), method, params_class), f"call_{function.__qualname__}", _POLICY_CODE
    )


@cache
def _users_call(function: Any, method: str, params_class: Any) -> Any:
    checked = njit(function, boundscheck=True, no_cfunc_wrapper=True)
    return njit(nogil=True, error_model="numpy")(_as_call(checked, method, params_class))


def _compile_call(call: Any, signature: Any) -> None:
    try:
        result = call.get_compile_result(signature)
    except Exception as error:  # a user's method can hold anything
        raise TypeError(str(error).strip()) from error
    # Numba looks this up whenever the call is passed to the engine, and hashing the signature takes a millisecond.
    call.get_compile_result = lambda _: result


def compiled_calls(policy: PolicyClass) -> list[Any]:
    """A `Call` for each of `methods_of`. Raises TypeError, with the cause, if one does not compile."""
    kind = (
        Controller
        if "schedule" in methods_of(policy)
        else ToneLinks
        if issubclass(policy, TonePolicy)
        else TickingLinks
    )
    calls = []
    for method in methods_of(policy):
        function, params_class = python_method(policy, method), policy.Params if takes_params(policy, method) else None
        built_in = _is_built_in(function) and (params_class is None or _is_built_in(params_class))
        with _lock:
            calls.append((_built_in_call if built_in else _users_call)(function, method, params_class))
            if not calls[-1].overloads:
                _compile_call(calls[-1], _call_signature(kind))
    return calls


@cache
def _frame_engine(kind: type) -> Any:
    return _kept_on_disk(FRAME_LOOPS[kind], kind.__name__, _ENGINE_CODE, _nrt=False, no_cfunc_wrapper=True)


def compiled_frame_engine(links: Any, *after_calls: Any) -> Callable[..., None]:
    """For arguments of these very types, which it does not check again. It does not hold the interpreter's lock."""
    kind: Any = type(links)
    call_type = types.FunctionType(_call_signature(kind))
    with _lock:
        engine: Callable[..., None] = _frame_engine(kind).compile(
            (typeof(links), call_type, call_type, *map(typeof, after_calls))
        )
    return engine
