"""A recorded run as one self-contained HTML page."""

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotpack.mac.rates import Floats
from slotpack.testbed.errors import InputError
from slotpack.testbed.record import read_description, read_frames
from slotpack.testbed.results import judge_link
from slotpack.testbed.scenario import blaming, rate_table_of
from slotpack.testbed.settings import validate_settings

MAX_PLOTTED_LINKS = 12
_MAX_COLUMNS = 600


@dataclass(frozen=True)
class _History:
    """The plotted links in at most `_MAX_COLUMNS` bins of frames, so that any record fits in memory."""

    edges: Floats  # in frames
    power: Floats  # (bins, links, slots), mean
    interference_mw: Floats
    rate: Floats  # (bins, links), mean
    lowest_rate: Floats


def write_report(folder: str | Path, *, out: str | Path | None = None) -> Path:
    """Draw the run in `folder`, finished or not, as `report.html` there or in `out`."""
    folder = Path(folder)
    description = read_description(folder)
    with blaming(folder / "run.json"):
        settings = validate_settings(description.get("scenario", {}))
    shape = len(settings.link), settings.mac.slots
    met_frames, clipped_frames = np.zeros((2, shape[0]), np.int64)
    last = None
    for last in read_frames(folder, *shape):
        met_frames += last.met
        clipped_frames += last.feedback.clipped.any(axis=1)
    if last is None:
        raise InputError(f"{folder}: the run ended before its first frame, so there is nothing to draw")
    table = rate_table_of(settings.mac)
    links = [judge_link(last, index, link.name, link.target, table) for index, link in enumerate(settings.link)]
    plotted = sorted(sorted(range(len(links)), key=lambda index: links[index].met)[:MAX_PLOTTED_LINKS])
    history = _bin_frames(folder, shape, plotted, last.index + 1)
    template = files("slotpack.testbed").joinpath("report.html.j2").read_text("utf-8")
    page = (
        Environment(autoescape=True)
        .from_string(template)
        .render(
            run=description,
            settings=settings,
            frames=last.index + 1,
            frames_per_bin=int(history.edges[1]),
            links=links,
            met_frames=met_frames,
            clipped_frames=clipped_frames,
            plots=[(links[link], _draw(history, column, links[link].target)) for column, link in enumerate(plotted)],
        )
    )
    path = Path(out or folder) / "report.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, "utf-8")
    return path


def _bin_frames(folder: Path, shape: tuple[int, int], plotted: list[int], frames: int) -> _History:
    width = -(-frames // _MAX_COLUMNS)
    edges = np.append(np.arange(0, frames, width), frames).astype(np.float64)
    sizes = np.diff(edges)
    power, interference_mw = np.zeros((2, sizes.size, len(plotted), shape[1]))
    rate, lowest_rate = np.zeros(power.shape[:2]), np.full(power.shape[:2], np.inf)
    for index, frame in zip(range(frames), read_frames(folder, *shape), strict=False):
        column = index // width
        power[column] += frame.feedback.power[plotted] / sizes[column]
        interference_mw[column] += frame.feedback.interference_mw[plotted] / sizes[column]
        rate[column] += frame.rate[plotted] / sizes[column]
        lowest_rate[column] = np.minimum(lowest_rate[column], frame.rate[plotted])
    return _History(edges, power, interference_mw, rate, lowest_rate)


def _draw(history: _History, link: int, target: float) -> str:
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
    if history.edges[1] > 1:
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
