"""Every plot of the pages, as a function. docs/pages.md lists them.

Each returns a Matplotlib figure as wide as a journal's column, or draws on `ax` and returns the figure that holds it.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotpack.calibration.model import Calibration
from slotpack.testbed.base.arguments import checked_path, checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.provenance import Sourced
from slotpack.testbed.reports import lab_plots, link_plots
from slotpack.testbed.reports.history import History, bin_frames
from slotpack.testbed.reports.lab import map_of_scenario
from slotpack.testbed.reports.paper_figures import analytic_plots
from slotpack.testbed.reports.plot import Plot, save_figure
from slotpack.testbed.reports.run import map_of_run
from slotpack.testbed.reports.schedule import MAX_SCHEDULE_LINKS, schedule_plot
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.results import RunResult
from slotpack.testbed.runs.run_data import RunData, folder_of, place_of_link
from slotpack.testbed.scenario.calibration_file import load_calibration
from slotpack.testbed.scenario.loading import Scenario, as_scenario
from slotpack.testbed.studies.pages import read_study, study_of

__all__ = [
    "backlog",
    "delay",
    "delivery",
    "gains",
    "interference",
    "lost_slots",
    "occupancy",
    "packet_delay",
    "paper",
    "power_curves",
    "radio_map",
    "rate",
    "regions",
    "save",
    "schedule",
    "study",
    "survey",
]

_Run = RunData | RunResult | str | Path


def _opened(run: _Run) -> StoredRun:
    stored = StoredRun(folder_of(run))
    if not stored.frame_count:
        raise InputError(f"{stored.path}: the run ended before its first frame, so there is nothing to draw")
    return stored


@checking_arguments
def schedule(run: _Run, frame: int = -1, *, ax: Axes | None = None) -> Figure:
    """Every link's share of Pmax in each slot of one frame.

    Args:
        run: A recorded run: its folder, its result, or what `load_run` gave.
        frame: Its number, or counted back from the end if negative.
        ax: Axes to draw on.

    >>> result = slotpack.run("three-links.toml", backend="ideal", out="first")
    >>> [name.get_text() for name in slotpack.figures.schedule(result).axes[0].get_yticklabels()]
    ['a', 'b', 'c']
    """
    stored = _opened(run)
    frame = checked_whole("frame", frame, -stored.frame_count, stored.frame_count - 1) % stored.frame_count
    feedback = next(islice(stored.frames(), frame, None)).feedback
    names = [link.name for link in stored.settings.link]
    return schedule_plot("schedule", "", names, feedback.power, (~feedback.valid).tolist()).figure(ax)


class _LinkFigure(Protocol):
    def __call__(self, run: _Run, link: str, *, ax: Axes | None = None) -> Figure: ...


def _link_figure(plot: Callable[[History, int], Plot], summary: str, example: str = "three-links.toml") -> _LinkFigure:
    def draw(run: _Run, link: str, *, ax: Axes | None = None) -> Figure:
        stored = _opened(run)
        place = place_of_link([one.name for one in stored.settings.link], link)
        history = bin_frames(stored.frames(), stored.frame_count, stored.settings, [place])
        if plot not in link_plots.kinds_for(history, 0):
            raise InputError(f"link {link!r} has no {plot.__name__}, since it had no traffic or no packets for that")
        return plot(history, 0).figure(ax)

    backend = "sim" if example == "packets.toml" else "ideal"
    draw.__name__ = draw.__qualname__ = plot.__name__
    draw.__doc__ = f"""{summary}

    Args:
        run: A recorded run: its folder, its result, or what `load_run` gave.
        link: The link's name.
        ax: Axes to draw on.

    >>> result = slotpack.run("{example}", backend="{backend}", frames=8, out="first")
    >>> figure = slotpack.figures.{plot.__name__}(result, "a")
    """
    return checking_arguments(draw)


occupancy = _link_figure(link_plots.occupancy, "A link's share of Pmax in each slot, over the frames.")
rate = _link_figure(link_plots.rate, "A link's rate and target: in kbit/s if targets are in bit/s, else in bit/s/Hz.")
interference = _link_figure(link_plots.interference, "The interference in each of a link's slots, in dBm.")
backlog = _link_figure(link_plots.backlog, "A link's backlog, in bit/s/Hz times frames.", "traffic.toml")
delay = _link_figure(link_plots.delay, "The wait in a link's queue, in seconds.", "traffic.toml")
delivery = _link_figure(link_plots.delivery, "The packet data that a link delivered, in kbit/s.", "packets.toml")
packet_delay = _link_figure(link_plots.packet_delay, "The mean delay of a link's packets, in seconds.", "packets.toml")
lost_slots = _link_figure(link_plots.lost_slots, "The slots that a link lost in each frame, by cause.", "packets.toml")


def _map_plots(source: _Run | Scenario) -> list[Plot]:
    if isinstance(source, Scenario) or (isinstance(source, str | Path) and Path(source).suffix == ".toml"):
        found = map_of_scenario(as_scenario(source))
    else:
        stored = StoredRun(folder_of(source))
        found = map_of_run(stored, list(range(min(len(stored.settings.link), MAX_SCHEDULE_LINKS))))
    if found is None:
        raise InputError("nothing tells the gains; expected positions, gain_db or a calibration in the channel")
    return found.plots()


@checking_arguments
def radio_map(source: _Run | Scenario, *, ax: Axes | None = None) -> Figure:
    """Where the radios of the first 50 links are, in metres, with each receiver's loudest interferer.

    Args:
        source: A scenario or its file, or a recorded run.
        ax: Axes to draw on.

    >>> figure = slotpack.figures.radio_map("room.toml")
    """
    return _map_plots(source)[0].figure(ax)


@checking_arguments
def gains(source: _Run | Scenario | Calibration, *, ax: Axes | None = None) -> Figure:
    """The gain from each transmitter to each receiver, in dB.

    Args:
        source: A calibration; or a scenario, its file or a recorded run, of which the first 50 links are drawn.
        ax: Axes to draw on.

    >>> figure = slotpack.figures.gains("room.toml")
    """
    return (lab_plots.calibrated_gains(source) if isinstance(source, Calibration) else _map_plots(source)[1]).figure(ax)


@checking_arguments
def power_curves(calibration: Calibration | str | Path, *, ax: Axes | None = None) -> Figure:
    """Each transmitter's error in power against its attenuation, in dB.

    Args:
        calibration: A calibration, or its file or folder.
        ax: Axes to draw on.

    >>> figure = slotpack.figures.power_curves(slotpack.calibrate("room.toml"))
    """
    found = calibration if isinstance(calibration, Calibration) else load_calibration(calibration)
    return lab_plots.power_curves(found).figure(ax)


@checking_arguments
def regions(scenario: Scenario | str | Path, *, radio_limits: bool = True, ax: Axes | None = None) -> Figure:
    """The rates that two links can reach together, and their target, in bit/s/Hz.

    Args:
        scenario: A scenario of two links, or its file.
        radio_limits: As in `plan`.
        ax: Axes to draw on.

    >>> figure = slotpack.figures.regions("room.toml")
    """
    scenario = as_scenario(scenario)
    if (links := len(scenario.settings.link)) != 2:
        raise InputError(f"{scenario.path}: rate regions are drawn for two links; found {links}")
    return lab_plots.regions(scenario, radio_limits).figure(ax)


@checking_arguments
def survey(result: Mapping[str, Any], link: str, *, ax: Axes | None = None) -> Figure:
    """A link's measured and predicted interference in each slot, in dBm.

    Args:
        result: A survey, as its JSON holds it.
        link: The link's name.
        ax: Axes to draw on.

    >>> link = {"name": "a", "power": [1], "interference_dbm": [-80], "predicted_dbm": [-90], "unexpected": [True]}
    >>> figure = slotpack.figures.survey({"links": [link]}, "a")
    """
    if not isinstance(result, Mapping) or not isinstance(result.get("links"), list):
        raise InputError("result: expected a survey, as survey.json holds it")
    place = place_of_link([one["name"] for one in result["links"]], link)
    return lab_plots.surveyed_link(result["links"][place], place).figure(ax)


def _named(plots: Sequence[Plot], name: str) -> Plot:
    by_name = {plot.name: plot for plot in plots}
    if (key := str(name).replace("_", "-")) not in by_name:
        raise InputError(f"no plot is named {name!r}; {suggestion(key, by_name)}")
    return by_name[key]


@checking_arguments
def study(result: Sourced | str | Path, name: str | None = None, *, ax: Axes | None = None) -> Figure:
    """One plot of a sweep, a comparison, a capacity or a reproduction. Bars are 95% confidence intervals.

    Args:
        result: The study's result, or its folder.
        name: The stem of the file that `--figures` would write, such as "mean-updates". By default, the first plot.
        ax: Axes to draw on.

    >>> result = slotpack.sweep("three-links.toml", runs=20, vary={"alpha": [0.2, 0.4, 0.6]})
    >>> slotpack.figures.study(result, "mean-updates").axes[0].get_xlabel()
    'alpha'
    """
    document = read_study(Path(result)) if isinstance(result, str | Path) else getattr(result, "__dict__", None)
    if not document:
        raise InputError(f"expected a study's result or its folder; found {result!r:.80}")
    plots = study_of(document).plots
    return (plots[0] if name is None else _named(plots, name)).figure(ax)


@checking_arguments
def paper(name: str, *, ax: Axes | None = None) -> Figure:
    """A panel of Chaporkar and Proutiere's figures 1 to 4. The later ones need runs: see `study`.

    Args:
        name: Such as "figure-1-left", "figure-2-top-right" or "figure-3".
        ax: Axes to draw on.

    >>> figure = slotpack.figures.paper("figure-3")
    """
    return _named(analytic_plots(), name).figure(ax)


@checking_arguments
def save(figure: Figure, path: str | Path) -> Path:
    """Write a figure as publishers want it: with TrueType fonts in a PDF, text in an SVG, and pictures at 600 dpi.

    Args:
        figure: Any Matplotlib figure.
        path: A name that ends in .pdf, .svg or .png.

    >>> slotpack.figures.save(slotpack.figures.radio_map("room.toml"), "room.pdf").name
    'room.pdf'
    """
    if not isinstance(figure, Figure):
        raise InputError(f"figure: expected a Matplotlib figure, such as `ax.figure`; found {type(figure).__name__}")
    return save_figure(figure, Path(checked_path("path", path)))
