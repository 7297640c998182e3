"""Many seeds of a scenario, over a grid of settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.clocks import CLOCKS
from slotpack.mac.engine import MISSED
from slotpack.mac.rates import Floats
from slotpack.mac.tones import TonePolicy
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import Sourced, describe_ideal_air
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.policy_classes import PolicyChoice, is_mixed
from slotpack.testbed.scenario.schema import IdealSection
from slotpack.testbed.studies import batch
from slotpack.testbed.studies.blocks import Block
from slotpack.testbed.studies.both_airs import has_ideal_twin, with_ideal
from slotpack.testbed.studies.compiling import forget_users_policies
from slotpack.testbed.studies.fingerprint import fingerprint
from slotpack.testbed.studies.frames import Player, Stopped, new_player
from slotpack.testbed.studies.grid import FIXED_TARGET_KEYS, GridPoint, make_grid
from slotpack.testbed.studies.pages import store_study
from slotpack.testbed.studies.seeded_runs import Found, Work, check_work, run_seeds
from slotpack.testbed.studies.store import FORMAT_VERSION, Journal
from slotpack.testbed.studies.summary import summarise

_MAX_POINTS = 10_000
_USUAL_UPDATES = 200  # of a run, in judging whether to compile


@dataclass(frozen=True)
class SweepResult(Sourced):
    """`runs`, `missed` and `mean_updates` pool the grid. Each of `points` has its settings and its own figures."""

    runs: int
    missed: int
    mean_updates: float
    limit: int
    seed: int
    resumed_runs: int
    points: list[dict[str, Any]]
    updates: list[list[int]]  # [point][run]; -1 is a miss

    def as_dict(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION} | {key: value for key, value in vars(self).items() if key != "updates"}


@dataclass(frozen=True)
class _FramesCase(Player):
    """For all but the paper's own model of a still channel. It plays whole frames."""

    limit: int

    def run_block(self, block: Block, stop: Floats) -> list[int]:
        try:
            return [self._run(child, stop) for child in block.seed_sequence.spawn(block.runs)]
        except Stopped:
            return []

    def _run(self, seeds: np.random.SeedSequence, stop: Floats) -> int:
        player = self.drawn(int(seeds.generate_state(1, np.uint64)[0]))
        return _count_updates(player, np.random.default_rng(seeds), self.limit, stop)


def _count_updates(player: Player, rng: np.random.Generator, limit: int, stop: Floats) -> int:
    for played in player.play(rng, None, stop):
        updates = int(played.updates[played.all_met.argmax() if played.all_met.any() else -1])
        if updates > limit:
            break
        if played.all_met.any():
            return updates
    return MISSED


@dataclass(frozen=True)
class _Updates:
    """The measure of a sweep on radios, in which run k has the seed plus k."""

    limit: int

    @property
    def frames_a_run(self) -> int:
        return min(self.limit, _USUAL_UPDATES)

    def __call__(self, player: Player, seed: int, stop: Floats) -> int:
        return _count_updates(player, np.random.default_rng(seed), self.limit, stop)


def _make_case(scenario: Scenario, policy: PolicyClass, runs: int, limit: int) -> batch.Runnable:
    settings, network, mac = scenario.settings, scenario.network, scenario.settings.mac
    channel_moves = network.fades or network.changes or any(network.interferers) or settings.channel.layout
    plain_rules = mac.updates == "one-at-a-time" and settings.ideal == IdealSection() and policy.Params is None
    margin_db = getattr(policy, "default_margin_db", 0) if mac.margin_db is None else mac.margin_db
    plain_rules &= margin_db in (0, "auto")
    plain_rules &= not network.radio_aware and len(set(network.tx)) == len(network.tx)
    plain_rules &= not is_mixed(policy)
    if channel_moves or not plain_rules or issubclass(policy, CentralScheduler | TonePolicy):
        return _FramesCase(**vars(new_player(scenario, policy, runs * min(limit, _USUAL_UPDATES))), limit=limit)
    problem = scenario.snr, np.array([link.target for link in settings.link])
    return batch.Case(
        policy, problem, mac.slots, scenario.tuning, limit, scenario.rate_table,
        CLOCKS.index(mac.clock), mac.start == "random",
    )  # fmt: skip


@collecting_warnings()
@checking_arguments
def sweep(
    scenario: Scenario | str | Path,
    *,
    runs: int,
    limit: int = 10_000,
    seed: int | None = None,
    policy: PolicyChoice | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    backend: str = "ideal",
) -> SweepResult:
    """Count the updates that a policy takes to meet fixed targets, over many seeds.

    Args:
        scenario: A `Scenario`, or the path of its file.
        runs: How many at each combination of `vary`.
        limit: The updates after which a run has missed.
        seed: Replaces the scenario's. Results depend on it, and not on `jobs` or `cluster`.
        policy: Replaces the scenario's, as in `run`.
        vary: Lists of values by key, such as `{"alpha": [0.1, 0.4]}`. docs/studies.md has the keys.
        jobs: The cores to use; all by default.
        cluster: A Dask scheduler's address, to use in place of this computer.
        out: A folder for tables and a page. The same call with the same folder resumes.
        on_progress: Called with the runs finished and their total.
        backend: "ideal", "sim" for simulated radios, or "pluto" for the radios named. On radios, each point also has
            the ideal air's figures, as `ideal_NAME`.

    Returns:
        Misses and mean updates, pooled and in `points` for each combination.

    >>> result = slotpack.sweep("three-links.toml", runs=50, vary={"alpha": [0.2, 0.4]})
    >>> [(point["alpha"], point["missed"]) for point in result.points]
    [(0.2, 0), (0.4, 0)]
    """
    scenario = as_scenario(scenario)
    seed = scenario.seed_unless(seed)
    work = Work(jobs, cluster, out, on_progress, backend)
    with blaming(scenario.path):
        if work.backend != "pluto":
            scenario.require_channel()
        if scenario.has_traffic:
            raise InputError("a sweep times fixed targets; for traffic use `slotpack compare`, with --vary")
    batch.check_batch(runs, seed, jobs, cluster)
    runs, limit = int(runs), checked_whole("limit", limit, 1, batch.MAX_LIMIT)
    axes = dict(vary or {})
    if policy is not None and "policy" in axes:
        raise InputError("policy: give it either once or as values to vary, not both")
    with blaming(scenario.path):
        grid = make_grid(scenario, axes.pop("policy", [policy]), axes, _MAX_POINTS, FIXED_TARGET_KEYS)
    checked_whole("runs times grid points", runs * len(grid), 1, batch.MAX_RUNS)
    if backend == "ideal":
        updates, resumed, source = _run_in_blocks(scenario, grid, runs, limit, seed, work)
    else:
        check_work(runs, seed, work)
        updates, resumed, source = run_seeds(_Updates(limit), scenario, grid, runs, seed, work)
    pooled = summarise([count for found in updates for count in found], limit)
    rows = [
        point.settings | asdict(summarise(found, limit)) | {"extra_knowledge": point.policy.extra_knowledge}
        for point, found in zip(grid, updates, strict=True)
    ]
    if has_ideal_twin(scenario, backend):
        ideal = run_seeds(_Updates(limit), scenario, grid, runs, seed, work.on_ideal_air())
        rows = with_ideal(rows, [asdict(summarise(found, limit)) for found in ideal.runs])
    about: dict[str, Any] = source | {"warnings": warnings_so_far()}
    result = SweepResult(pooled.runs, pooled.missed, pooled.mean_updates, limit, seed, resumed, rows, updates, **about)
    if out is not None:
        _write(Path(out), scenario, [point.settings for point in grid], result)
    return result


def _run_in_blocks(scenario: Scenario, grid: list[GridPoint], runs: int, limit: int, seed: int, work: Work) -> Found:
    """On the ideal air, where one run is too little work to hand out."""
    forget_users_policies()
    cases, sizes = [_make_case(point.scenario, point.policy, runs, limit) for point in grid], batch.block_sizes(runs)

    def is_whole(block: int, found: list[Any]) -> bool:
        return len(found) == sizes[block] and all(type(count) is int and count >= MISSED for count in found)

    journal = None
    if work.out is not None:
        identity = fingerprint(scenario, grid, runs, limit, seed)
        journal = Journal(Path(work.out), identity, len(grid), len(sizes), is_whole)
    done = journal.done if journal else {}
    finished = resumed = sum(map(len, done.values()))

    def on_block(point: int, block: int, found: list[int]) -> None:
        nonlocal finished
        finished += len(found)
        if journal:
            journal.add(point, block, found)
        if work.on_progress:
            work.on_progress(finished, runs * len(grid))

    updates = batch.run_cases(cases, runs, seed, jobs=work.jobs, cluster=work.cluster, done=done, on_block=on_block)
    return Found(updates, resumed, describe_ideal_air(scenario.network.radios))


def _write(folder: Path, scenario: Scenario, points: list[dict[str, Any]], result: SweepResult) -> None:
    write_table(folder / "summary.csv", result.points)
    write_table(
        folder / "runs.csv",
        (
            point | {"run": run, "met": count != MISSED, "updates": result.limit if count == MISSED else count}
            for point, found in zip(points, result.updates, strict=True)
            for run, count in enumerate(found)
        ),
    )
    store_study(folder / "sweep.json", result.as_dict(), scenario)
