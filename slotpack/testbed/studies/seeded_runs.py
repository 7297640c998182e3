"""Makes the runs of a study in which run k has the seed plus k, and keeps them so that the study can resume."""

import json
import logging
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import describe_ideal_air
from slotpack.testbed.base.warning_log import collecting_warnings, recall_warnings
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.policy_classes import members_of
from slotpack.testbed.studies.batch import check_batch, run_blocks
from slotpack.testbed.studies.blocks import Block
from slotpack.testbed.studies.compiling import forget_users_policies
from slotpack.testbed.studies.fingerprint import fingerprint
from slotpack.testbed.studies.frames import Player, Stopped, new_player
from slotpack.testbed.studies.grid import GridPoint
from slotpack.testbed.studies.on_radios import RadioPlayer, new_radio_player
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
    backend: str = "ideal"
    copies_unasked: bool = True  # whether, without `jobs`, a user's plain Python may be copied to other processes

    def on_ideal_air(self) -> "Work":
        """For the figures that are set beside those of radios. They are quick, and so are not kept."""
        return Work(self.jobs, self.cluster, copies_unasked=self.copies_unasked)


class Found(NamedTuple):
    runs: list[list[Any]]  # [point][run] what the measure took
    resumed: int  # how many were in the journal already
    source: dict[str, Any]  # a result's `simulated` and `radios`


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


@dataclass(frozen=True)
class _RadioCase(RadioPlayer):
    """A run may be made in another process or on another day, so its result carries its source and its warnings."""

    measure: Measure = field(kw_only=True)

    def run_block(self, block: Block, stop: Floats) -> Any:
        seed = block.seed + block.number
        player = self.drawn(seed)
        with collecting_warnings() as warnings:
            try:
                found = self.measure(player, seed, stop)
            except Stopped:
                return None
        return {"found": found, "warnings": list(warnings)} | player.seen


def _checksum(found: Any) -> int:
    return zlib.crc32(json.dumps(found).encode())


def _is_whole(_: int, entry: Any) -> bool:
    return len(entry) == 2 and entry[0] == _checksum(entry[1])


def check_work(runs: int, seed: int, work: Work) -> None:
    checked_whole("runs", runs, 1, MAX_RUNS)
    check_batch(runs, seed, work.jobs, work.cluster)
    if work.backend not in ("sim", "ideal", "pluto"):
        raise InputError(f"backend: expected sim, ideal or pluto; found {work.backend!r}")
    if work.backend == "pluto" and (work.cluster or work.jobs not in (None, 1)):
        raise InputError("backend: real radios make one run at a time, so jobs and cluster do not apply")


def run_seeds(
    measure: Measure, scenario: Scenario, grid: Sequence[GridPoint], runs: int, seed: int, work: Work
) -> Found:
    """Each seed is run at every point before the next, so that a room's drift favours no policy."""
    forget_users_policies()
    cases = [_case(point, measure, runs, work.backend) for point in grid]
    journal, finished = None, {}
    if work.out is not None:
        identity = fingerprint(scenario, grid, runs, (measure, work.backend), seed)
        journal = Journal(Path(work.out), identity, len(grid), runs, _is_whole)
        finished = {key: found for key, (_, found) in journal.done.items()}
    resumed = len(finished)

    def keep(block: Block, found: Any) -> None:
        finished[block.case, block.number] = found
        if journal:
            journal.add(block.case, block.number, [_checksum(found), found])
        if work.on_progress:
            work.on_progress(len(finished), len(grid) * runs)

    every = [(case, run) for run in range(runs) for case in range(len(grid))]
    blocks = [Block(case, run, 1, seed) for case, run in every if (case, run) not in finished]
    if work.backend == "pluto":  # on the caller's thread, where signals mute the radios
        for block in blocks:
            keep(block, block.run(cases, np.zeros(1)))
    else:
        run_blocks(cases, blocks, _jobs(work, cases), work.cluster, keep)
    found = [[finished[case, run] for run in range(runs)] for case in range(len(grid))]
    if work.backend == "ideal":
        return Found(found, resumed, describe_ideal_air(scenario.network.radios))
    source = _source_of([run for runs_of in found for run in runs_of])
    return Found([[run["found"] for run in runs_of] for runs_of in found], resumed, source)


def _jobs(work: Work, cases: Sequence[Player]) -> int | None:
    if work.copies_unasked or work.jobs or work.cluster:
        return work.jobs
    plain = [own for case in cases if not case.compiled for own in members_of(case.policy)]
    return None if all(own.__module__.startswith("slotpack.") for own in plain) else 1


def _case(point: GridPoint, measure: Measure, runs: int, backend: str) -> _Case | _RadioCase:
    if backend == "ideal":
        return _Case(**vars(new_player(point.scenario, point.policy, runs * measure.frames_a_run)), measure=measure)
    return _RadioCase(**vars(new_radio_player(point.scenario, point.policy, backend)), measure=measure)


def _source_of(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """It also passes on the runs' warnings. One simulated run makes the whole study so."""
    log = logging.getLogger(__name__)
    for run in runs:
        recall_warnings(run["warnings"])
    if void := sum(run["void_frames"] for run in runs):
        log.warning("%d frames in all were void for some link, and count as carrying nothing for it", void)
    source = max(runs, key=lambda run: run["simulated"])
    if any(run["radios"] != source["radios"] for run in runs):
        log.warning("the runs were not all made on the same radios")
    return {"simulated": source["simulated"], "radios": source["radios"]}
