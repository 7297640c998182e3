"""The drawing that the report and the live page share."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats

BACKLOG_UNIT = "bit/s/Hz × frames"


@dataclass(frozen=True)
class History:
    """Some links over bins of frames."""

    edges: Floats  # in frames
    power: Floats  # (bins, links, slots), mean
    interference_mw: Floats
    rate: Floats  # (bins, links), mean
    lowest_rate: Floats | None  # None if a bin is one frame
    target: Floats | None = None  # (bins, links), like the two that follow
    backlog: Floats | None = None  # NaN for a link without traffic
    delay_s: Floats | None = None


def draw_link(history: History, link: int, target: float) -> str:
    """One link's plots as base64 PNG. Names stay out of the picture, where they could not be kept as text.

    `target` is drawn if the history has none. NaN leaves a gap.
    """
    queue = [
        (values[:, link], title, unit)
        for values, title, unit in (
            (history.backlog, "Backlog", BACKLOG_UNIT),
            (history.delay_s, "Delay in the queue", "s"),
        )
        if values is not None and not np.isnan(values[:, link]).all()
    ]
    figure = Figure(figsize=(10, 4.6 + 1.4 * len(queue)), layout="constrained")
    occupancy, rates, interference, *below = panels = figure.subplots(3 + len(queue), sharex=True)
    slot_edges = np.arange(history.power.shape[2] + 1) - 0.5
    level_dbm = 10 * np.log10(history.interference_mw[:, link].T)
    heard_dbm = level_dbm[np.isfinite(level_dbm)] if np.isfinite(level_dbm).any() else np.zeros(1)
    for axes, values, colours, (low, high), title, unit in (
        (occupancy, history.power[:, link].T, "Blues", (0, 1), "Slot occupancy", "share of Pmax"),
        (interference, level_dbm, "magma_r", (heard_dbm.min(), heard_dbm.min() + max(3, np.ptp(heard_dbm))),
         "Interference per slot", "dBm"),
    ):  # fmt: skip
        mesh = axes.pcolormesh(history.edges, slot_edges, values, cmap=colours, vmin=low, vmax=high)
        figure.colorbar(mesh, ax=axes, label=unit, pad=0.01, aspect=8)
        axes.set_ylabel("slot")
        axes.set_title(title, loc="left", fontsize=10)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    if history.lowest_rate is not None:
        rates.stairs(history.lowest_rate[:, link], history.edges, baseline=None, color="#9ecae1", label="lowest")
    rate = history.rate[:, link]
    targets = np.full(rate.size, target) if history.target is None else history.target[:, link]
    rates.stairs(rate, history.edges, baseline=None, color="#08519c", label="rate")
    rates.stairs(targets, history.edges, baseline=None, color="#c2410c", linestyle="--", label="target")
    rates.set(ylabel="bit/s/Hz", ylim=(0, 1.1 * np.nanmax([*targets, *rate, 1e-3])))
    rates.set_title("Rate against target", loc="left", fontsize=10)
    rates.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    for axes, (values, title, unit) in zip(below, queue, strict=True):
        axes.stairs(values, history.edges, baseline=None, color="#08519c")
        axes.set(ylabel=unit, ylim=(0, 1.1 * np.nanmax([*values, 1e-3])))
        axes.set_title(title, loc="left", fontsize=10)
    panels[-1].set_xlabel("frame")
    return as_png(figure)


def as_png(figure: Figure, dpi: int = 110) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()
