"""A recorded run as arrays and tables."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from slotpack.testbed.air.interface import Void
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.base.text import name_key
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.record import LATER_COLUMNS
from slotpack.testbed.runs.results import RunResult
from slotpack.testbed.runs.stored_result import result_of

if TYPE_CHECKING:
    import pandas
    import xarray

_AXES = ("frame", "link", "slot")


@dataclass(frozen=True, eq=False)
class RunData:
    """What `load_run` gives. docs/data.md lists the arrays.

    Each array in `frames` has the axes (frame), (frame, link) or (frame, link, slot). `links` names the second.
    """

    folder: Path
    result: RunResult = field(repr=False)
    links: list[str]
    frames: dict[str, NDArray[Any]] = field(repr=False)
    scenario: dict[str, Any] = field(repr=False)  # as it was run, with defaults filled in

    def link(self, name: str) -> dict[str, NDArray[Any]]:
        """The same arrays for one link, without the axis of links."""
        place = place_of_link(self.links, name)
        return {key: values[:, place] if values.ndim > 1 else values for key, values in self.frames.items()}

    def to_pandas(self, *, slots: bool = False) -> "pandas.DataFrame":
        """A row for each link in each frame. With `slots`, a row for each of its slots, and their columns too."""
        shape = self.frames["power"].shape[: 3 if slots else 2]
        columns = dict(zip(_AXES, np.indices(shape).reshape(len(shape), -1), strict=False))
        columns["link"] = np.array(self.links, object)[columns["link"]]
        for key, values in self.frames.items():
            if values.ndim <= len(shape):
                columns[key] = np.broadcast_to(values.T, shape[::-1]).T.ravel()
        return _optional("pandas").DataFrame(columns)

    def to_xarray(self) -> "xarray.Dataset":
        """The arrays with labelled axes, as in `data.rate.sel(link="a")`."""
        frames, _, slots = self.frames["power"].shape
        arrays = {key: (_AXES[: values.ndim], values) for key, values in self.frames.items()}
        labels = {"frame": np.arange(frames), "link": self.links, "slot": np.arange(slots)}
        about = {"source": source_line(self.result.radios), "seed": self.result.seed}
        return _optional("xarray").Dataset(arrays, labels, about)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(f"this needs {package}: pip install {package}, or slotpack[data]") from error


def place_of_link(links: list[str], name: str) -> int:
    keys = [name_key(link) for link in links]
    if not isinstance(name, str) or name_key(name) not in keys:
        raise InputError(f"link: no link is named {name!r}; {suggestion(str(name), links)}")
    return keys.index(name_key(name))


def folder_of(run: RunData | RunResult | str | Path) -> Path:
    folder = run.folder if isinstance(run, RunData | RunResult) else run
    if folder is None:
        raise InputError("this run was not recorded; give `run` a folder as `out`")
    if not isinstance(folder, str | Path):
        raise InputError(f"expected a run or its folder; found {type(folder).__name__}")
    return Path(folder).parent if Path(folder).name in ("run.json", "frames.csv") else Path(folder)


def load_run(folder: RunResult | str | Path) -> RunData:
    """Open a recorded run, finished or not, from this release or an earlier one.

    Args:
        folder: The run's folder, or the result of a run that was given `out`.

    Returns:
        Its `result`, and its `frames` as NumPy arrays by name. `to_pandas()` and `to_xarray()` label them.
        Rates are in bit/s/Hz, and NaN where a frame measured nothing for a link.

    Raises:
        InputError: The record is missing or damaged.

    >>> _ = slotpack.run("three-links.toml", backend="ideal", frames=20, out="first")
    >>> run = slotpack.load_run("first")
    >>> run.links, run.frames["power"].shape, run.link("c")["rate"].shape
    (['a', 'b', 'c'], (20, 3, 3), (20,))
    """
    stored = StoredRun(folder_of(folder))
    result = result_of(stored)
    arrays: dict[str, NDArray[Any]] = {}
    for frame in stored.frames():
        for key, values in _values(frame).items():
            if key not in arrays:
                arrays[key] = np.empty((stored.frame_count, *np.shape(values)), np.asarray(values).dtype)
            arrays[key][frame.index] = values
    return RunData(
        stored.path.parent, result, [link.name for link in result.links], arrays, stored.description.scenario
    )


def _values(frame: Frame) -> dict[str, Any]:
    feedback = frame.feedback
    voids = np.array([feedback.void.get(link, Void("")) for link in range(frame.rate.size)], object)
    return {
        "time_s": frame.time_s,
        "updates": frame.updates,
        "after_gap": feedback.after_gap,
        **{key: getattr(frame, key) for key in ("rate", "rate_error", "met", *LATER_COLUMNS)},
        **{key: getattr(feedback, key) for key in ("valid", "signal_mw", "signal_error_mw", "noise_mw")},
        "invalid": voids[:, 0],
        "invalid_radio": voids[:, 1],
        **(feedback.delivery or {}),
        "power": feedback.power,
        "interference_dbm": 10 * np.log10(feedback.interference_mw),
        "interference_error_mw": feedback.interference_error_mw,
        "clipped": feedback.clipped,
        "foreign": feedback.flags("foreign"),
        "bound": feedback.flags("bound"),
    }
