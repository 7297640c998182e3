"""One link over a run. Each function takes the link's place in the history."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import LOSS_COLUMNS
from slotpack.testbed.reports.history import History
from slotpack.testbed.reports.plot import BLUE, GREY, ORANGE, PALE_BLUE, Plot, legend_above, series_style

BACKLOG_UNIT = "bit/s/Hz × frames"
VOID_STYLE: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "/////", "linewidth": 0}
_LOSS_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "||||", "++++", "oo")
_SPIKE_RATIO = 2.5  # over the usual level; higher values would flatten the rest
Entries = list[tuple[Any, str]]


def plots_of(history: History, link: int) -> list[Plot]:
    return [kind(history, link) for kind in kinds_for(history, link)]


def kinds_for(history: History, link: int) -> list[Callable[[History, int], Plot]]:
    kinds: list[Callable[[History, int], Plot]] = [occupancy, rate, interference]
    if not np.isnan(history.values["backlog"][:, link]).all():
        kinds += [backlog, delay]
    if "delivered_bytes" in history.values:
        kinds += [delivery, packet_delay, lost_slots]
    return kinds


def _plot(history: History, link: int, title: str, draw: Callable[[Axes], Entries], data: Mapping[str, Any]) -> Plot:
    """Adds the axis of frames and the legend. `data` holds arrays whose last axis is the bins."""
    edges, name = history.edges, history.names[link]

    def draw_all(axes: Axes) -> None:
        legend_above(axes, draw(axes))
        axes.set(xlabel="frame", xlim=(edges[0], edges[-1]))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    stem = re.sub(r"[^a-z0-9]+", "-", f"link {history.links[link] + 1} {name[:24]} {title}".lower())
    bins = {"link": name, "first_frame": edges[:-1].astype(int), "frames": np.diff(edges).astype(int)}
    return Plot(stem, title, draw_all, {**bins, "valid_share": history.values["valid"][:, link], **data}, aspect=0.52)


def _hatch_void(axes: Axes, history: History, link: int) -> Entries:
    """Where most frames measured nothing for the link, as when it is out of sync."""
    turns = np.flatnonzero(np.diff(history.values["valid"][:, link] < 0.5, prepend=False, append=False))
    spans = [(start, end - start) for start, end in history.edges[turns].reshape(-1, 2)]
    if not spans:
        return []
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), zorder=1, **VOID_STYLE)
    return [(Patch(**VOID_STYLE), "not measured")]


def _by_slot(history: History, link: int, title: str, column: str, values: Floats, unit: str, **colours: Any) -> Plot:
    slots = values.shape[1]

    def draw(axes: Axes) -> Entries:
        mesh = axes.pcolormesh(history.edges, np.arange(slots + 1) - 0.5, values.T, rasterized=True, **colours)
        axes.figure.colorbar(mesh, ax=axes, label=unit, pad=0.02, aspect=14)
        axes.set_ylabel("slot")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        return _hatch_void(axes, history, link)

    return _plot(history, link, title, draw, {"slot": np.arange(slots)[:, None], column: values.T})


def occupancy(history: History, link: int) -> Plot:
    power = np.where(history.values["valid"][:, link, None] > 0, history.values["power"][:, link], np.nan)
    return _by_slot(history, link, "Slot occupancy", "power", power, "share of Pmax", cmap="Blues", vmin=0, vmax=1)


def interference(history: History, link: int) -> Plot:
    level_dbm = 10 * np.log10(history.values["interference_mw"][:, link])
    heard_dbm = level_dbm[np.isfinite(level_dbm)] if np.isfinite(level_dbm).any() else np.zeros(1)
    scale = {"cmap": "magma_r", "vmin": heard_dbm.min(), "vmax": max(heard_dbm.max(), heard_dbm.min() + 3)}
    return _by_slot(history, link, "Interference per slot", "interference_dbm", level_dbm, "dBm", **scale)


def _fit_all_but_spikes(axes: Axes, edges: Floats, values: Floats, target: Floats) -> Entries:
    """Spikes go off the scale, and are marked there."""
    known = np.append(values[np.isfinite(values)], 0)
    usual = np.nanmax([np.quantile(known[known > 0], 0.9, method="lower") if known.any() else 1e-3, *target])
    spikes = values > _SPIKE_RATIO * usual
    top = 1.12 * max(usual, known[known <= _SPIKE_RATIO * usual].max())
    axes.set_ylim(0, top)
    if not spikes.any():
        return []
    middles = (edges[:-1] + edges[1:])[spikes] / 2
    (marks,) = axes.plot(middles, np.full(middles.size, top), "k^", clip_on=False, zorder=3)
    return [(marks, f"up to {known.max():,.{0 if known.max() >= 100 else 2}f}")]


def _against_target(history: History, link: int, title: str, label: str, rates: Floats, lowest: Floats | None) -> Plot:
    """`rates` and `lowest` are in bit/s/Hz."""
    unit, edges = history.unit, history.edges
    lines = {} if lowest is None else {"lowest": (lowest, PALE_BLUE, "-")}
    lines |= {label: (rates, BLUE, "-"), "target": (history.values["target"][:, link], ORANGE, "--")}
    scaled = {name: unit.per_bit_s_hz * line[0] for name, line in lines.items()}

    def draw(axes: Axes) -> Entries:
        entries: Entries = [
            (axes.stairs(scaled[name], edges, baseline=None, color=colour, linestyle=dashes, zorder=2), name)
            for name, (_, colour, dashes) in lines.items()
        ]
        axes.set_ylabel(unit.name)
        spikes = _fit_all_but_spikes(axes, edges, scaled[label], scaled["target"])
        return entries + spikes + _hatch_void(axes, history, link)

    return _plot(history, link, title, draw, {f"{name}_{unit.column}": values for name, values in scaled.items()})


def rate(history: History, link: int) -> Plot:
    lowest = history.values["lowest_rate"][:, link] if history.frames_per_bin > 1 else None
    return _against_target(history, link, "Rate against target", "rate", history.values["rate"][:, link], lowest)


def delivery(history: History, link: int) -> Plot:
    delivered_kbps = 8e-3 * history.values["delivered_bytes"][:, link] / history.values["duration_s"][:, link]
    rates = delivered_kbps / history.unit.per_bit_s_hz  # a run with packets is always shown in kbit/s
    return _against_target(history, link, "Delivered data", "delivered", rates, None)


def _one_line(history: History, link: int, title: str, column: str, values: Floats, label: str) -> Plot:
    def draw(axes: Axes) -> Entries:
        axes.stairs(values, history.edges, baseline=None, color=BLUE)
        axes.set(ylabel=label, ylim=(0, 1.1 * np.nanmax([*values, 1e-3])))
        return []

    return _plot(history, link, title, draw, {column: values})


def backlog(history: History, link: int) -> Plot:
    values = history.values["backlog"][:, link]
    return _one_line(history, link, "Backlog", "backlog", values, f"backlog\n({BACKLOG_UNIT})")


def delay(history: History, link: int) -> Plot:
    return _one_line(history, link, "Delay in the queue", "delay_s", history.values["delay_s"][:, link], "delay (s)")


def packet_delay(history: History, link: int) -> Plot:
    with np.errstate(invalid="ignore"):  # a bin without packets stays blank
        delay_s = history.values["packets_waited_s"][:, link] / history.values["delivered_packets"][:, link]
    return _one_line(history, link, "Mean packet delay", "delay_s", delay_s, "packet delay (s)")


def lost_slots(history: History, link: int) -> Plot:
    lost = {column: history.values[column][:, link] / np.diff(history.edges) for column in LOSS_COLUMNS.values()}

    def draw(axes: Axes) -> Entries:
        entries: Entries = []
        below = np.zeros(history.edges.size - 1)
        for number, (cause, column) in enumerate(LOSS_COLUMNS.items()):
            if lost[column].any():
                above, colour = below + lost[column], series_style(number)["color"]
                style = {"facecolor": colour, "edgecolor": "white", "hatch": _LOSS_HATCHES[number % len(_LOSS_HATCHES)]}
                entries.append((axes.stairs(above, history.edges, baseline=below, fill=True, **style), cause))
                below = above
        if not entries:
            axes.text(0.5, 0.5, "none lost", color=GREY, ha="center", transform=axes.transAxes)
        axes.set(ylabel="lost slots a frame", ylim=(0, 1.1 * max(*below, 1)))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        return entries

    return _plot(history, link, "Lost slots", draw, lost)
