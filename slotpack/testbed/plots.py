"""The drawing that the report and the live page share."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats


@dataclass(frozen=True)
class History:
    """Some links over bins of frames."""

    edges: Floats  # in frames
    power: Floats  # (bins, links, slots), mean
    interference_mw: Floats
    rate: Floats  # (bins, links), mean
    lowest_rate: Floats | None  # None if a bin is one frame


def draw_link(history: History, link: int, target: float) -> str:
    """One link's plots as base64 PNG. Names stay out of the picture, where they could not be kept as text."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    occupancy, rates, interference = figure.subplots(3, sharex=True)
    slot_edges = np.arange(history.power.shape[2] + 1) - 0.5
    level_dbm = 10 * np.log10(history.interference_mw[:, link].T)
    for axes, values, colours, (low, high), title, unit in (
        (occupancy, history.power[:, link].T, "Blues", (0, 1), "Slot occupancy", "share of Pmax"),
        (interference, level_dbm, "magma_r", (level_dbm.min(), level_dbm.min() + max(3, np.ptp(level_dbm))),
         "Interference per slot", "dBm"),
    ):  # fmt: skip
        mesh = axes.pcolormesh(history.edges, slot_edges, values, cmap=colours, vmin=low, vmax=high)
        figure.colorbar(mesh, ax=axes, label=unit, pad=0.01, aspect=8)
        axes.set_ylabel("slot")
        axes.set_title(title, loc="left", fontsize=10)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    if history.lowest_rate is not None:
        rates.stairs(history.lowest_rate[:, link], history.edges, baseline=None, color="#9ecae1", label="lowest")
    rates.stairs(history.rate[:, link], history.edges, baseline=None, color="#08519c", label="rate")
    rates.axhline(target, color="#c2410c", linestyle="--", label="target")
    rates.set(ylabel="bit/s/Hz", ylim=(0, 1.1 * max(target, history.rate[:, link].max(), 1e-3)))
    rates.set_title("Rate against target", loc="left", fontsize=10)
    rates.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    interference.set_xlabel("frame")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()
