"""A study as one self-contained HTML page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter, SymmetricalLogLocator

from slotpack.testbed.base.provenance import IDEAL_SOURCE, source_line
from slotpack.testbed.base.saving import save
from slotpack.testbed.reports.plots import as_png

Row = Mapping[str, Any]
Table = tuple[str, Sequence[str], Sequence[Sequence[object]]]

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{{ title }}</title>
<style>body{font:16px/1.5 system-ui;max-width:62rem;margin:2rem auto;padding:0 1rem}img{max-width:100%}
table{border-collapse:collapse}td,th{text-align:left;padding:.3rem .8rem;border-bottom:1px solid #ddd}
td{min-width:4.2em}</style>
<h1>{{ title }}</h1><p>{{ note }}</p>
<p><b>{{ source }}</b></p>{% for warning in warnings %}<p>Warning: {{ warning }}</p>{% endfor %}
{% for caption, picture in pictures %}<h2>{{ caption }}</h2>
<img alt="{{ caption }}" src="data:image/png;base64,{{ picture }}">{% endfor %}
{% for caption, columns, rows in tables %}<h2>{{ caption }}</h2>
<table><tr>{% for column in columns %}<th>{{ column }}</th>{% endfor %}</tr>
{% for row in rows %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}</table>{% endfor %}</html>
"""


def write_study_page(
    path: Path, title: str, note: str, figures: Sequence[tuple[str, Figure]], tables: Sequence[Table], about: Row
) -> None:
    """`about` is the study's result, with its `radios` and `warnings`."""
    pictures = [(caption, as_png(figure, dpi=100)) for caption, figure in figures]
    template = Environment(autoescape=True).from_string(_PAGE)
    provenance = {
        "source": source_line(about["radios"]) if about["radios"] else IDEAL_SOURCE,
        "warnings": about["warnings"],
    }
    save(path, template.render(title=title, note=note, pictures=pictures, tables=tables, **provenance))


def plot_missed(axes: Axes, x: Sequence[float], rows: Sequence[Row], **style: Any) -> None:
    below = [100 * (row["missed_share"] - row["missed_share_low"]) for row in rows]
    above = [100 * (row["missed_share_high"] - row["missed_share"]) for row in rows]
    axes.errorbar(x, [100 * row["missed_share"] for row in rows], [below, above], capsize=3, **style)
    axes.set(ylabel="missed (%)", ylim=(-3, 103))


def plot_updates(axes: Axes, x: Sequence[float], rows: Sequence[Row], key: str, **style: Any) -> None:
    means = [float("nan") if row[key] is None else row[key] for row in rows]
    above = [row[f"{key}_error"] or 0 for row in rows]
    below = [min(mean, error) for mean, error in zip(means, above, strict=True)]  # a count is never negative
    axes.errorbar(x, means, [below, above], capsize=3, **style)
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=10, base=10, subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_ylabel("mean updates" if key == "mean_updates" else "mean updates of runs that met")


def draw_points(rows: Sequence[Row]) -> Figure:
    """Points go by row number: names stay out of the picture, where they could not be kept as text."""
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    missed, updates = figure.subplots(1, 2)
    numbers = range(1, len(rows) + 1)
    plot_missed(missed, numbers, rows, fmt="o")
    plot_updates(updates, numbers, rows, "mean_updates", fmt="o")
    updates.set_ylim(0, 2 * max(10, *(row["mean_updates"] for row in rows)))
    for axes in (missed, updates):
        axes.set(xlabel="row", xlim=(0.5, len(rows) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
