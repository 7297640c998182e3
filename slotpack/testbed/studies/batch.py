"""Runs cases in blocks of seeds. A block's result depends on the seed and its number, never on who ran it."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numba import njit
from numba.core.errors import NumbaError

from slotpack.mac.engine import UNIFORM, Decide, Rules, settle
from slotpack.mac.networks import Problem
from slotpack.mac.policies import POLICIES, LinkView, Policy, Tuning
from slotpack.mac.rates import SHANNON, Floats, RateTable
from slotpack.testbed.errors import InputError
from slotpack.testbed.loop import checked_power

BLOCK_RUNS = 25
MAX_RUNS, MAX_LIMIT, MAX_JOBS = 10**7, 10**9, 1024
# Threads share one compilation, and the compiled loop does not hold the interpreter's lock.
_compiled_settle = njit(nogil=True)(settle)
_compiling = threading.Lock()


class Runnable(Protocol):
    @property
    def compiled(self) -> bool: ...

    def run_block(self, seed: np.random.SeedSequence, runs: int, stop: Floats) -> list[int]: ...


@cache
def _compile(policy: type[Policy]) -> Any:
    step = njit(policy.step, boundscheck=policy not in POLICIES.values())
    return njit(lambda _, link, tuning, memory, rng: step(link, tuning, memory, rng))


def _interpret(policy: type[Policy], links: int) -> Decide:
    instances = [policy() for _ in range(links)]

    def decide(index: int, link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        # Fresh arrays, as in a run: a policy may keep them.
        view = link._replace(power=link.power.copy(), interference=link.interference.copy())
        return checked_power(instances[index].step(view, tuning, memory, rng), link.power.size, policy)

    return decide


@dataclass(frozen=True)
class Case:
    """One policy on networks whose gains stay still."""

    policy: type[Policy]
    draw: Callable[[np.random.Generator], Problem]
    slots: int
    tuning: Tuning
    limit: int = 10_000
    table: RateTable = SHANNON
    clock: int = UNIFORM
    random_start: bool = True

    @property
    def compiled(self) -> bool:
        """A subclass that replaces `step` does not inherit the promise that it compiles."""
        owner = next(base for base in self.policy.__mro__ if "step" in vars(base))
        return bool(self.policy.compiled and vars(owner).get("compiled"))

    def run_block(self, seed: np.random.SeedSequence, runs: int, stop: Floats) -> list[int]:
        # Separate streams give every policy the same networks and the same starts.
        network_rng, start_rng, rng = map(np.random.default_rng, seed.spawn(3))
        rules = Rules(self.slots, self.limit, self.clock, self.random_start)
        tuning, compiled = Tuning(*map(float, self.tuning)), self.compiled
        found = []
        for _ in range(runs):
            gain, targets = self.draw(network_rng)
            links = targets.size
            memory = np.array([self.policy.initial_memory(link, links, self.slots) for link in range(links)], float)
            arguments = gain, targets, memory, tuning, self.table, rules, start_rng, rng, stop
            if not compiled:
                found.append(settle(_interpret(self.policy, links), *arguments)[0])
                continue
            try:
                with _compiling:
                    decide = _compile(self.policy)
                found.append(_compiled_settle(decide, *arguments)[0])
            except NumbaError as error:
                message = f"{self.policy.__name__}.step does not compile; remove `compiled = True`: {error}"
                raise InputError(message) from error
            except (ValueError, IndexError) as error:
                raise InputError(f"{self.policy.__name__}.step: {error}") from error
        return found


def check_whole(name: str, value: object, lowest: int, highest: int) -> None:
    if not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        raise InputError(f"{name}: expected a whole number from {lowest} to {highest}, found {value!r}")


def check_batch(runs: int, seed: int, jobs: int | None) -> None:
    check_whole("runs", runs, 1, MAX_RUNS)
    check_whole("seed", seed, 0, 2**63 - 1)
    check_whole("jobs", 1 if jobs is None else jobs, 1, MAX_JOBS)


def block_sizes(runs: int) -> list[int]:
    return [min(BLOCK_RUNS, runs - first) for first in range(0, runs, BLOCK_RUNS)]


def run_cases(
    cases: Sequence[Runnable],
    runs: int,
    seed: int,
    *,
    jobs: int | None = None,
    done: Mapping[tuple[int, int], list[int]] | None = None,
    on_block: Callable[[int, int, list[int]], None] | None = None,
) -> list[list[int]]:
    """For each case, each run's updates or MISSED. `done` holds finished blocks by (case, block)."""
    check_batch(runs, seed, jobs)
    blocks, sizes, stop = dict(done or {}), block_sizes(runs), np.zeros(1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Plain Python gains nothing from threads, and a user's module may have state that they would share.
    with ThreadPoolExecutor(jobs or cores) as pool, ThreadPoolExecutor(1) as serial:
        try:
            pending = {
                (pool if case.compiled else serial).submit(
                    case.run_block, np.random.SeedSequence(seed, spawn_key=(block,)), size, stop
                ): (index, block)
                for index, case in enumerate(cases)
                for block, size in enumerate(sizes)
                if (index, block) not in blocks
            }
            for future in as_completed(pending):
                blocks[pending[future]] = future.result()
                if on_block:
                    on_block(*pending[future], future.result())
        finally:
            stop[0] = 1
            for executor in (pool, serial):
                executor.shutdown(wait=False, cancel_futures=True)
    return [[found for block in range(len(sizes)) for found in blocks[index, block]] for index in range(len(cases))]
