"""What each kind of study found, in words, plots and a table. All come from the study's stored JSON."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slotpack.testbed.base.documents import read_json
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import IDEAL_SOURCE, source_line
from slotpack.testbed.base.saving import save, unused_folder
from slotpack.testbed.reports.link_plots import BACKLOG_UNIT
from slotpack.testbed.reports.page import render, write_page
from slotpack.testbed.reports.paper_figures import analytic_plots
from slotpack.testbed.reports.plot import Plot
from slotpack.testbed.reports.radio_map import map_of
from slotpack.testbed.reports.schedule import MAX_SCHEDULE_LINKS
from slotpack.testbed.reports.study_plots import (
    Measure,
    Point,
    Row,
    across_points,
    against_load,
    numeric_axis,
    over_time,
)
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.validation import validate_settings
from slotpack.testbed.studies.both_airs import on_both_airs
from slotpack.testbed.studies.grid import label_of, varied_in

STUDY_FILES = ("sweep.json", "comparison.json", "capacity.json", "saturated.json", "reproduce.json")
_MISSED = Measure("missed_share", "Runs that missed", "missed (%)", percent=True)
_UPDATES = Measure("mean_updates", "Updates to meet the targets", "mean updates", 10)
_UPDATES_WHEN_MET = Measure("mean_updates_when_met", "Updates of the runs that met", "mean updates when met", 10)
_SERVED = Measure("served_rate", "Served by all links", "served (bit/s/Hz)")
_BACKLOG = Measure("mean_backlog", "Mean backlog", f"backlog ({BACKLOG_UNIT})", 1)
_DELAY = Measure("mean_delay_s", "Mean delay", "delay (s)", 0.01)
_LOAD = Measure("load", "Median load", "highest load (% of the boundary)", percent=True)
_FRAMES = "mean delay (frames)"
_WAIT = Measure("max_delay_s", "Longest wait", "longest wait (s)", 0.01)


class Finding(NamedTuple):
    verdict: str
    cause: list[str]
    tone: str = ""  # "good", "bad" or neither


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]
    of_words: Sequence[str] = ("Settings",)  # the columns that may wrap


class Study(NamedTuple):
    title: str
    finding: Finding
    method: str
    plots: list[Plot]
    table: Table


def _points(rows: Sequence[Row]) -> list[Point]:
    return [Point(row, varied_in(row)) for row in rows]


def _name(point: Point) -> str:
    return label_of(point.row)


def _figure(measure: Measure, point: Point) -> str:
    value, low, high = measure.values([point])[0] * measure.factor
    if np.isnan(value):
        return "none"
    digits, unit = 0 if value >= 100 else 1 if value >= 10 else 3, "%" if measure.percent else ""
    if (error := point.row.get(f"{measure.key}_error")) is not None:
        return f"{value:,.{digits}f}{unit}\u00a0±\u00a0{error * measure.factor:,.{digits}f}"
    return f"{value:,.{digits}f}{unit}" + ("" if np.isnan(low) else f" ({low:,.{digits}f} to {high:,.{digits}f})")


def _margin(measure: Measure, ranked: Sequence[Point]) -> list[str]:
    """Says whether the first really is ahead of the second."""
    if len(ranked) < 2:
        return []
    (_, first_low, first_high), (_, second_low, second_high) = measure.values(ranked[:2])
    line = f"Next is {_name(ranked[1])}, with {_figure(measure, ranked[1])}."
    if np.isnan(first_low) or np.isnan(second_low):
        return [f"{line} There is no interval to say whether they really differ."]
    if first_low <= second_high and second_low <= first_high:
        return [f"{line} Their intervals overlap, so these runs do not tell them apart."]
    return [line]


def _sweep(document: Row) -> Study:
    points, runs = _points(document["points"]), document["points"][0]["runs"]
    ranked = sorted(points, key=lambda point: (point.row["missed"], point.row["mean_updates"]))
    best, sure = ranked[0], sum(not point.row["missed"] for point in points)
    verdict = f"{_name(best)} met the targets in {runs - best.row['missed']:,} of {runs:,} runs"
    cause = [f"It took {_figure(_UPDATES, best)} updates on average."]
    if len(points) > 1:
        cause[0] += f" No other setting missed less. Settings that never missed: {sure} of {len(points)}."
    cause += _margin(_UPDATES, [point for point in ranked if point.row["missed"] == best.row["missed"]])
    finding = Finding(verdict, cause, "" if best.row["missed"] else "good")
    if best.row["missed"] == runs:
        cause = [f"Each gave up after {document['limit']:,} updates. `slotpack plan` says if any schedule meets them."]
        finding = Finding("No run met the targets", cause, "bad")
    method = f"A miss counts as {document['limit']:,} updates. Bars and ± are 95% confidence intervals."
    rows = [[_name(one), f"{one.row['missed']:,} of {runs:,}", _figure(_UPDATES, one)] for one in points]
    plots = [across_points(points, measure, numeric_axis(points)) for measure in (_MISSED, _UPDATES)]
    return Study("sweep", finding, method, plots, Table("Results", ["Settings", "Missed", "Mean updates"], rows))


def _queues(document: Row) -> Study:
    points, runs = _points(document["points"]), document["runs"]
    steady = [point for point in points if point.row["stable_runs"] == runs]
    if ranked := sorted(steady, key=lambda point: point.row["mean_delay_s"] or 0):
        verdict = f"{len(steady)} of {len(points)} settings kept every queue up in every run"
        cause = [f"Of those, {_name(ranked[0])} had the least delay: {_figure(_DELAY, ranked[0])} s."]
        if len(steady) == 1:
            verdict = f"{'Only ' if points[1:] else ''}{_name(steady[0])} kept every queue up in every run"
            cause = [f"Its mean delay was {_figure(_DELAY, steady[0])} s."]
        finding = Finding(verdict, cause + _margin(_DELAY, ranked), "good" if len(steady) == len(points) else "")
    else:
        best = max(points, key=lambda point: point.row["served_rate"] / (point.row["arrival_rate"] or 1))
        served = f"{best.row['served_rate']:.3f} of the {best.row['arrival_rate']:.3f} bit/s/Hz that arrived"
        finding = Finding(
            "No setting kept every queue up in every run", [f"At best, {_name(best)} served {served}."], "bad"
        )
    method = (
        f"{runs} runs of {document['frames']:,} frames, with the same arrivals for every policy. Lines are means over "
        "the runs; the table sums over the links. Bars and ± are 95% confidence intervals. Mean delay leaves out what "
        "was never served, so it flatters a policy that starves a link; the longest wait does not."
    )
    plots = [across_points(points, measure, numeric_axis(points)) for measure in (_SERVED, _BACKLOG, _DELAY, _WAIT)]
    if curves := document.get("curves"):
        for key, like, title in (("backlog", _BACKLOG, "Backlog of all links"), ("delay_s", _DELAY, "Delay over time")):
            edges, values = np.array(curves["edges"]), np.array(curves[key], np.float64)
            plots.append(over_time(points, replace(like, key=key, title=title), edges, values))
    columns = ["Settings", "Kept up", "Served (bit/s/Hz)", "Mean backlog", "Mean delay (s)", "Longest wait (s)"]
    rows = [
        [
            _name(one),
            f"{one.row['stable_runs']} of {runs}",
            *(_figure(m, one) for m in (_SERVED, _BACKLOG, _DELAY, _WAIT)),
        ]
        for one in points
    ]
    return Study("comparison", finding, method, plots, Table("Results", columns, rows))


def _highest(points: Sequence[Point], measure: Measure, unit: str) -> Finding:
    ranked = sorted(points, key=lambda point: -point.row[measure.key])
    best = ranked[0]
    if len(ranked) == 1:
        return Finding(f"{_name(best)} carried {_figure(measure, best)} {unit}", [])
    (_, lowest, _), (_, _, next_highest) = measure.values(ranked[:2])
    level = lowest <= next_highest or best.row[measure.key] == ranked[1].row[measure.key]
    verdict = "No setting clearly carried the most" if level else f"{_name(best)} carried the most in these runs"
    return Finding(verdict, [f"{_name(best)} carried {_figure(measure, best)} {unit}.", *_margin(measure, ranked)])


def _table(points: Sequence[Point], measures: Sequence[Measure]) -> Table:
    rows = [[_name(point), *(_figure(measure, point) for measure in measures)] for point in points]
    return Table("Results", ["Settings", *(measure.title for measure in measures)], rows)


def _capacity(document: Row) -> Study:
    points, runs, limit_frames = _points(document["points"]), document["runs"], document["max_delay_frames"]
    method = (
        f"{runs} runs of {document['frames']:,} frames at each load. A load is a share of the scheduling region's "
        "boundary, the most that sharing time at full power carries. It is carried if no link's mean delay passes "
        f"{limit_frames:g} frames in the last half of the run. Loads and delays are medians over the runs. Intervals "
        "are 95%, and a median's needs six runs."
    )
    plots = [
        across_points(points, _LOAD, numeric_axis(points)),
        against_load(
            points, Measure("worst_delay_frames", "Delay against load: the worst link", _FRAMES, 1), limit_frames
        ),
        against_load(points, Measure("mean_delay_frames", "Delay against load: all traffic", _FRAMES, 1), limit_frames),
        against_load(points, Measure("runs_carried", "Runs that carried each load", f"runs, of {runs}")),
    ]
    others = [replace(_LOAD, key=f"{kind.lower()}_load", title=f"{kind} load") for kind in ("Mean", "Lowest")]
    finding = _highest(points, _LOAD, "of the boundary")
    return Study("capacity", finding, method, plots, _table(points, [_LOAD, *others]))


def _saturated(document: Row) -> Study:
    points = _points(document["points"])
    method = (
        f"Every queue is full, in {document['runs']} runs of {document['frames']:,} frames. The last half of each is "
        f"scored. Bars and ± are 95% confidence intervals. "
        f"The reference is {_name(points[document['reference'] - 1])}. A link is served if it carried anything."
    )
    measures = [
        Measure("sum_rate", "Sum rate (bit/s/Hz)", "sum rate (bit/s/Hz)"),
        Measure("share", "Against the reference", "sum rate (% of the reference)", percent=True),
        Measure("served_share", "Links served", "links served (%)", percent=True),
    ]
    plots = [across_points(points, measure, numeric_axis(points)) for measure in measures]
    return Study("comparison", _highest(points, measures[0], "bit/s/Hz"), method, plots, _table(points, measures))


def _reproduction(document: Row) -> Study:
    def plot(figure: str, title: str, experiment: str, along: str, measure: Measure) -> Plot:
        points = [Point(row, {along: row[along]}) for row in document["points"] if row["experiment"] == experiment]
        points.sort(key=lambda point: point.row["policy"] == "ibpp")  # so that the others keep their line styles
        name = "figure-" + figure.replace(", ", "-").replace(" ", "-")
        return replace(across_points(points, measure, along), name=name, title=f"Figure {figure}: {title}")

    three, by_slots, by_alpha = "three links", "ten links by slots", "ten links by alpha"
    plots = [
        *analytic_plots(),
        plot("5", "convergence of three links. A miss counts as the limit", three, "alpha", _UPDATES),
        plot("5, misses", "of the same runs, which the paper does not plot", three, "alpha", _MISSED),
        plot("6a", "misses of ten links against frame size, alpha 0.1", by_slots, "slots", _MISSED),
        plot("6b", "convergence of ten links against frame size, alpha 0.1", by_slots, "slots", _UPDATES_WHEN_MET),
        plot("7a", "convergence of ten links against alpha, M = 8", by_alpha, "alpha", _UPDATES_WHEN_MET),
        plot("7b", "misses of ten links against alpha, M = 8", by_alpha, "alpha", _MISSED),
    ]
    claims = document["claims"]
    failed = [f"Not held. {claim['claim']} ({claim['evidence']})." for claim in claims if not claim["held"]]
    cause = failed[:3] + ([f"The table below has the other {len(failed) - 3} that did not hold."] if failed[3:] else [])
    finding = Finding(f"{len(claims) - len(failed)} of {len(claims)} claims held", cause, "" if failed else "good")
    method = (
        f"{document['runs']:,} runs a point, at most 10,000 updates a run unless stated. Bars are 95% intervals. "
        "A claim of a difference holds only if the intervals do not overlap, so more runs can turn it to held; "
        "a claim of no misses can turn the other way. The noise, the geometry and delta are our choice."
    )
    rows = [[claim["claim"], "held" if claim["held"] else "not held", claim["evidence"]] for claim in claims]
    table = Table("The claims", ["Claim", "Verdict", "Evidence"], rows, ("Claim", "Evidence"))
    return Study("reproduction of Chaporkar and Proutiere's experiments", finding, method, plots, table)


# By a field that only that kind's points have.
_KINDS: Mapping[str, Callable[[Row], Study]] = {
    "experiment": _reproduction,
    "missed": _sweep,
    "load": _capacity,
    "sum_rate": _saturated,
    "stable_runs": _queues,
}


def _beside_ideal_air(describe: Callable[[Row], Study], document: Row) -> Study:
    """The finding and the curves over time are those of the radios alone."""
    study, rows = describe(document), on_both_airs(document["points"], document.get("simulated", True))
    if len(rows) == len(document["points"]):
        return study
    both = describe({**document, "points": rows, "curves": None})
    method = f"{study.method} The finding is of the radios. Rows on the ideal air are computed, with the same seeds."
    return study._replace(method=method, table=both.table, plots=[*both.plots, *study.plots[len(both.plots) :]])


def study_of(document: Row) -> Study:
    """From a study's result, as its JSON holds it."""
    try:
        describe = next(kind for field, kind in _KINDS.items() if field in document["points"][0])
        return _beside_ideal_air(describe, document)
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise InputError(f"is not the whole result of a study ({type(error).__name__}: {error})") from error


def read_study(folder: Path) -> dict[str, Any] | None:
    """None if the folder holds no study."""
    path = next((folder / name for name in STUDY_FILES if (folder / name).exists()), None)
    if path is None:
        return None
    document = read_json(path)
    if not isinstance(document, dict) or document.get("version") != 1:
        raise InputError(f"{path}: expected the result of a study, in format 1")
    return document


def store_study(path: Path, result: Row, scenario: Scenario) -> None:
    """Write the result's JSON, and its page beside it."""
    document = {**result, "scenario": scenario.resolved(), "scenario_name": scenario.path.name}
    save(path, json.dumps(document))
    write_study_page(path.parent, document)


def write_study_page(folder: Path, document: Row, out: Path | None = None) -> Path:
    study, radio_map = study_of(document), None
    if "scenario" in document and "layout" not in document["scenario"]["channel"]:  # or each run had its own
        settings = validate_settings(document["scenario"])
        radio_map = map_of(settings, None, range(min(len(settings.link), MAX_SCHEDULE_LINKS)))
    of_scenario = f" of {document['scenario_name']}" if "scenario_name" in document else ""
    page = render(
        "study",
        source=source_line(document["radios"]) if document.get("radios") else IDEAL_SOURCE,
        warnings=document.get("warnings", ()),
        map_plots=radio_map.plots() if radio_map else [],
        **study._asdict() | {"title": f"{study.title}{of_scenario}, seed {document.get('seed')}"},
    )
    if out is not None and out.resolve() != folder.resolve():
        folder = unused_folder(out, ["report.html"], "report")
    elif "stable_runs" in document["points"][0] and "curves" not in document:
        folder = unused_folder(folder, ["report.html"], "report")  # only an old comparison's own page has its curves
    return write_page(folder / "report.html", page)
