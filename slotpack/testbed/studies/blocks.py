"""A block of seeds is the unit of work. Its result depends on the seed and its number, never on who ran it."""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import cloudpickle
import numpy as np

from slotpack.mac.interface import Policy
from slotpack.mac.rates import Floats

BLOCK_RUNS = 25


class Runnable(Protocol):
    @property
    def policy(self) -> type[Policy]: ...

    @property
    def compiled(self) -> bool: ...

    def run_block(self, seed: np.random.SeedSequence, runs: int, stop: Floats) -> list[int]: ...


class Block(NamedTuple):
    case: int
    number: int
    runs: int
    seed: int

    def run(self, cases: Sequence[Runnable], stop: Floats) -> list[int]:
        return cases[self.case].run_block(np.random.SeedSequence(self.seed, spawn_key=(self.number,)), self.runs, stop)


OnBlock = Callable[[Block, list[int]], None]


def block_sizes(runs: int) -> list[int]:
    return [min(BLOCK_RUNS, runs - first) for first in range(0, runs, BLOCK_RUNS)]


def pack_cases(cases: Sequence[Runnable]) -> bytes:
    """For another process. A user's policy travels as code, since that process may lack its file."""
    names = {base.__module__ for case in cases for base in case.policy.__mro__ if issubclass(base, Policy)}
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and not name.startswith("slotpack.")]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(list(cases)))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
