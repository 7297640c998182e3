"""The highest load that each policy carries, as a share of the scheduling region's boundary."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.mac.rates import Floats
from slotpack.mac.regions.region import MAX_EXACT_LINKS, Region
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import Sourced, describe_ideal_air
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.policy_classes import PolicyChoice, given_params
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.scenario.schema.mac import LinkSection
from slotpack.testbed.scenario.schema.traffic import TrafficSection
from slotpack.testbed.studies.frames import Player, rates_alone
from slotpack.testbed.studies.grid import CAPACITY_KEYS, GridPoint, fitting, label_of, make_grid
from slotpack.testbed.studies.pages import store_study
from slotpack.testbed.studies.seeded_runs import MAX_POINTS, Work, check_work, run_seeds
from slotpack.testbed.studies.summary import half_width, median_interval

_CAPACITY_VERSION = 1
DEFAULT_POLICIES = ("it-ipb-pp", "lean-pp", "price-tone", "max-weight")
HEADINGS = ("row", "settings", "median load", "95% interval", "mean load", "lowest")
# Power control and fading can each take a policy past the boundary, which is that of full power on a still channel.
_HIGHEST_LOAD, _MISSES_TO_STOP = 2.0, 3
_MAX_LINKS = 100
_TOLD = "every queue and the true gains, in one controller"
_PACKETS_A_FRAME, _EPSILON_SHARE = 4, 0.1
# In a run of this many delay limits, an overload of 3.3% fails the test.
_SHORTEST_RUN_LIMITS = 40


@dataclass(frozen=True)
class CapacityResult(Sourced):
    """Each of `points` has its settings, the median `load` with its interval, each run's `loads`, and `delays`."""

    runs: int
    frames: int
    seed: int
    step: float
    max_delay_frames: float
    resumed_runs: int
    points: list[dict[str, Any]]

    def as_dict(self) -> dict[str, Any]:
        return {"version": _CAPACITY_VERSION} | asdict(self)

    def table(self) -> list[list[str]]:
        """Rows under `HEADINGS`."""

        def percent(share: float) -> str:
            return f"{round(100 * share, 1):g}%"

        rows = []
        for number, row in enumerate(self.points, start=1):
            interval = "-" if row["load_low"] is None else f"{percent(row['load_low'])} to {percent(row['load_high'])}"
            error = "" if row["mean_load_error"] is None else f" +/- {100 * row['mean_load_error']:.1f}"
            figures = percent(row["load"]), interval, percent(row["mean_load"]) + error, percent(row["lowest_load"])
            rows.append([str(number), label_of(row), *figures])
        return rows


@collecting_warnings()
@checking_arguments
def capacity(
    scenario: Scenario | str | Path,
    *,
    policies: Sequence[PolicyChoice] | None = None,
    runs: int = 10,
    frames: int = 4000,
    seed: int | None = None,
    step: float = 0.05,
    max_delay_frames: float = 50,
    vary: Mapping[str, Sequence[Any]] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> CapacityResult:
    """Find the highest load at which no link's mean delay passes a limit, on the ideal air.

    Args:
        scenario: A `Scenario`, or the path of its file. Its rates or targets give the proportions of the load.
        policies: Names or classes, as in `run`. By default it-ipb-pp, lean-pp, price-tone and max-weight. Here
            max-weight is told the true gains, unless its `gains` parameter is set.
        runs: How many for each policy and combination of `vary`. Run k has the seed plus k, and its own layout.
        frames: The length of a run at one load. Its last half is judged.
        seed: Replaces the scenario's.
        step: Between the loads tried, as a share of the scheduling region's boundary.
        max_delay_frames: The limit.
        vary: Lists of values by key, such as `{"slots": [8, 16]}`. docs/studies.md has the keys.
        jobs: The cores to use; all by default. Results do not depend on it, nor on `cluster`.
        cluster: A Dask scheduler's address, to use in place of this computer.
        out: A folder for tables and a page. The same call with the same folder resumes.
        on_progress: Called with the runs finished and their total.

    Returns:
        In `points`, each setting's `load` as a share of the boundary, and its delays in frames.

    >>> result = slotpack.capacity("three-links.toml", policies=["max-weight"], runs=1, frames=400, step=0.3,
    ...                            max_delay_frames=10)
    >>> result.points[0]["load"]
    0.9
    """
    scenario, work = as_scenario(scenario), Work(jobs, cluster, out, on_progress)
    seed, frames = scenario.seed_unless(seed), checked_whole("frames", frames, 2, MAX_FRAMES)
    check_work(runs, seed, work)
    for key, value, low, high in (("step", step, 0.001, 1), ("max_delay_frames", max_delay_frames, 0.01, MAX_FRAMES)):
        if not (isinstance(value, Real) and low <= value <= high):
            raise InputError(f"{key}: expected a number from {low} to {high:,}, found {value!r}")
    with blaming(scenario.path):
        scenario.require_channel()
        _check_size(scenario, frames, max_delay_frames)
        chosen = fitting(scenario, DEFAULT_POLICIES) if policies is None else policies
        grid = list(map(_as_yardstick, make_grid(scenario, chosen, vary or {}, MAX_POINTS, CAPACITY_KEYS)))
        for point in grid:
            _direction(point.scenario.drawn(seed))
    scan = _LoadScan(frames, float(step), float(max_delay_frames))
    found, resumed, _ = run_seeds(scan, scenario, grid, int(runs), seed, work)
    points = [point.row | _summarise(scans) for point, scans in zip(grid, found, strict=True)]
    about: dict[str, Any] = describe_ideal_air(scenario.network.radios) | {"warnings": warnings_so_far()}
    result = CapacityResult(int(runs), frames, seed, scan.step, scan.max_delay_frames, resumed, points, **about)
    if out is not None:
        rows = [
            point.row | {"seed": seed + run} | tried
            for point, scans in zip(grid, found, strict=True)
            for run, tries in enumerate(scans)
            for tried in tries
        ]
        _write(Path(out), scenario, result, rows)
    return result


def _as_yardstick(point: GridPoint) -> GridPoint:
    """Max-weight is told the true gains, unless the user chose. Sounding them would flatter the others under fading."""
    settings = point.scenario.settings
    if not issubclass(point.policy, MaxWeight) or "gains" in settings.mac.params | given_params(point.policy):
        return point
    mac = settings.mac.model_copy(update={"params": settings.mac.params | {"gains": "told"}})
    told = replace(point.scenario, settings=settings.model_copy(update={"mac": mac}))
    return replace(point, scenario=told, settings=point.settings | {"extra_knowledge": _TOLD})


def _check_size(scenario: Scenario, frames: int, max_delay_frames: float) -> None:
    links, warn = len(scenario.settings.link), logging.getLogger(__name__).warning
    if links > _MAX_LINKS:
        raise InputError(f"capacity finds the boundary of at most {_MAX_LINKS} links; found {links}")
    if links > MAX_EXACT_LINKS:
        warn("with over %d links the boundary is the best that a search finds, so loads may read high", MAX_EXACT_LINKS)
    if frames < _SHORTEST_RUN_LIMITS * max_delay_frames:
        enough = math.ceil(_SHORTEST_RUN_LIMITS * max_delay_frames)
        warn("a queue that grows may pass in %d frames, so loads may read high; use %d or more", frames, enough)


def _direction(scenario: Scenario) -> Floats:
    """The links' shares of the load: their arrival rates or targets. Where a layout chose those, their rates alone."""
    alone, direction = rates_alone(scenario), []
    for index, link in enumerate(scenario.settings.link):
        given = (link.traffic.rate or 0.0) if link.traffic else link.target
        direction.append(alone[index] if index in scenario.drawn_targets else given)
        if direction[-1] and not alone[index]:
            raise InputError(f"link {link.name!r} carries nothing even alone, so no load can be carried")
    if not any(direction):
        raise InputError("expected a link with a rate or a target above zero, to give the load its proportions")
    return np.array(direction)


def boundary_rates(scenario: Scenario) -> Floats:
    """Each link's rate at a load of 1, in bit/s/Hz."""
    direction = _direction(scenario)
    active = np.flatnonzero(direction)
    region = Region(scenario.snr[np.ix_(active, active)], direction[active], scenario.rate_table, math.inf, False)
    return direction * region.scale_low


def at_rates(scenario: Scenario, rates: Floats) -> Scenario:
    """Every link has steady traffic at its rate. One that had traffic keeps its kind, packets and rule."""

    def loaded(link: LinkSection, rate: float) -> LinkSection:
        size, epsilon = (rate or 1) / _PACKETS_A_FRAME, (rate or 1) * _EPSILON_SHARE
        traffic = link.traffic or TrafficSection().model_copy(update={"size": size, "epsilon": epsilon})
        changes: dict[str, Any] = {"rate": rate, "change": []}
        if traffic.target_rule in (None, "fixed"):
            changes["target_rule"] = "known"
        if traffic.kind == "bernoulli":
            changes["size"] = max(traffic.size or 0, rate)
        return link.model_copy(update={"traffic": traffic.model_copy(update=changes), "target": rate})

    links = [loaded(link, rate) for link, rate in zip(scenario.settings.link, rates.tolist(), strict=True)]
    return replace(scenario, settings=scenario.settings.model_copy(update={"link": links}), drawn_targets={})


@dataclass(frozen=True)
class _LoadScan:
    """Raises the load step by step, with the same seed, until it has failed several times in a row."""

    frames: int
    step: float
    max_delay_frames: float

    @property
    def frames_a_run(self) -> int:
        return round(self.frames / self.step)

    def __call__(self, player: Player, seed: int, stop: Floats) -> list[dict[str, Any]]:
        boundary, tries, misses = boundary_rates(player.scenario), list[dict[str, Any]](), 0
        while misses < _MISSES_TO_STOP and (load := round((len(tries) + 1) * self.step, 9)) <= _HIGHEST_LOAD:
            mean, worst = self._delays(replace(player, scenario=at_rates(player.scenario, load * boundary)), seed, stop)
            carried = worst <= self.max_delay_frames
            tries.append({"load": load, "carried": carried, "mean_delay_frames": mean, "worst_delay_frames": worst})
            misses = 0 if carried else misses + 1
        return tries

    def _delays(self, player: Player, seed: int, stop: Floats) -> tuple[float, float]:
        """Of all traffic and of the worst link, by Little's law, so that what is never served counts too."""
        links, first = player.scenario.settings.link, 0
        waiting, arrived = np.zeros((2, len(links)))
        for played in player.play(np.random.default_rng(seed), self.frames, stop):
            late = max(self.frames // 2 - first, 0)
            waiting += played.backlog[late:].sum(axis=0)
            arrived += played.arrived[late:].sum(axis=0)
            first += len(played.rate)
        expected = np.array([link.target for link in links]) * (self.frames - self.frames // 2)
        arrived = np.where(arrived > 0, arrived, expected)
        active = arrived > 0
        return float(waiting.sum() / arrived.sum()), float((waiting[active] / arrived[active]).max())


def _summarise(scans: list[list[dict[str, Any]]]) -> dict[str, Any]:
    loads = [max((tried["load"] for tried in tries if tried["carried"]), default=0.0) for tries in scans]
    low, high = median_interval(loads)
    delays = []
    for index in range(max(map(len, scans))):
        reached = [tries[index] for tries in scans if index < len(tries)]
        row = {"load": reached[0]["load"], "runs_carried": sum(one["carried"] for one in reached)}
        for key in ("mean_delay_frames", "worst_delay_frames"):  # a run that stopped earlier would have been worse
            median = float(np.median([one[key] for one in reached] + [math.inf] * (len(scans) - len(reached))))
            row[key] = median if math.isfinite(median) else None
        delays.append(row)
    figures = {"load": round(float(np.median(loads)), 9), "load_low": low, "load_high": high, "lowest_load": min(loads)}
    mean = {"mean_load": float(np.mean(loads)), "mean_load_error": half_width(loads)}
    return figures | mean | {"loads": loads, "delays": delays}


def _write(folder: Path, scenario: Scenario, result: CapacityResult, tries: list[dict[str, Any]]) -> None:
    summary = ({key: value for key, value in row.items() if key not in ("loads", "delays")} for row in result.points)
    write_table(folder / "summary.csv", summary)
    write_table(folder / "delays.csv", tries)
    store_study(folder / "capacity.json", result.as_dict(), scenario)
