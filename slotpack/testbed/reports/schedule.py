"""The whole schedule, links by slots: as a plot of one frame, and as the data of a page's slider."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats
from slotpack.testbed.reports.history import History, Moment
from slotpack.testbed.reports.link_plots import VOID_STYLE
from slotpack.testbed.reports.plot import AS_TEXT, Plot, legend_above, shortened

MAX_SCHEDULE_LINKS = 50
_MAX_COLUMNS, _MAX_CELLS = 64, 250_000
_MEASURED = ("met", "short")


def schedule_plot(name: str, title: str, links: Sequence[str], power: Floats, void: Sequence[bool] = ()) -> Plot:
    """`power` is (links, slots). `void` marks the links for which the frame measured nothing."""
    rows, slots = power.shape
    void = list(void) or [False] * rows

    def draw(axes: Axes) -> None:
        grid = np.arange(slots + 1) - 0.5, np.arange(rows + 1) - 0.5
        lines = {"edgecolors": "white", "linewidth": 0.8} if slots <= _MAX_COLUMNS else {"rasterized": True}
        # The scale starts below zero, so that a silent slot still shows as a cell.
        mesh = axes.pcolormesh(*grid, power, cmap="Blues", vmin=-0.08, vmax=1, **lines)
        axes.figure.colorbar(mesh, ax=axes, label="share of Pmax", ticks=[0, 0.5, 1], pad=0.02, aspect=14)
        for row in np.flatnonzero(void):
            axes.add_patch(Rectangle((-0.5, row - 0.5), slots, 1, **VOID_STYLE))
        legend_above(axes, [(Patch(**VOID_STYLE), "not measured")] if any(void) else [])
        axes.set_yticks(range(rows), [shortened(link, 18) for link in links], **AS_TEXT)
        axes.set(xlabel="slot", ylim=(rows - 0.5, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)

    data = {"link": np.array(links, object)[:, None], "slot": np.arange(slots), "power": power}
    return Plot(name, title, draw, data | {"measured": ~np.array(void)[:, None]}, aspect=max(0.36, 0.2 + 0.04 * rows))


def moment_plot(names: Sequence[str], moment: Moment) -> Plot:
    void = [state not in _MEASURED for state in moment.states]
    return schedule_plot("schedule", f"The schedule in frame {moment.frame}", names, moment.power, void)


def as_cells(power: Floats) -> dict[str, Any]:
    """For a page: percent of Pmax, with neighbouring slots averaged if there are too many to show."""
    slots = power.shape[1]
    starts = np.arange(0, slots, math.ceil(slots / _MAX_COLUMNS))
    widths = np.diff(starts, append=slots)
    means = np.add.reduceat(np.nan_to_num(power), starts, axis=1) / widths
    # Rounded up, so that a faint slot is not shown as silent.
    return {"percent": np.ceil(100 * means).astype(int).tolist(), "slots": starts.tolist(), "width": int(widths[0])}


def slider_data(history: History) -> dict[str, Any]:
    """What templates/schedule.js steps through."""
    last = as_cells(history.moments[-1].power)
    stride = math.ceil(len(history.moments) * np.size(last["percent"]) / _MAX_CELLS)
    moments = [
        {
            "frame": moment.frame,
            "percent": as_cells(moment.power)["percent"],
            "states": moment.states,
            "rates": [
                f"{history.unit.text(rate)} / {history.unit.text(target)}" if state in _MEASURED else ""
                for rate, target, state in zip(moment.rate, moment.target, moment.states, strict=True)
            ],
        }
        for moment in history.moments[::-stride][::-1]
    ]
    met, valid = (np.nan_to_num(history.values[name]).mean(axis=1) for name in ("met", "valid"))
    shares = {"met": _steps(history.edges, met), "valid": _steps(history.edges, valid)}
    return {"names": history.names, "unit": history.unit.name, "cells": last, "moments": moments, "shares": shares}


def _steps(edges: Floats, shares: Floats) -> str:
    """An SVG path in a box of 1000 by 100."""
    ends = 1000 * (edges[1:] - edges[0]) / (edges[-1] - edges[0])
    steps = (f"V{100 - 100 * share:.0f}H{end:.1f}" for share, end in zip(shares, ends, strict=True))
    return f"M0 100{''.join(steps)}V100Z"
