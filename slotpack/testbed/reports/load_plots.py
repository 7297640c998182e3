"""Figures of what policies carry: delay against load, and sum rates."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from slotpack.testbed.reports.study import Row

_MOST_NAMES = 40


def line_style(number: int) -> str:
    """The colours repeat after ten lines."""
    return ("-", "--", ":", "-.")[number // 10 % 4]


def add_legend(figure: Figure, names: Sequence[str]) -> None:
    if len(names) <= _MOST_NAMES:
        lines = figure.axes[0].lines[: len(names)]
        figure.legend(
            lines, names, loc="outside right upper", frameon=False, fontsize=8, ncols=math.ceil(len(names) / 14)
        )


def draw_delays(rows: Sequence[Row], names: Sequence[str], limit_frames: float) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = ("mean_delay_frames", "All traffic"), ("worst_delay_frames", "The link that waits longest")
    for axes, (key, title) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        for number, row in enumerate(rows):
            known = [point for point in row["delays"] if point[key] is not None]
            axes.plot(
                [100 * point["load"] for point in known], [point[key] for point in known], f".{line_style(number)}"
            )
        axes.set_yscale("symlog", linthresh=1)
        axes.set(title=title, xlabel="load (% of the boundary)", xlim=(0, None), ylim=(0, 20 * limit_frames))
    figure.axes[0].set_ylabel("mean delay (frames)")
    figure.axes[1].axhline(limit_frames, color="grey", linewidth=0.8)
    figure.axes[1].annotate("limit", (2, limit_frames), va="bottom", color="grey")
    add_legend(figure, names)
    return figure


def draw_shares(rows: Sequence[Row], names: Sequence[str], runs: int) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    axes = figure.subplots()
    for number, row in enumerate(rows):
        loads = [100 * point["load"] for point in row["delays"]]
        axes.plot(loads, [100 * point["runs_carried"] / runs for point in row["delays"]], f".{line_style(number)}")
    axes.set(xlabel="load (% of the boundary)", ylabel="runs (%)", xlim=(0, None), ylim=(-3, 103))
    add_legend(figure, names)
    return figure


def draw_sum_rates(rows: Sequence[Row], names: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, min(1 + 0.3 * len(rows), 14)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(rows)), [row["sum_rate"] for row in rows], xerr=[row["sum_rate_error"] or 0 for row in rows])
    if len(rows) <= _MOST_NAMES:
        axes.set_yticks(range(len(rows)), names)
    axes.set(xlabel="sum rate (bit/s/Hz)", ylim=(len(rows) - 0.4, -0.6))
    return figure
