"""Compiles a policy's own `step` into the engine's loop."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from slotpack.mac import engine
from slotpack.mac.engine import Batch, Rules, settle_batch
from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable

_lock = threading.Lock()
_inlined_loop = njit(inline="always")(settle_batch)


@cache
def code_digest() -> str:
    """Changes with the code that decides a sweep's results."""
    files = [*sorted(Path(engine.__file__).parent.rglob("*.py")), Path(__file__), Path(__file__).with_name("batch.py")]
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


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
def _built_in(step: Any) -> Any:
    loop = _block_loop(jitable(step))
    # Numba names its cache files after the function, and notices edits to this file only.
    loop.__qualname__ = f"{step.__qualname__}_{code_digest()[:16]}"
    compiled = njit(nogil=True, error_model="numpy")(loop)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()
    return compiled


@cache
def _users_own(step: Any) -> Any:
    return njit(nogil=True, error_model="numpy")(_block_loop(njit(step, boundscheck=True)))


def forget_users_policies() -> None:
    """Numba freezes the globals that a `step` reads, and a user may change them between sweeps."""
    _users_own.cache_clear()


def python_step(policy: type[Policy]) -> Any:
    return getattr(policy.step, "py_func", policy.step)  # the user may have compiled it already


def compiled_block_loop(policy: type[Policy]) -> Any:
    """Threads share one compilation, and the compiled loop does not hold the interpreter's lock."""
    step = python_step(policy)
    with _lock:
        return _built_in(step) if step.__module__.startswith("slotpack.mac.") else _users_own(step)
