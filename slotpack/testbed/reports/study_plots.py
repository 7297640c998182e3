"""One figure of a study across its points, and across time."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from slotpack.mac.interface import PRICE_TONES
from slotpack.mac.rates import Floats
from slotpack.testbed.reports.plot import AS_TEXT, BLUE, GREY, Plot, legend_above, series_style, shortened

Row = Mapping[str, Any]
MAX_DRAWN_POINTS = 40
_MAX_LINES = 14
_MARKS = {"*": "uses more than its own feedback", "†": "uses price tones"}


@dataclass(frozen=True)
class Point:
    row: Row  # with `policy`, and the figures
    settings: Mapping[str, Any]  # what was varied, besides the policy

    @property
    def mark(self) -> str:
        knowledge = self.row.get("extra_knowledge")
        return "†" if knowledge == PRICE_TONES else "*" if knowledge else ""

    def label(self, without: str = "") -> str:
        policy = self.row["policy"].removeprefix("__main__:") + self.mark
        return ", ".join([policy, *(f"{key} {value}" for key, value in self.settings.items() if key != without)])


@dataclass(frozen=True)
class Measure:
    key: str  # in a row. Its interval is `key_low` to `key_high`, or else `key_error` on either side
    title: str
    label: str
    linear_up_to: float | None = None  # the scale turns logarithmic above this, if the values lie far apart
    percent: bool = False

    @property
    def factor(self) -> int:
        return 100 if self.percent else 1

    def values(self, points: Sequence[Point]) -> Floats:
        """Rows of the value and the two ends of its interval. No measure is ever negative."""
        rows = []
        for row in (point.row for point in points):
            value, error = np.array([row.get(self.key), row.get(f"{self.key}_error")], np.float64)
            ends = row.get(f"{self.key}_low", value - error), row.get(f"{self.key}_high", value + error)
            rows.append([value, *ends])
        return np.maximum(np.array(rows, np.float64), 0)

    def set_scale(self, axes: Axes, along: str, values: Floats) -> None:
        """`values` are as drawn; `along` is "x" or "y"."""
        axis, means = (axes.xaxis if along == "x" else axes.yaxis), values[:, 0][np.isfinite(values[:, 0])]
        top = float(np.nanmax([*values.flat, 0])) or 1.0
        limits = (-0.03 * top, 1.05 * top)
        if self.linear_up_to and means.size and means.max() > 20 * max(means.min(), self.linear_up_to):
            (axes.set_xscale if along == "x" else axes.set_yscale)("symlog", linthresh=self.linear_up_to, linscale=0.5)
            steps = (1, 3) if top < (100 if along == "x" else 1000) * self.linear_up_to else (1,)
            ticks = self.linear_up_to * np.outer(10.0 ** np.arange(12), steps).ravel()
            axis.set_ticks([0, *ticks[ticks < 1.6 * top]])
            limits = (-0.1 * self.linear_up_to, 1.6 * top)
        else:
            axis.set_major_locator(MaxNLocator(4 if along == "x" else 6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.set(**{f"{along}lim": limits, f"{along}label": self.label})


def _explain_marks(axes: Axes, points: Sequence[Point]) -> None:
    if notes := [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if any(one.mark == mark for one in points)]:
        axes.set_xlabel("\n".join([axes.get_xlabel(), *notes]), loc="right", **AS_TEXT)


def numeric_axis(points: Sequence[Point]) -> str | None:
    """The varied number with the most values, if lines along it would be few enough to follow."""
    counts = {
        key: len({point.settings[key] for point in points})
        for key in points[0].settings
        if all(isinstance(point.settings.get(key), int | float) for point in points)
    }
    along = max(counts, key=counts.__getitem__, default=None)
    if along is None or counts[along] < 3 or len({point.label(along) for point in points}) > _MAX_LINES:
        return None
    return along


def across_points(points: Sequence[Point], measure: Measure, along: str | None) -> Plot:
    """Lines against the setting `along`, or without one, a named row for each point."""
    values = measure.values(points)
    drawn = measure.factor * values
    bars = np.abs(drawn[:, 1:] - drawn[:, :1]).T

    def draw_lines(axes: Axes) -> None:
        assert along
        entries, x = [], np.array([point.settings[along] for point in points])
        labels = [point.label(along) for point in points]
        for number, label in enumerate(dict.fromkeys(labels)):
            own = [index for index in np.argsort(x) if labels[index] == label]
            line = axes.errorbar(x[own], drawn[own, 0], bars[:, own], elinewidth=0.6, **series_style(number))
            entries.append((line[0], label))
        axes.set_xlabel(along, **AS_TEXT)
        if x.dtype.kind == "i" and len(set(x)) <= 6:
            axes.set_xticks(np.unique(x))
        measure.set_scale(axes, "y", drawn)
        legend_above(axes, entries)
        _explain_marks(axes, points)

    shown = slice(MAX_DRAWN_POINTS)
    names = [textwrap.fill(shortened(point.label(), 52), 26, break_on_hyphens=False) for point in points[shown]]

    def draw_rows(axes: Axes) -> None:
        axes.errorbar(drawn[shown, 0], range(len(names)), xerr=bars[:, shown], fmt="o", color=BLUE, capsize=2)
        axes.set_yticks(range(len(names)), names, **AS_TEXT)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.grid(axis="y", color="#e5e8ec", linewidth=0.6)
        measure.set_scale(axes, "x", drawn[shown])
        _explain_marks(axes, points[shown])

    data: dict[str, Any] = {key: [point.row.get(key) for point in points] for key in ("policy", "extra_knowledge")}
    data |= {key: [point.settings.get(key) for point in points] for key in points[0].settings}
    data |= dict(zip((measure.key, f"{measure.key}_low", f"{measure.key}_high"), values.T, strict=True))
    name = measure.key.replace("_", "-")
    if along:
        return Plot(name, measure.title, draw_lines, data, 0.75)
    note = f"The first {len(names)} of {len(points)} points." if len(names) < len(points) else ""
    row_height = 0.075 if any("\n" in name for name in names) else 0.05
    return Plot(name, measure.title, draw_rows, data, 0.22 + row_height * len(names), note)


def over_time(points: Sequence[Point], measure: Measure, edges: Floats, values: Floats) -> Plot:
    """`values` is (points, bins), between `edges` in frames."""
    middles, shown = (edges[:-1] + edges[1:]) / 2, points[:_MAX_LINES]

    def draw(axes: Axes) -> None:
        entries = []
        for number, point in enumerate(shown):
            marks = (3 * number % 20, 20)  # staggered, so that lines on top of each other all show
            (line,) = axes.plot(middles, values[number], markevery=marks, linewidth=0.9, **series_style(number))
            entries.append((line, point.label()))
        axes.set(xlabel="frame", xlim=(0, edges[-1]))
        measure.set_scale(axes, "y", values[: len(shown)].reshape(-1, 1))
        legend_above(axes, entries)
        _explain_marks(axes, shown)

    labels = np.array([point.label() for point in points], object)[:, None]
    data = {"point": labels, "first_frame": edges[:-1], "frames": np.diff(edges), measure.key: values}
    note = f"The first {len(shown)} of {len(points)} points." if len(shown) < len(points) else ""
    return Plot(f"{measure.key.replace('_', '-')}-over-time", measure.title, draw, data, 0.7 + 0.02 * len(shown), note)


def against_load(points: Sequence[Point], measure: Measure, limit: float | None = None) -> Plot:
    """A line for each point of a capacity, through the loads that it tried. `limit` is marked."""
    shown = points[:_MAX_LINES]
    tried = [np.array([(one["load"], one[measure.key]) for one in point.row["delays"]], np.float64) for point in points]

    def draw(axes: Axes) -> None:
        entries = []
        for number, (point, rows) in enumerate(zip(shown, tried, strict=False)):
            (line,) = axes.plot(100 * rows[:, 0], rows[:, 1], markersize=3, **series_style(number))
            entries.append((line, point.label()))
        values = np.concatenate([rows[:, 1] for rows in tried])
        if limit:
            entries.append((axes.axhline(limit, color=GREY, linewidth=0.6), "limit"))
            values = np.array([0, 20 * limit])
        axes.set(xlabel="load (% of the boundary)", xlim=(0, None))
        measure.set_scale(axes, "y", values[:, None])
        legend_above(axes, entries)
        _explain_marks(axes, shown)

    data: dict[str, Any] = {"point": [point.label() for point, rows in zip(points, tried, strict=True) for _ in rows]}
    data |= dict(zip(("load", measure.key), np.vstack(tried).T, strict=True))
    note = f"The first {len(shown)} of {len(points)} points." if len(shown) < len(points) else ""
    return Plot(measure.key.replace("_", "-"), measure.title, draw, data, 0.7 + 0.02 * len(shown), note)
