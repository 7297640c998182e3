"""Policies side by side on a scenario with traffic: the same seeds, and so the same arrivals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.mac.rates import Floats
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import Sourced
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.runs.queue_results import QueueResult, QueueTally
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.policy_classes import PolicyChoice
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.studies.both_airs import has_ideal_twin, with_ideal
from slotpack.testbed.studies.frames import Player
from slotpack.testbed.studies.grid import TRAFFIC_KEYS, fitting, label_of, make_grid
from slotpack.testbed.studies.pages import store_study
from slotpack.testbed.studies.seeded_runs import MAX_POINTS, Work, check_work, run_seeds
from slotpack.testbed.studies.summary import half_width

_COMPARISON_VERSION = 1
DEFAULT_RUNS = 5
HEADINGS = ("row", "settings", "kept up", "served (bit/s/Hz)", "mean backlog", "mean delay (s)", "longest wait (s)")
_PLOTTED_BINS = 150


@dataclass(frozen=True)
class TrafficComparison(Sourced):
    """Each of `points` has its settings, `stable_runs`, and sums over the links with 95% half-widths."""

    runs: int
    frames: int
    seed: int
    points: list[dict[str, Any]]
    resumed_runs: int = 0
    curves: dict[str, Any] = field(default_factory=dict, repr=False)  # backlog and delay by point, in bins of frames

    def as_dict(self) -> dict[str, Any]:
        return {"version": _COMPARISON_VERSION} | {key: value for key, value in asdict(self).items() if key != "curves"}

    def table(self) -> list[list[str]]:
        """Rows under `HEADINGS`."""

        def figure(row: Mapping[str, Any], key: str) -> str:
            value, error = row[key], row[f"{key}_error"]
            if value is None:
                return "-"
            digits = 0 if value >= 100 else 1 if value >= 10 else 3
            return f"{value:.{digits}f}" + ("" if error is None else f" +/- {error:.{digits}f}")

        rows = []
        for number, row in enumerate(self.points, start=1):
            figures = [figure(row, key) for key in ("served_rate", "mean_backlog", "mean_delay_s", "max_delay_s")]
            rows.append([str(number), label_of(row), f"{row['stable_runs']} of {self.runs}", *figures])
        return rows


@collecting_warnings()
@checking_arguments
def compare_traffic(
    scenario: Scenario | str | Path,
    *,
    policies: Sequence[PolicyChoice] | None = None,
    runs: int = DEFAULT_RUNS,
    frames: int | None = None,
    seed: int | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    backend: str = "ideal",
) -> TrafficComparison:
    """Compare policies by their queues, with the same arrivals.

    Args:
        scenario: A `Scenario` with traffic, or the path of its file.
        policies: Names, classes or instances, as in `run`; every built-in one by default.
        runs: How many for each policy and combination of `vary`. Run k is `run` with `seed + k`.
        frames: The length of a run; the scenario's `max_frames` by default.
        seed: Replaces the scenario's.
        vary: Lists of values by key, such as `{"load_scale": [0.5, 1]}`. docs/traffic.md has the keys.
        out: A folder for tables and a page. The same call with the same folder resumes.
        on_progress: Called with the runs finished and their total.
        jobs: The cores to use. For a policy in plain Python, each further core is a process with its own copy. None
            takes all, or one if your own policy is not compiled. Results depend neither on this nor on `cluster`.
        cluster: A Dask scheduler's address, to use in place of this computer.
        backend: "ideal", "sim" for simulated radios, or "pluto" for the radios named. On radios, each point also has
            the ideal air's figures, as `ideal_NAME`.

    Returns:
        In `points`, each setting's `stable_runs`, rates in bit/s/Hz, backlog, and delays in seconds.

    >>> result = slotpack.compare_traffic("traffic.toml", policies=["aloha", "max-weight"], runs=2, frames=300)
    >>> [(point["policy"], point["stable_runs"]) for point in result.points]
    [('aloha', 0), ('max-weight', 2)]
    """
    scenario = as_scenario(scenario)
    seed = scenario.seed_unless(seed)
    frames = scenario.max_frames if frames is None else frames
    frames = checked_whole("frames", frames, 1, MAX_FRAMES)
    work = Work(None if cluster and jobs == 1 else jobs, cluster, out, on_progress, backend, copies_unasked=False)
    check_work(runs, seed, work)
    with blaming(scenario.path):
        if work.backend != "pluto":
            scenario.require_channel()
        if not scenario.has_traffic:
            raise InputError("expected a link with traffic; a sweep compares policies on fixed targets")
        chosen = fitting(scenario, ALL_POLICIES) if policies is None else policies
        grid = make_grid(scenario, chosen, vary or {}, MAX_POINTS, TRAFFIC_KEYS)
    measure = _Queues(frames)
    found, resumed, source = run_seeds(measure, scenario, grid, int(runs), seed, work)
    points, queue_rows = [], []
    for point, runs_of in zip(grid, found, strict=True):
        for number, run in enumerate(runs_of):
            queue_rows += [point.row | {"seed": seed + number, "link": name} | queue for name, queue in run["queues"]]
        points.append(point.row | _summarise(runs_of))
    if has_ideal_twin(scenario, backend):
        ideal = run_seeds(measure, scenario, grid, int(runs), seed, work.on_ideal_air())
        points = with_ideal(points, [_summarise(runs_of) for runs_of in ideal.runs])
    about: dict[str, Any] = source | {"warnings": warnings_so_far()}
    result = TrafficComparison(int(runs), frames, int(seed), points, resumed, _curves(measure.edges, found), **about)
    if out is not None:
        _write(Path(out), scenario, result, queue_rows)
    return result


@dataclass(frozen=True)
class _Queues:
    """Each link's `QueueResult`, and for each bin of frames the mean backlog, service, and service times delay."""

    frames_a_run: int

    @property
    def edges(self) -> NDArray[np.int64]:
        return np.unique(np.linspace(0, self.frames_a_run, _PLOTTED_BINS + 1).astype(np.int64))

    def __call__(self, player: Player, seed: int, stop: Floats) -> dict[str, Any]:
        links, edges, first = player.scenario.settings.link, self.edges, 0
        tally, sums = QueueTally(len(links), self.frames_a_run), np.zeros((3, edges.size - 1))
        queued = [index for index, link in enumerate(links) if link.traffic]
        for played in player.play(np.random.default_rng(seed), self.frames_a_run, stop):
            by_frame = tally.add_frames(played.arrived, played.served, played.backlog, played.delay_s, played.rate)
            bins = edges.searchsorted(first + np.arange(len(played.rate)), side="right") - 1
            sums += [np.bincount(bins, values, edges.size - 1) for values in by_frame]
            first += len(played.rate)
        queues = [[links[index].name, asdict(tally.result(index))] for index in queued]
        return {"queues": queues, "curve": (sums / np.diff(edges)).tolist()}


def _summarise(found: list[dict[str, Any]]) -> dict[str, Any]:
    runs = [[QueueResult(**queue) for _, queue in run["queues"]] for run in found]
    row: dict[str, Any] = {"stable_runs": sum(all(queue.kept_up for queue in run) for run in runs)}
    samples = {
        key: [sum(getattr(queue, key) for queue in run) for run in runs]
        for key in ("arrival_rate", "served_rate", "mean_backlog", "backlog")
    }
    samples["max_delay_s"] = [max(queue.max_delay_s for queue in run) for run in runs]
    samples["mean_delay_s"] = [
        sum(queue.served_rate * (queue.mean_delay_s or 0) for queue in run) / served
        for run, served in zip(runs, samples["served_rate"], strict=True)
        if served
    ]
    for key, values in samples.items():
        count = len(values)
        row[key] = float(np.mean(values)) if count else None
        row[f"{key}_error"] = half_width(values)
    return row


def _curves(edges: NDArray[np.int64], found: list[list[dict[str, Any]]]) -> dict[str, Any]:
    means = np.array([np.mean([run["curve"] for run in runs], axis=0) for runs in found])
    backlog, served, waited_s = means.swapaxes(0, 1)
    delay_s = np.divide(waited_s, served, out=np.full(served.shape, None), where=served > 0)
    return {"edges": edges.tolist(), "backlog": backlog.tolist(), "delay_s": delay_s.tolist()}


def _write(folder: Path, scenario: Scenario, result: TrafficComparison, queue_rows: list[dict[str, Any]]) -> None:
    write_table(folder / "summary.csv", result.points)
    write_table(folder / "queues.csv", queue_rows)
    store_study(folder / "comparison.json", result.as_dict() | {"curves": result.curves}, scenario)
