"""Many seeds of a scenario, over a grid of settings."""

import hashlib
import inspect
import json
import marshal
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.engine import MISSED, POISSON, ROUND_ROBIN, UNIFORM
from slotpack.mac.interface import Policy, labelled
from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.reports.study import draw_points, write_page
from slotpack.testbed.runs.loop import check_policy, play_frames
from slotpack.testbed.scenario.loading import Scenario, blaming, find_policy, load_scenario, rate_table_of
from slotpack.testbed.scenario.validation import validate_settings
from slotpack.testbed.studies import batch
from slotpack.testbed.studies.compiling import code_digest, python_step
from slotpack.testbed.studies.store import FORMAT_VERSION, Journal, write_table
from slotpack.testbed.studies.summary import summarise

GRID_KEYS = ("policy", "slots", "alpha", "alpha1", "alpha2", "delta", "clock", "start", "target_scale")
_CLOCKS = {"uniform": UNIFORM, "poisson": POISSON, "round-robin": ROUND_ROBIN}


@dataclass(frozen=True)
class SweepResult:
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
class _FrameLoopCase:
    """Fading, gain changes, foreign signals and a central scheduler need the frame loop, in plain Python."""

    scenario: Scenario
    policy: type[Policy]
    limit: int
    compiled: bool = False

    def run_block(self, seed: np.random.SeedSequence, runs: int, stop: Floats) -> list[int]:
        return [self._run(np.random.default_rng(child), stop) for child in seed.spawn(runs)]

    def _run(self, rng: np.random.Generator, stop: Floats) -> int:
        air_rng, mac_rng = rng.spawn(2)
        with open_bench(self.scenario, "ideal", air_rng) as bench:
            for frame in play_frames(self.scenario, bench, self.policy, mac_rng):
                if frame.updates > self.limit or stop[0]:
                    break
                if frame.met.all():
                    return frame.updates
        return MISSED


def _make_case(scenario: Scenario, policy: type[Policy], limit: int) -> batch.Runnable:
    settings, network, mac = scenario.settings, scenario.network, scenario.settings.mac
    check_policy(scenario, policy)
    if settings.channel.fading or network.changes or any(network.interferers) or issubclass(policy, MaxWeight):
        return _FrameLoopCase(replace(scenario, path=scenario.path.absolute()), policy, limit)
    level_mw = network.gain[np.ix_(network.tx, network.rx)] * from_db(settings.rf.max_power_dbm)
    problem = level_mw / network.noise_mw[network.rx], np.array([link.target for link in settings.link])
    return batch.Case(
        policy, problem, mac.slots, scenario.tuning, limit, scenario.rate_table,
        _CLOCKS[mac.clock], mac.start == "random",
    )  # fmt: skip


def _at_point(scenario: Scenario, point: Mapping[str, Any]) -> Scenario:
    document = scenario.settings.model_dump(exclude_none=True)
    if "alpha" in point:  # the scenario's own alpha1 and alpha2 would hide it
        document["mac"].update(alpha1=None, alpha2=None)
    document["mac"].update({key: value for key, value in point.items() if key != "target_scale"})
    scale = point.get("target_scale", 1)
    if not isinstance(scale, int | float) or not 0 <= scale < np.inf:
        raise InputError(f"target_scale: expected a number from 0 up, found {scale!r}")
    for link in document["link"]:
        link["target"] *= scale
        link.pop("target_bps", None)  # `target` holds it by now
    settings = validate_settings(document)
    return replace(scenario, settings=settings, rate_table=rate_table_of(settings))  # packet rates depend on M


def _code_of(policy: type[Policy]) -> str:
    try:
        code = Path(inspect.getfile(python_step(policy))).read_bytes()
    except (OSError, TypeError):  # typed at a prompt
        code = marshal.dumps(python_step(policy).__code__)
    return hashlib.sha256(code).hexdigest()


def _hashes_of_recordings(scenario: Scenario) -> Iterator[str]:
    for source in scenario.settings.channel.interferer:
        if source.file:
            path = scenario.path.parent / source.file
            for part in filter(Path.is_file, (path, path.with_suffix(".sigmf-data"))):
                with part.open("rb") as file:
                    yield hashlib.file_digest(file, "sha256").hexdigest()


def sweep(
    scenario: Scenario | str | Path,
    *,
    runs: int,
    limit: int = 10_000,
    seed: int | None = None,
    policy: str | type[Policy] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> SweepResult:
    """Run `runs` seeds at every combination of `vary`. With `out`, write tables and a page there, and resume.

    `cluster` is the address of a Dask scheduler, to use instead of this computer's cores.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    seed = scenario.settings.run.seed if seed is None else seed
    with blaming(scenario.path):
        scenario.require_channel()
        if scenario.has_traffic:
            raise InputError("a sweep times fixed targets; for traffic use `slotpack compare`, with --vary")
    batch.check_batch(runs, seed, jobs, cluster)
    batch.check_whole("limit", limit, 1, batch.MAX_LIMIT)
    runs, seed, limit = int(runs), int(seed), int(limit)
    grid = _grid(vary or {}, policy, scenario, runs)
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    cases, codes = [], []
    load_policy = cache(find_policy)  # loading a user's file again would compile it again
    with blaming(scenario.path):
        for point in points:
            chosen = point["policy"]
            if not (isinstance(chosen, type) and issubclass(chosen, Policy)):
                chosen = load_policy(str(chosen), scenario.path.parent)
            else:
                point["policy"] = f"{chosen.__module__}:{chosen.__name__}"
            cases.append(_make_case(_at_point(scenario, point), chosen, limit))
            codes.append(_code_of(chosen))
    journal = None
    if out is not None:
        codes += [code_digest(), *_hashes_of_recordings(scenario)]
        identity = json.dumps([version("slotpack"), scenario.resolved(), points, codes, runs, limit, seed])
        fingerprint = hashlib.sha256(identity.encode()).hexdigest()
        journal = Journal(Path(out), fingerprint, len(points), batch.block_sizes(runs))
    done = journal.done if journal else {}
    finished = resumed = sum(map(len, done.values()))

    def on_block(point: int, block: int, found: list[int]) -> None:
        nonlocal finished
        finished += len(found)
        if journal:
            journal.add(point, block, found)
        if on_progress:
            on_progress(finished, runs * len(points))

    updates = batch.run_cases(cases, runs, seed, jobs=jobs, cluster=cluster, done=done, on_block=on_block)
    pooled = summarise([count for found in updates for count in found], limit)
    rows = [
        point | asdict(summarise(found, limit)) | {"extra_knowledge": case.policy.extra_knowledge}
        for point, case, found in zip(points, cases, updates, strict=True)
    ]
    result = SweepResult(pooled.runs, pooled.missed, pooled.mean_updates, limit, seed, resumed, rows, updates)
    if out is not None:
        _write(Path(out), scenario, points, result)
    return result


def _grid(vary: Mapping[str, Sequence[Any]], policy: object, scenario: Scenario, runs: int) -> dict[str, list[Any]]:
    if policy is not None and "policy" in vary:
        raise InputError("policy: give it either once or as values to vary, not both")
    grid = {"policy": [scenario.settings.mac.policy if policy is None else policy]}
    for key, values in vary.items():
        if key not in GRID_KEYS:
            raise InputError(f"vary: unknown key {key!r}; {suggestion(key, GRID_KEYS)}")
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
            raise InputError(f"vary: expected a list of values for {key}, found {values!r}")
        grid[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
    points = prod(map(len, grid.values()))
    batch.check_whole("vary (grid points)", points, 1, 10_000)
    batch.check_whole("runs times grid points", runs * points, 1, batch.MAX_RUNS)
    return grid


def label_of(point: Mapping[str, Any]) -> str:
    label = ", ".join(
        str(value) if key == "policy" else f"{key} {value}" for key, value in point.items() if key in GRID_KEYS
    )
    return labelled(label, point["extra_knowledge"])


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
    (folder / "sweep.json").write_text(json.dumps(result.as_dict() | {"scenario": scenario.resolved()}), "utf-8")
    rows = [
        [number, label_of(row), f"{row['missed']} of {row['runs']}", f"{row['mean_updates']:.1f}"]
        for number, row in enumerate(result.points, start=1)
    ]
    write_page(
        folder / "report.html",
        f"Sweep of {scenario.path.name}",
        f"Ideal air, seed {result.seed}. A miss counts as {result.limit} updates. Bars are 95% confidence intervals.",
        [("Each row of the table", draw_points(result.points))],
        [("Results", ["row", "settings", "missed", "mean updates"], rows)],
    )
