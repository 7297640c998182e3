"""Splits a table into rows of cells, whichever program wrote it."""

import csv
import io
import logging
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key, parse_level
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.cut_files import warn_if_cut

MAX_ROWS, MAX_CELLS = 2_000_000, 20_000_000
_SAMPLE_ROWS, _SAMPLE_CELLS = 40, 200
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|sep=)")


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def is_number(cell: str) -> bool:
    return parse_level(cell) is not None


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def split_rows(path: Path, text: str, names: Collection[str] = ()) -> list[Row]:
    """The rows that are neither blank nor comments. `names` that it should hold help to find the separator."""
    if text.count("\n") > MAX_ROWS or max(map(text.count, "\t;,|")) > MAX_CELLS:
        raise InputError(f"{path}: expected at most {MAX_ROWS:,} lines and {MAX_CELLS:,} cells")
    # The comma comes late because it may be a decimal mark.
    fits = {separator: _fit(text, separator, names) for separator in "\t;,|"}
    separator = max(fits, key=fits.__getitem__)
    if not fits[separator][0]:
        separator, text = " ", re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    try:
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{path}: expected a table; a quote may be left open: {error}") from error
    if not rows:
        raise InputError(f"{path}: is empty")
    if len(rows) * (width := max(len(row.cells) for row in rows)) > MAX_CELLS:
        raise InputError(f"{path}: expected at most {MAX_CELLS:,} cells, found {len(rows):,} rows of up to {width:,}")
    if text.count('"') % 2 and (row := next((row for row in rows if "\n" in "".join(row.cells)), None)):
        raise InputError(f"{path}, line {row.line}: a quote is left open, and swallows the lines after it")
    if text.rpartition("\n")[2].strip() and rows[-1].line > text.count("\n"):
        column = len(rows[-1].cells) - 1
        above = [cell_at(row, column) for row in rows[-_SAMPLE_ROWS:-1]]
        beside = [cell for row in rows[-_SAMPLE_ROWS:] for cell in row.cells[:column][-_SAMPLE_CELLS:]]
        warn_if_cut(path, rows[-1].cells[-1], above, beside)
    return rows


def _rows(text: str, separator: str, strict: bool = False) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    for cells in reader:
        if "".join(cells).strip() and not is_comment(cells[0]):
            yield Row(line, cells)
        line = reader.line_num + 1


def _fit(text: str, separator: str, names: Collection[str]) -> tuple[bool, bool, int]:
    """Whether the separator splits the rows, whether their quotes then pair up, and how many cells make sense."""
    for strict in (True, False):
        try:
            rows = list(islice(_rows(text, separator, strict), _SAMPLE_ROWS))
        except csv.Error:
            continue
        split = [row.cells[:_SAMPLE_CELLS] for row in rows if len(row.cells) > 1]
        sense = sum(is_number(cell) or name_key(cell) in names for cells in split for cell in cells)
        return len(split) > 1 or len(split) == len(rows), strict, sense
    return False, False, 0


def choose_sheet(path: Path, sheets: dict[str, list[Row]], names: Collection[str] = ()) -> list[Row]:
    """The first of the sheets that hold the most of `names`, and any number."""

    def fit(title: str) -> tuple[bool, int]:
        cells = {name_key(cell) for row in sheets[title] for cell in row.cells}
        return any(map(is_number, cells)), len(cells.intersection(names))

    title = max(sheets, key=fit)
    if len(sheets) > 1:
        logging.getLogger(__name__).warning("%s: of its %d sheets, only %r is read", path, len(sheets), title)
    return sheets[title]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def warn_of_skipped(path: Path, rows: Iterable[Row], reason: str) -> None:
    """`reason` follows "3 lines" or "1 line"."""
    if skipped := list(rows):
        line, cells = skipped[0]
        logging.getLogger(__name__).warning(
            "%s: %s %s, starting at line %d, %.40r",
            path,
            counted(len(skipped), "line"),
            reason,
            line,
            " ".join(cells).strip(),
        )
