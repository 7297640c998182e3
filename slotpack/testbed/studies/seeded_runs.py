"""Makes the runs of a study in which run k has the seed plus k, and keeps them so that the study can resume."""

import json
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from slotpack.mac.rates import Floats
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.studies.batch import check_batch, run_blocks
from slotpack.testbed.studies.blocks import Block
from slotpack.testbed.studies.compiling import forget_users_policies
from slotpack.testbed.studies.fingerprint import fingerprint
from slotpack.testbed.studies.frames import Player, Stopped, new_player
from slotpack.testbed.studies.grid import GridPoint
from slotpack.testbed.studies.store import Journal

MAX_POINTS, MAX_RUNS = 1000, 10**5


class Measure(Protocol):
    """What a study takes from one run. Its attributes tell one study's journal from another's."""

    @property
    def frames_a_run(self) -> int: ...

    def __call__(self, player: Player, seed: int, stop: Floats) -> Any:
        """Plain lists, dicts and numbers."""


@dataclass(frozen=True)
class Work:
    """Where a study runs, and where it keeps its runs."""

    jobs: int | None = None
    cluster: str | None = None
    out: str | Path | None = None
    on_progress: Callable[[int, int], None] | None = None


@dataclass(frozen=True)
class _Case(Player):
    """A block is one run."""

    measure: Measure

    def run_block(self, block: Block, stop: Floats) -> Any:
        seed = block.seed + block.number
        try:
            return self.measure(self.drawn(seed), seed, stop)
        except Stopped:
            return None


def _checksum(found: Any) -> int:
    return zlib.crc32(json.dumps(found).encode())


def _is_whole(_: int, entry: Any) -> bool:
    return len(entry) == 2 and entry[0] == _checksum(entry[1])


def check_work(runs: int, seed: int, work: Work) -> None:
    checked_whole("runs", runs, 1, MAX_RUNS)
    check_batch(runs, seed, work.jobs, work.cluster)


def run_seeds(
    measure: Measure, scenario: Scenario, grid: Sequence[GridPoint], runs: int, seed: int, work: Work
) -> tuple[list[list[Any]], int]:
    """What each point's runs found, and how many of them were in the journal already."""
    journal, finished = None, {}
    if work.out is not None:
        identity = fingerprint(scenario, grid, runs, measure, seed)
        journal = Journal(Path(work.out), identity, len(grid), runs, _is_whole)
        finished = {key: found for key, (_, found) in journal.done.items()}
    resumed = len(finished)

    def keep(block: Block, found: Any) -> None:
        finished[block.case, block.number] = found
        if journal:
            journal.add(block.case, block.number, [_checksum(found), found])
        if work.on_progress:
            work.on_progress(len(finished), len(grid) * runs)

    forget_users_policies()
    players = [new_player(point.scenario, point.policy, runs * measure.frames_a_run) for point in grid]
    cases = [_Case(**vars(player), measure=measure) for player in players]
    every = [(case, run) for case in range(len(grid)) for run in range(runs)]
    blocks = [Block(case, run, 1, seed) for case, run in every if (case, run) not in finished]
    run_blocks(cases, blocks, work.jobs, work.cluster, keep)
    return [[finished[case, run] for run in range(runs)] for case in range(len(grid))], resumed
