"""Runs cases in blocks of seeds, on this computer's cores or on a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from slotpack.mac.clocks import UNIFORM
from slotpack.mac.engine import Decide, Rules, make_batch, settle
from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.networks import Problem
from slotpack.mac.rates import SHANNON, Floats, RateTable
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.runs.chosen import checked_power
from slotpack.testbed.studies.blocks import Block, OnBlock, Runnable, block_sizes
from slotpack.testbed.studies.cluster import check_cluster, run_on_cluster
from slotpack.testbed.studies.compiling import compiled_block_loop, promises_to_compile
from slotpack.testbed.studies.cores import run_on_cores

__all__ = ["Case", "Runnable", "block_sizes", "check_batch", "run_blocks", "run_cases"]

MAX_RUNS, MAX_LIMIT, MAX_JOBS = 10**7, 10**9, 1024


def _interpret(policy: type[Policy], links: int) -> Decide:
    instances = [policy() for _ in range(links)]

    def decide(index: int, link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        # Fresh arrays, as in a run: a policy may keep them.
        power, heard, error = link.power.copy(), link.interference.copy(), link.interference_error.copy()
        view = link._replace(power=power, interference=heard, interference_error=error)
        return checked_power(instances[index].step(view, tuning, memory, rng), link.power.size, policy)

    return decide


@dataclass(frozen=True)
class Case:
    """One policy on networks whose gains stay still."""

    policy: type[Policy]
    networks: Problem | Callable[[np.random.Generator, int], Problem]  # one for all runs, or what draws one for each
    slots: int
    tuning: Tuning
    limit: int = 10_000
    table: RateTable = SHANNON
    clock: int = UNIFORM
    random_start: bool = True

    @property
    def compiled(self) -> bool:
        return promises_to_compile(self.policy)

    def run_block(self, block: Block, stop: Floats) -> list[int]:
        # Separate streams give every policy the same networks and the same starts.
        network_rng, start_rng, rng = map(np.random.default_rng, block.seed_sequence.spawn(3))
        runs = block.runs
        gains, targets = self.networks(network_rng, runs) if callable(self.networks) else self.networks
        links = targets.shape[-1]
        rules = Rules(int(self.slots), int(self.limit), self.clock, self.random_start)
        setting = Tuning(*map(float, self.tuning)), self.table, rules, start_rng, rng, stop

        def memory() -> Floats:
            return np.array([self.policy.initial_memory(link, links, self.slots) for link in range(links)], float)

        if not self.compiled:
            problems = islice(
                cycle(zip(gains.reshape(-1, links, links), targets.reshape(-1, links), strict=True)), runs
            )
            return [settle(_interpret(self.policy, links), gain, t, memory(), *setting)[0] for gain, t in problems]
        batch, loop = make_batch(gains, targets, memory(), rules.slots, runs), compiled_block_loop(self.policy)
        try:
            loop(batch, *setting)
        except Exception as error:  # a user's step can fail in any way
            cause = "" if loop.signatures else " does not compile; remove `compiled = True`"
            raise InputError(f"{self.policy.__name__}.step{cause}: {error}") from error
        return [*batch.updates.tolist()]


def check_batch(runs: int, seed: int, jobs: int | None, cluster: str | None = None) -> None:
    checked_whole("runs", runs, 1, MAX_RUNS)
    checked_whole("seed", seed, 0)
    checked_whole("jobs", 1 if jobs is None else jobs, 1, MAX_JOBS)
    if cluster is not None:
        check_cluster(cluster, jobs)


def run_blocks(
    cases: Sequence[Runnable], blocks: Sequence[Block], jobs: int | None, cluster: str | None, on_block: OnBlock
) -> None:
    """The executor of every study. `on_block` is called on this thread, in the order in which blocks finish."""
    if cluster is None:
        run_on_cores(cases, blocks, jobs, on_block)
    elif blocks:
        run_on_cluster(cases, blocks, cluster, on_block)


def run_cases(
    cases: Sequence[Runnable],
    runs: int,
    seed: int,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    done: Mapping[tuple[int, int], list[int]] | None = None,
    on_block: Callable[[int, int, list[int]], None] | None = None,
) -> list[list[int]]:
    """For each case, each run's updates or MISSED. `done` holds finished blocks by (case, block)."""
    check_batch(runs, seed, jobs, cluster)
    found, sizes = dict(done or {}), block_sizes(runs)
    blocks = [
        Block(case, number, size, seed)
        for case in range(len(cases))
        for number, size in enumerate(sizes)
        if (case, number) not in found
    ]

    def keep(block: Block, updates: list[int]) -> None:
        found[block.case, block.number] = updates
        if on_block:
            on_block(block.case, block.number, updates)

    run_blocks(cases, blocks, jobs, cluster, keep)
    return [[count for number in range(len(sizes)) for count in found[case, number]] for case in range(len(cases))]
