"""A recorded run as one self-contained HTML page."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment

from slotpack.testbed.errors import InputError
from slotpack.testbed.plots import History, draw_link
from slotpack.testbed.record import read_description, read_frames
from slotpack.testbed.results import judge_link
from slotpack.testbed.scenario import blaming, rate_table_of
from slotpack.testbed.settings import validate_settings

MAX_PLOTTED_LINKS = 12
# Frames are averaged into this many bins, so that any record fits in memory.
_MAX_COLUMNS = 600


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
            plots=[
                (links[link], draw_link(history, column, links[link].target)) for column, link in enumerate(plotted)
            ],
        )
    )
    path = Path(out or folder) / "report.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, "utf-8")
    return path


def _bin_frames(folder: Path, shape: tuple[int, int], plotted: list[int], frames: int) -> History:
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
    return History(edges, power, interference_mw, rate, lowest_rate if width > 1 else None)
