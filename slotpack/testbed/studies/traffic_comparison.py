"""Policies side by side on a scenario with traffic: the same seeds, and so the same arrivals."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from slotpack.mac.central import PolicyClass
from slotpack.mac.interface import Policy, labelled
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.mac.rates import Floats
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import Sourced, describe_ideal_air
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.reports.plots import BACKLOG_UNIT
from slotpack.testbed.reports.study import write_study_page
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.runs.queue_results import QueueResult, QueueTally
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.studies.batch import check_batch, run_blocks
from slotpack.testbed.studies.blocks import Block
from slotpack.testbed.studies.grid import describe_settings, make_grid
from slotpack.testbed.studies.store import write_table
from slotpack.testbed.studies.summary import half_width

_COMPARISON_VERSION = 1
DEFAULT_RUNS = 5
HEADINGS = ("row", "settings", "kept up", "served (bit/s/Hz)", "mean backlog", "mean delay (s)", "longest wait (s)")
_MAX_POINTS, _MAX_RUNS, _PLOTTED_BINS = 1000, 10**5, 150
_FILES = ("report.html", "summary.csv", "queues.csv", "comparison.json")


@dataclass(frozen=True)
class TrafficComparison(Sourced):
    """Each of `points` has its settings, `stable_runs`, and sums over the links with 95% half-widths."""

    runs: int
    frames: int
    seed: int
    points: list[dict[str, Any]]

    def as_dict(self) -> dict[str, Any]:
        return {"version": _COMPARISON_VERSION} | asdict(self)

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
            name = labelled(row["policy"], row["extra_knowledge"])
            settings = ", ".join([name, *describe_settings(row)])
            figures = [figure(row, key) for key in ("served_rate", "mean_backlog", "mean_delay_s", "max_delay_s")]
            rows.append([str(number), settings, f"{row['stable_runs']} of {self.runs}", *figures])
        return rows


@collecting_warnings()
def compare_traffic(
    scenario: Scenario | str | Path,
    *,
    policies: Sequence[str | type[Policy]] | None = None,
    runs: int = DEFAULT_RUNS,
    frames: int | None = None,
    seed: int | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    jobs: int | None = 1,
) -> TrafficComparison:
    """Compare policies by their queues, on the ideal air and with the same arrivals.

    Args:
        scenario: A `Scenario` with traffic, or the path of its file.
        policies: Names or classes, as in `run`; every built-in one by default.
        runs: How many for each policy and combination of `vary`. Run k is `run` with `seed + k`.
        frames: The length of a run; the scenario's `max_frames` by default.
        seed: Replaces the scenario's.
        vary: Lists of values by key, such as `{"load_scale": [0.5, 1]}`. docs/traffic.md has the keys.
        out: A folder for tables and a page.
        on_progress: Called with the runs finished and their total.
        jobs: The cores to use, or None for all. Each further core is a process with its own copy of the policy.

    Returns:
        In `points`, each setting's `stable_runs`, rates in bit/s/Hz, backlog, and delays in seconds.

    >>> result = slotpack.compare_traffic("traffic.toml", policies=["aloha", "max-weight"], runs=2, frames=300)
    >>> [(point["policy"], point["stable_runs"]) for point in result.points]
    [('aloha', 0), ('max-weight', 2)]
    """
    scenario = as_scenario(scenario)
    seed = scenario.seed_unless(seed)
    frames = scenario.max_frames if frames is None else frames
    checked_whole("runs", runs, 1, _MAX_RUNS)
    checked_whole("frames", frames, 1, MAX_FRAMES)
    check_batch(runs, seed, jobs)
    with blaming(scenario.path):
        scenario.require_channel()
        if not scenario.has_traffic:
            raise InputError("expected a link with traffic; a sweep compares policies on fixed targets")
        grid = make_grid(scenario, list(ALL_POLICIES) if policies is None else policies, vary or {}, _MAX_POINTS)
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
        if any((Path(out) / name).exists() for name in _FILES):
            raise InputError(f"{out} holds other results; choose another --out")
    edges = np.unique(np.linspace(0, frames, _PLOTTED_BINS + 1).astype(np.int64))
    finished: dict[tuple[int, int], _Run] = {}

    def keep(block: Block, found: _Run) -> None:
        finished[block.case, block.number] = found
        if on_progress:
            on_progress(len(finished), len(grid) * runs)

    cases = [_Case(point.scenario, point.policy, edges) for point in grid]
    blocks = [Block(case, run, 1, seed) for case in range(len(grid)) for run in range(runs)]
    run_blocks(cases, blocks, jobs, None, keep)

    points, queue_rows, curves = [], [], np.zeros((len(grid), 3, edges.size - 1))
    for number, point in enumerate(grid):
        knowledge = point.policy.extra_knowledge or None
        row = {"policy": point.settings["policy"], "extra_knowledge": knowledge} | point.settings
        found = [finished[number, run] for run in range(runs)]
        for run, (queues, curve) in enumerate(found):
            curves[number] += curve / runs
            queue_rows += [row | {"seed": seed + run, "link": name} | asdict(queue) for name, queue in queues.items()]
        points.append(row | _summarise([list(run.queues.values()) for run in found]))
    about: dict[str, Any] = describe_ideal_air(scenario.network.radios) | {"warnings": warnings_so_far()}
    result = TrafficComparison(int(runs), int(frames), int(seed), points, **about)
    if out is not None:
        _write(Path(out), scenario, result, queue_rows, _draw(edges, curves, points))
    return result


class _Run(NamedTuple):
    queues: dict[str, QueueResult]  # by link
    curve: Floats  # for each bin of frames, the mean backlog, service, and service times delay


@dataclass(frozen=True)
class _Case:
    """A block is one run, and its number is added to the seed."""

    scenario: Scenario
    policy: PolicyClass
    edges: Any  # of the bins, in frames
    compiled: bool = False

    def run_block(self, block: Block, stop: Floats) -> _Run | None:
        links, edges = self.scenario.settings.link, self.edges
        air_rng, mac_rng = np.random.default_rng(block.seed + block.number).spawn(2)
        tally, curve = QueueTally(len(links), int(edges[-1])), np.zeros((3, edges.size - 1))
        queued = [index for index, link in enumerate(links) if link.traffic]
        with open_bench(self.scenario, "ideal", air_rng) as bench:
            played = play_frames(self.scenario, bench, self.policy, mac_rng)
            for column, size in enumerate(np.diff(edges)):
                sums = np.zeros((3, len(links)))
                for frame in islice(played, size):
                    if stop[0]:
                        return None
                    tally.add(frame)
                    sums += (frame.backlog, frame.served, frame.served * frame.delay_s)
                curve[:, column] = sums[:, queued].sum(axis=1) / size
        return _Run({links[index].name: tally.result(index) for index in queued}, curve)


def _summarise(runs: list[list[QueueResult]]) -> dict[str, Any]:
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


def _draw(edges: Any, curves: Floats, points: list[dict[str, Any]]) -> list[tuple[str, Figure]]:
    """Users' own policies go by row number: their names could not be kept as text in a picture."""
    names = [point["policy"] if point["policy"] in ALL_POLICIES else "" for point in points]
    names = [f"{name}*" if point["extra_knowledge"] else name for name, point in zip(names, points, strict=True)]
    backlog, served, waited_s = curves.swapaxes(0, 1)
    delay_s = np.divide(waited_s, served, out=np.full(served.shape, np.nan), where=served > 0)
    figures = []
    for caption, values, unit, linear_up_to in (
        ("Backlog of all links", backlog, BACKLOG_UNIT, 1),
        ("Delay of what was served", delay_s, "s", 0.01),
    ):
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        axes = figure.subplots()
        for number, line in enumerate(values):
            style = ("-", "--", ":", "-.")[number // 10 % 4]
            axes.plot((edges[:-1] + edges[1:]) / 2, line, style, label=f"{number + 1} {names[number]}")
        axes.set_yscale("symlog", linthresh=linear_up_to)
        axes.set(
            xlabel="frame", ylabel=unit, xlim=(0, edges[-1]), ylim=(0, 2 * np.nanmax([*values.flat, linear_up_to]))
        )
        if len(values) <= 40:
            figure.legend(loc="outside right upper", frameon=False, fontsize=8, ncols=math.ceil(len(values) / 14))
        figures.append((caption, figure))
    return figures


def _write(
    folder: Path,
    scenario: Scenario,
    result: TrafficComparison,
    queue_rows: list[dict[str, Any]],
    figures: list[tuple[str, Figure]],
) -> None:
    write_table(folder / "summary.csv", result.points)
    write_table(folder / "queues.csv", queue_rows)
    save(folder / "comparison.json", json.dumps(result.as_dict() | {"scenario": scenario.resolved()}))
    note = (
        f"Ideal air, {result.runs} runs of {result.frames} frames from seed {result.seed}, with the same arrivals for "
        "every policy. Lines are means over the runs; the table sums over the links, with 95% confidence intervals. "
        "Mean delay leaves out what was never served, so it flatters a policy that starves a link; the longest wait "
        "does not. A star marks a policy that uses more than its own feedback."
    )
    title = f"Queues of {scenario.path.name}"
    rows = [
        [cell.replace(" +/- ", "\u00a0±\u00a0").replace(" of ", "\u00a0of\u00a0") for cell in row]
        for row in result.table()
    ]
    write_study_page(folder / "report.html", title, note, figures, [("Results", HEADINGS, rows)], vars(result))
