"""A plot with its data, and the ways to show it: on given axes, in a page, or as files for a paper."""

import base64
import io
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.saving import save

COLUMN_WIDTH_IN = 3.5  # of IEEE's two-column journals
BLUE, PALE_BLUE, ORANGE, GREY = "#0b4f8a", "#9ecae1", "#d9620f", "#6b7280"
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # for every text that holds a user's name
_COLOURS = (BLUE, ORANGE, "#00875f", "#111111", "#b0569b", "#3d9bd6", "#9a7b00")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvx+P*<>h"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "slotpack",  # the same result gives the same bytes
    "savefig.bbox": "standard",
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_PRINT_DPI, _SCREEN_DPI = 600, 200


@dataclass(frozen=True)
class Plot:
    name: str  # the stem of its files
    title: str
    draw: Callable[[Axes], None]
    data: Mapping[str, Any]  # by column; the arrays broadcast against each other
    aspect: float = 0.62  # height over width
    note: str = ""  # how to read it

    def figure(self, axes: Axes | None = None, width_in: float = COLUMN_WIDTH_IN) -> Figure:
        """Given axes keep their owner's style."""
        if axes is not None:
            if not isinstance(axes, Axes):
                raise InputError(f"ax: expected one Matplotlib Axes; found {type(axes).__name__}")
            self.draw(axes)
            return axes.figure.figure
        with matplotlib.rc_context(_STYLE):
            figure = _ShownFigure(figsize=(width_in, self.aspect * width_in), layout="constrained")
            self.draw(figure.subplots())
        return figure

    def data_uri(self, width_in: float = COLUMN_WIDTH_IN) -> str:
        picture = _rendered(self.figure(width_in=width_in), "svg", _SCREEN_DPI)
        return "data:image/svg+xml;base64," + base64.b64encode(picture).decode()

    def write(self, folder: Path, kind: str, source: str) -> Path:
        """The figure, and a CSV of its data beside it. `source` says what the radios were."""
        columns = np.broadcast_arrays(*(np.asarray(values, object) for values in self.data.values()))
        rows = zip(*(column.flat for column in columns), strict=True)
        write_table(folder / f"{self.name}.csv", (dict(zip(self.data, map(_cell, row), strict=True)) for row in rows))
        return save_figure(self.figure(), folder / f"{self.name}.{kind}", f"{self.title}. {source}")


class _ShownFigure(Figure):
    def _repr_svg_(self) -> str:
        """Jupyter shows a plain figure only once pyplot has started."""
        return _rendered(self, "svg", _SCREEN_DPI).decode()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.10g}")
    return value


def save_figure(figure: Figure, path: Path, title: str = "") -> Path:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _UNDATED:
        raise InputError(f"{path}: expected a name that ends in .pdf, .svg or .png")
    return save(path, _rendered(figure, kind, _PRINT_DPI, title))


def _rendered(figure: Figure, kind: str, dpi: int, title: str = "") -> bytes:
    picture = io.BytesIO()
    metadata = _UNDATED[kind] | ({"Title": shortened(title, 300)} if title else {})
    with matplotlib.rc_context(_STYLE), _minding_missing_letters(kind):
        figure.savefig(picture, format=kind, dpi=dpi, metadata=metadata)
    return picture.getvalue()


@contextmanager
def _minding_missing_letters(kind: str) -> Iterator[None]:
    """Matplotlib warns once a letter. An SVG loses nothing, since its viewer supplies the font."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if "missing from" in str(warning.message):
            if kind != "svg":
                logging.getLogger(__name__).warning(
                    "the figures' font lacks letters of a name; use svg, or set font.family in your matplotlibrc"
                )
                return
        elif "does not support" not in str(warning.message):
            warnings.warn(warning.message, stacklevel=1)


def shortened(name: str, letters: int = 22) -> str:
    """On one line, without what XML forbids. The end is kept, since names often differ only there."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= letters else f"{name[: letters - 7]}…{name[-6:]}"


def series_style(number: int) -> dict[str, Any]:
    """Dashes and markers differ as well as colours, so that lines can be told apart in grey."""
    colour, dashes, marker = (options[number % len(options)] for options in (_COLOURS, _DASHES, _MARKERS))
    return {"color": colour, "linestyle": dashes, "marker": marker}


def legend_above(axes: Axes, entries: Sequence[tuple[Any, str]], columns: int | None = None) -> None:
    """`entries` are handles with their labels."""
    if not entries:
        return
    labels = [shortened(label, 40) for _, label in entries]
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),  # Matplotlib would drop a label that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns or max(1, 52 // (max(map(len, labels)) + 7)),
        frameon=False,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.2,
        labelspacing=0.3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)
