"""Fills a page's template, and writes its plots as files when they are asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader

from slotpack.testbed.base.saving import save
from slotpack.testbed.reports.plot import Plot


class Page(NamedTuple):
    html: str
    plots: list[Plot]  # all that it shows
    source: str


_wanted_figures: ContextVar[tuple[str, list[Path]] | None] = ContextVar("wanted_figures", default=None)


@contextmanager
def writing_figures(kind: str) -> Iterator[list[Path]]:
    """Meanwhile, each page that is written gets its figures as `kind` files. Yields the list of them."""
    written: list[Path] = []
    token = _wanted_figures.set((kind, written))
    try:
        yield written
    finally:
        _wanted_figures.reset(token)


@cache
def _templates() -> Environment:
    return Environment(loader=PackageLoader(__package__), autoescape=True, lstrip_blocks=True)


def render(template: str, *, source: str, **content: Any) -> Page:
    """`source` says what the radios were. templates/page.html.j2 lists what else every page takes."""
    plots: list[Plot] = []

    def shown(plot: Plot) -> Plot:
        plots.append(plot)
        return plot

    html = _templates().get_template(f"{template}.html.j2").render(source=source, shown=shown, **content)
    return Page(html, plots, source)


def figures_folder(page_path: Path) -> Path:
    """A calibration, a plan and a survey may share a folder with a report."""
    return page_path.with_name("figures" if page_path.stem == "report" else f"{page_path.stem}-figures")


def write_page(path: Path, page: Page) -> Path:
    save(path, page.html)
    if wanted := _wanted_figures.get():
        kind, written = wanted
        written += [plot.write(figures_folder(path), kind, page.source) for plot in page.plots]
    return path
