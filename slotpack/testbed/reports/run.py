"""A recorded run as one self-contained HTML page."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from itertools import islice
from pathlib import Path

import numpy as np
from jinja2 import Environment

from slotpack.mac.rates import Floats, RateTable
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.reports.packet_plots import bin_deliveries, draw_delivery
from slotpack.testbed.reports.plots import History, draw_link
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.packet_results import DeliveryTally
from slotpack.testbed.runs.queue_results import QueueTally
from slotpack.testbed.runs.record import read_description, read_frames
from slotpack.testbed.runs.results import judge_link
from slotpack.testbed.scenario.loading import blaming, rate_table_of
from slotpack.testbed.scenario.validation import validate_settings

MAX_PLOTTED_LINKS = 12
# Frames are averaged into this many bins, so that any record fits in memory.
_MAX_COLUMNS = 600


def write_report(folder: str | Path, *, out: str | Path | None = None) -> Path:
    """Draw a recorded run, finished or not, as one self-contained page.

    Args:
        folder: The run's folder.
        out: A folder for report.html, if it is not to go beside the record.

    Returns:
        The page's path.

    >>> result = slotpack.run("three-links.toml", backend="ideal", frames=20, out="first")
    >>> slotpack.write_report(result.folder).as_posix()
    'first/report.html'
    """
    folder = Path(folder)
    description = read_description(folder)
    with blaming(folder / "run.json"):
        settings = validate_settings(description.get("scenario", {}))
    shape = len(settings.link), settings.mac.slots
    met_frames, clipped_frames = np.zeros((2, shape[0]), np.int64)
    invalid_frames: Counter[str] = Counter()
    read = partial(read_frames, folder, *shape, [link.target for link in settings.link])
    deliveries = DeliveryTally(settings, settings.run.hold_frames or 1)
    last, frames = None, 0
    for frame in read():
        deliveries.add(frame)
        frames += 1
        met_frames += frame.met
        clipped_frames += frame.feedback.clipped.any(axis=1)
        if frame.feedback.invalid:
            invalid_frames[frame.feedback.invalid] += 1
        else:
            last = frame
    if last is None:
        raise InputError(f"{folder}: the run ended before its first valid frame, so there is nothing to draw")
    stored = description.get("packet_rates")  # the modem's ladder may have changed since
    table = RateTable(np.array(stored["min_sinr"]), np.array(stored["rates"])) if stored else rate_table_of(settings)
    queues = QueueTally(shape[0], frames)
    if any(link.traffic for link in settings.link):
        for frame in read():
            queues.add(frame)
    results = [queues.result(index) if link.traffic else None for index, link in enumerate(settings.link)]
    links = [
        judge_link(last, index, link.name, table, results[index], deliveries)
        for index, link in enumerate(settings.link)
    ]
    plotted = sorted(sorted(range(len(links)), key=lambda index: links[index].met)[:MAX_PLOTTED_LINKS])
    history = _bin_frames(read(), plotted, frames)
    pictures = [[draw_link(history, column, links[link].target)] for column, link in enumerate(plotted)]
    if last.feedback.delivery:
        binned = bin_deliveries(read(), history.edges)
        for own, link in zip(pictures, plotted, strict=True):
            own.append(draw_delivery(binned, history.edges, link, settings.rf.sample_rate_hz))
    template = files("slotpack.testbed.reports").joinpath("templates/run.html.j2").read_text("utf-8")
    page = (
        Environment(autoescape=True)
        .from_string(template)
        .render(
            run=description,
            settings=settings,
            frames=frames,
            invalid_frames=invalid_frames,
            frames_per_bin=int(history.edges[1]),
            links=links,
            met_frames=met_frames,
            clipped_frames=clipped_frames,
            plots=[(links[link], own) for link, own in zip(plotted, pictures, strict=True)],
        )
    )
    path = Path(out or folder) / "report.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, "utf-8")
    return path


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
