"""A recorded run as one self-contained HTML page."""

import math
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from itertools import islice
from pathlib import Path

import numpy as np
from jinja2 import Environment

from slotpack.mac.rates import Floats
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.base.saving import save, unused_folder
from slotpack.testbed.reports.packet_plots import bin_deliveries, draw_delivery
from slotpack.testbed.reports.plots import History, draw_link
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.results import RunResult, headline
from slotpack.testbed.runs.stored_result import result_of

MAX_PLOTTED_LINKS = 12
# Frames are averaged into this many bins, so that any record fits in memory.
_MAX_COLUMNS = 600
_HEAD_BYTES = 4096


def write_report(folder: str | Path, *, out: str | Path | None = None) -> Path:
    """Draw a recorded run, finished or not, as one self-contained page.

    Args:
        folder: The run's folder.
        out: A folder for report.html, if it is not to go beside the record. Another page there is kept.

    Returns:
        The page's path.

    >>> result = slotpack.run("three-links.toml", backend="ideal", frames=20, out="first")
    >>> slotpack.write_report(result.folder).as_posix()
    'first/report.html'
    """
    return report_run(Path(folder), None if out is None else Path(out))[0]


def report_run(folder: Path, out: Path | None) -> tuple[Path, RunResult]:
    """The page, and the result that it shows."""
    stored = StoredRun(folder)
    settings, frames, read = stored.settings, stored.frame_count, stored.frames
    result = result_of(stored)
    links = result.links
    plotted = sorted(sorted(range(len(links)), key=lambda index: links[index].met)[:MAX_PLOTTED_LINKS])
    history = _bin_frames(read(), plotted, frames)
    pictures = [[draw_link(history, column, links[link].target)] for column, link in enumerate(plotted)]
    if links[0].packets:
        binned = bin_deliveries(read(), history.edges)
        for own, link in zip(pictures, plotted, strict=True):
            own.append(draw_delivery(binned, history.edges, link, settings.rf.sample_rate_hz))
    template = files("slotpack.testbed.reports").joinpath("templates/run.html.j2").read_text("utf-8")
    page = (
        Environment(autoescape=True)
        .from_string(template)
        .render(
            run=stored.description,
            result=result,
            headline=headline(result),
            source=source_line(result.radios),
            settings=settings,
            frames=frames,
            frames_per_bin=int(history.edges[1]),
            links=links,
            plots=[(links[link], own) for link, own in zip(plotted, pictures, strict=True)],
        )
    )
    return save(_folder_for_page(page, folder, out) / "report.html", page), result


def _folder_for_page(page: str, folder: Path, out: Path | None) -> Path:
    """A page replaces only an earlier one of the same run, which the title tells."""
    if out is None or out.resolve() == folder.resolve():
        return folder
    title = page[page.index("<title>") : page.index("</title>")].encode()
    with suppress(OSError), (out / "report.html").open("rb") as earlier:
        if title in earlier.read(_HEAD_BYTES):
            return out
    return unused_folder(out, ["report.html", "run.json"], "report")


def _bin_frames(record: Iterator[Frame], plotted: list[int], frames: int) -> History:
    width = math.ceil(frames / _MAX_COLUMNS)
    edges = np.append(np.arange(0, frames, width), frames)
    bins = []
    for size in np.diff(edges):
        sums: dict[str, Floats] = {}
        weights: dict[str, Floats] = {}
        lowest_rate = np.full(len(plotted), np.nan)
        for frame in islice(record, size):
            lowest_rate = np.fmin(lowest_rate, frame.rate[plotted])
            for name in ("power", "interference_mw", "rate", "target", "backlog", "delay_s"):
                values = getattr(frame if hasattr(frame, name) else frame.feedback, name)[plotted]
                # Delay is a mean over what was served, or over the frames if nothing was.
                weight = frame.served[plotted] + 1e-12 if name == "delay_s" else ~np.isnan(values)
                sums[name] = sums.get(name, 0) + np.nan_to_num(values) * weight
                weights[name] = weights.get(name, 0) + weight
        with np.errstate(invalid="ignore"):  # a bin of invalid frames stays blank
            bins.append({name: sums[name] / weights[name] for name in sums} | {"lowest_rate": lowest_rate})
    columns = {name: np.array([means[name] for means in bins]) for name in bins[0]}
    lowest = columns.pop("lowest_rate")
    return History(edges.astype(np.float64), lowest_rate=lowest if width > 1 else None, **columns)
