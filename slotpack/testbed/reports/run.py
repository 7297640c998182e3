"""A recorded run as one self-contained HTML page."""

from contextlib import suppress
from pathlib import Path

from slotpack.testbed.base.arguments import checked_path, checking_arguments
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.base.saving import unused_folder
from slotpack.testbed.reports.history import bin_frames, first_to_show
from slotpack.testbed.reports.link_plots import plots_of
from slotpack.testbed.reports.page import render, write_page
from slotpack.testbed.reports.radio_map import RadioMap, map_of
from slotpack.testbed.reports.schedule import MAX_SCHEDULE_LINKS, moment_plot, slider_data
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.results import RunResult, headline
from slotpack.testbed.runs.stored_result import result_of

MAX_PLOTTED_LINKS = 12
_HEAD_BYTES = 4096


@checking_arguments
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
    return report_run(Path(checked_path("folder", folder)), None if out is None else Path(out))[0]


def report_run(folder: Path, out: Path | None) -> tuple[Path, RunResult]:
    """The page, and the result that it shows."""
    stored = StoredRun(folder)
    result = result_of(stored)
    met = [link.met for link in result.links]
    history = bin_frames(stored.frames(), stored.frame_count, stored.settings, first_to_show(met, MAX_SCHEDULE_LINKS))
    radio_map = map_of_run(stored, history.links)
    page = render(
        "run",
        source=source_line(result.radios),
        warnings=result.warnings,
        run=stored.description,
        result=result,
        headline=headline(result),
        settings=stored.settings,
        frames=stored.frame_count,
        history=history,
        schedule=slider_data(history),
        last_schedule=moment_plot(history.names, history.moments[-1]),
        map_plots=radio_map.plots() if radio_map else [],
        link_plots={
            link: plots_of(history, history.links.index(link)) for link in first_to_show(met, MAX_PLOTTED_LINKS)
        },
    )
    return write_page(_folder_for_page(page.html, folder, out) / "report.html", page), result


def map_of_run(stored: StoredRun, links: list[int]) -> RadioMap | None:
    calibration = stored.description.calibration
    return map_of(stored.settings, calibration.gain_db if calibration else None, links)


def _folder_for_page(page: str, folder: Path, out: Path | None) -> Path:
    """A page replaces only an earlier one of the same run, which the title tells."""
    if out is None or out.resolve() == folder.resolve():
        return folder
    title = page[page.index("<title>") : page.index("</title>")].encode()
    with suppress(OSError), (out / "report.html").open("rb") as earlier:
        if title in earlier.read(_HEAD_BYTES):
            return out
    return unused_folder(out, ["report.html", "run.json"], "report")
