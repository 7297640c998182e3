"""A link's delivered rate, packet delay and lost slots over a run."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import LOSS_COLUMNS
from slotpack.testbed.reports.plots import as_png
from slotpack.testbed.runs.loop import Frame

_LOSS_COLOURS = ("#e69f00", "#d55e00", "#cc79a7", "#999999", "#f0e442", "#000000", "#0072b2", "#009e73", "#56b4e9")


def bin_deliveries(record: Iterator[Frame], edges: Floats) -> dict[str, Floats]:
    """Sums over each bin of frames, each (bins, links)."""
    bins = []
    for size in np.diff(edges):
        sums: dict[str, Floats] = {}
        for frame in islice(record, int(size)):
            own = frame.feedback.delivery or {}
            waited_s = np.nan_to_num(own["packet_delay_s"]) * own["delivered_packets"]
            for name, values in (own | {"waited_s": waited_s, "target": frame.target / size}).items():
                sums[name] = sums.get(name, 0) + values
        bins.append(sums)
    return {name: np.array([sums[name] for sums in bins]) for name in bins[0]}


def draw_delivery(binned: dict[str, Floats], edges: Floats, link: int, sample_rate_hz: float) -> str:
    own = {name: values[:, link] for name, values in binned.items()}
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    rates, delays, losses = figure.subplots(3, sharex=True)
    delivered_kbps = 8e-3 * own["delivered_bytes"] / own["duration_s"]
    target_kbps = 1e-3 * sample_rate_hz * own["target"]
    rates.stairs(delivered_kbps, edges, baseline=None, color="#08519c", label="delivered")
    rates.stairs(target_kbps, edges, baseline=None, color="#c2410c", linestyle="--", label="target")
    with np.errstate(invalid="ignore"):  # a bin without packets stays blank
        delay_s = own["waited_s"] / own["delivered_packets"]
    delays.stairs(delay_s, edges, baseline=None, color="#08519c")
    below = np.zeros(edges.size - 1)
    for (cause, column), colour in zip(LOSS_COLUMNS.items(), _LOSS_COLOURS, strict=True):
        if own[column].any():
            above = below + own[column] / np.diff(edges)
            losses.stairs(above, edges, baseline=below, fill=True, color=colour, label=cause)
            below = above
    for axes, title, unit, highest in (
        (rates, "Delivered data", "kbit/s", max(*delivered_kbps, *target_kbps, 1e-3)),
        (delays, "Mean packet delay", "s", np.nanmax([*delay_s, 1e-3])),
        (losses, "Lost slots" if below.any() else "Lost slots: none", "per frame", max(*below, 1)),
    ):
        axes.set_title(title, loc="left", fontsize=10)
        axes.set(ylabel=unit, ylim=(0, 1.1 * highest), xlim=(edges[0], edges[-1]))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    losses.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    losses.set_xlabel("frame")
    return as_png(figure)
