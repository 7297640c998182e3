"""Policies side by side on a scenario with traffic: the same seeds, and so the same arrivals."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import stdtrit

from slotpack.mac.interface import Policy, labelled
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.reports.plots import BACKLOG_UNIT
from slotpack.testbed.reports.study import write_page
from slotpack.testbed.runs.loop import check_policy, play_frames
from slotpack.testbed.runs.queue_results import QueueResult, QueueTally
from slotpack.testbed.scenario.loading import Scenario, blaming, find_policy, load_scenario, rate_table_of
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.scenario.traffic import resolve_traffic
from slotpack.testbed.scenario.validation import validate_settings
from slotpack.testbed.studies.batch import check_whole
from slotpack.testbed.studies.store import write_table

FORMAT_VERSION = 1
DEFAULT_RUNS = 5
GRID_KEYS = ("slots", "alpha", "alpha1", "alpha2", "delta", "clock", "start", "load_scale", "target_rule", "epsilon")
HEADINGS = ("row", "settings", "kept up", "served (bit/s/Hz)", "mean backlog", "mean delay (s)", "longest wait (s)")
_MAX_POINTS, _MAX_RUNS, _PLOTTED_BINS = 1000, 10**5, 150
_FILES = ("report.html", "summary.csv", "queues.csv", "comparison.json")


@dataclass(frozen=True)
class TrafficComparison:
    """Each of `points` has its settings, `stable_runs`, and sums over the links with 95% half-widths."""

    runs: int
    frames: int
    seed: int
    points: list[dict[str, Any]]

    def as_dict(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION} | asdict(self)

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
            settings = ", ".join([name, *(f"{key} {row[key]}" for key in GRID_KEYS if key in row)])
            figures = [figure(row, key) for key in ("served_rate", "mean_backlog", "mean_delay_s", "max_delay_s")]
            rows.append([str(number), settings, f"{row['stable_runs']} of {self.runs}", *figures])
        return rows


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
) -> TrafficComparison:
    """Run each policy, at every combination of `vary`, on the ideal air. Run k is `run` with `seed + k`."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    seed = scenario.settings.run.seed if seed is None else seed
    frames = scenario.max_frames if frames is None else frames
    check_whole("runs", runs, 1, _MAX_RUNS)
    check_whole("frames", frames, 1, MAX_FRAMES)
    check_whole("seed", seed, 0, 2**63 - 1 - runs)
    with blaming(scenario.path):
        scenario.require_channel()
        if not scenario.has_traffic:
            raise InputError("expected a link with traffic; a sweep compares policies on fixed targets")
        cases = _cases(scenario, policies, vary or {})
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
        if any((Path(out) / name).exists() for name in _FILES):
            raise InputError(f"{out} holds other results; choose another --out")
    edges = np.unique(np.linspace(0, frames, _PLOTTED_BINS + 1).astype(np.int64))
    points, queue_rows, curves = [], [], np.zeros((len(cases), 3, edges.size - 1))
    for number, (point, case, policy) in enumerate(cases):
        found = []
        for run in range(runs):
            queues, curve = _run(case, policy, seed + run, edges)
            found.append(list(queues.values()))
            curves[number] += curve / runs
            queue_rows += [point | {"seed": seed + run, "link": name} | asdict(queue) for name, queue in queues.items()]
            if on_progress:
                on_progress(number * runs + run + 1, len(cases) * runs)
        points.append(point | _summarise(found))
    result = TrafficComparison(int(runs), int(frames), int(seed), points)
    if out is not None:
        _write(Path(out), scenario, result, queue_rows, _draw(edges, curves, points))
    return result


def _cases(
    scenario: Scenario, policies: Sequence[str | type[Policy]] | None, vary: Mapping[str, Sequence[Any]]
) -> list[tuple[dict[str, Any], Scenario, type[Policy]]]:
    for key in vary:
        if key not in GRID_KEYS:
            raise InputError(f"vary: unknown key {key!r} for a scenario with traffic; {suggestion(key, GRID_KEYS)}")
    axes = {"policy": list(ALL_POLICIES) if policies is None else policies, **vary}
    for key, values in axes.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
            raise InputError(f"{key}: expected a list of values, found {values!r}")
    check_whole("vary (grid points)", prod(map(len, axes.values())), 1, _MAX_POINTS)
    cases = []
    for chosen, *values in product(*axes.values()):
        if isinstance(chosen, type) and issubclass(chosen, Policy):
            name, policy = f"{chosen.__module__}:{chosen.__name__}", chosen
        else:
            name, policy = str(chosen).strip(), find_policy(str(chosen), scenario.path.parent)
        check_policy(scenario, policy)
        settings = {key: v.item() if isinstance(v, np.generic) else v for key, v in zip(vary, values, strict=True)}
        point = {"policy": name, "extra_knowledge": policy.extra_knowledge or None} | settings
        cases.append((point, _at_point(scenario, settings), policy))
    return cases


def _at_point(scenario: Scenario, point: Mapping[str, Any]) -> Scenario:
    document, scale = scenario.resolved(), point.get("load_scale", 1)
    if not isinstance(scale, int | float) or not 0 <= scale < np.inf:
        raise InputError(f"load_scale: expected a number from 0 up, found {scale!r}")
    if "alpha" in point:  # the scenario's own alpha1 and alpha2 would hide it
        document["mac"].update(alpha1=None, alpha2=None)
    document["mac"].update({key: point[key] for key in point if key in type(scenario.settings.mac).model_fields})
    for link in document["link"]:
        if traffic := link.get("traffic"):
            traffic.update({key: point[key] for key in ("target_rule", "epsilon") if key in point})
            if traffic["target_rule"] != "fixed":
                link.pop("target", None)
                link.pop("target_bps", None)
            for load in (traffic, *traffic["change"]):
                load["rate"] *= scale
    settings, traces = resolve_traffic(validate_settings(document), scenario.path.parent, scenario.traces)
    return replace(scenario, settings=settings, rate_table=rate_table_of(settings), traces=traces)


def _run(scenario: Scenario, policy: type[Policy], seed: int, edges: Any) -> tuple[dict[str, QueueResult], Floats]:
    """The queues by name, and for each bin of frames the mean backlog, service and service times delay."""
    links = scenario.settings.link
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    tally, curve = QueueTally(len(links), int(edges[-1])), np.zeros((3, edges.size - 1))
    queued = [index for index, link in enumerate(links) if link.traffic]
    with open_bench(scenario, "ideal", air_rng) as bench:
        played = play_frames(scenario, bench, policy, mac_rng)
        for column, size in enumerate(np.diff(edges)):
            sums = np.zeros((3, len(links)))
            for frame in islice(played, size):
                tally.add(frame)
                sums += (frame.backlog, frame.served, frame.served * frame.delay_s)
            curve[:, column] = sums[:, queued].sum(axis=1) / size
    return {links[index].name: tally.result(index) for index in queued}, curve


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
        row[f"{key}_error"] = (
            float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)) if count > 1 else None
        )
    return row


def _draw(edges: Any, curves: Floats, points: list[dict[str, Any]]) -> list[tuple[str, Figure]]:
    """Users' own policies go by row number: their names could not be kept as text in a picture."""
    names = [
        point["policy"] * (point["policy"] in ALL_POLICIES) + "*" * bool(point["extra_knowledge"]) for point in points
    ]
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
            figure.legend(loc="outside right upper", frameon=False, fontsize=8, ncols=-(-len(values) // 14))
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
    (folder / "comparison.json").write_text(json.dumps(result.as_dict() | {"scenario": scenario.resolved()}), "utf-8")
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
    write_page(folder / "report.html", title, note, figures, [("Results", HEADINGS, rows)])
