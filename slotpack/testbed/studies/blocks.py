"""A block of seeds is the unit of work. Its result depends on the seed and its number, never on who ran it."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import cloudpickle
import numpy as np

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.interface import Policy
from slotpack.mac.rates import Floats
from slotpack.testbed.scenario.policy_classes import members_of

BLOCK_RUNS = 25


class Block(NamedTuple):
    case: int
    number: int
    runs: int
    seed: int

    @property
    def seed_sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.number,))

    def run(self, cases: Sequence["Runnable"], stop: Floats) -> Any:
        return cases[self.case].run_block(self, stop)


class Runnable(Protocol):
    @property
    def policy(self) -> PolicyClass: ...

    @property
    def compiled(self) -> bool: ...

    def run_block(self, block: Block, stop: Floats) -> Any:
        """Another thread raises `stop[0]` when the result is no longer wanted."""


OnBlock = Callable[[Block, Any], None]


def block_sizes(runs: int) -> list[int]:
    return [min(BLOCK_RUNS, runs - first) for first in range(0, runs, BLOCK_RUNS)]


def pack_cases(cases: Sequence[Runnable]) -> bytes:
    """For another process. A user's policy travels as code, since that process may lack its file."""
    policies = {own for case in cases for own in members_of(case.policy)}
    names = {base.__module__ for own in policies for base in own.__mro__ if issubclass(base, Policy | CentralScheduler)}
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and not name.startswith("slotpack.")]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(list(cases)))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
