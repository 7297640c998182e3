"""Finds the values of a trace: one to a line, one column of a table, or an array."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import decode_text, is_missing, parse_level, read_bytes
from slotpack.testbed.scenario.binary_tables import Row, read_array, read_sheets
from slotpack.testbed.scenario.cut_files import warn_if_cut
from slotpack.testbed.scenario.tables import cell_at, choose_sheet, is_comment, is_number, split_rows, warn_of_skipped

Cells = Iterable[tuple[int, str]]  # each with the number of its line
_PADDING = " \t\"';,|"
_PANDAS_HEADER = ",0"  # of a series without a name
_SAMPLE_LINES = 1000
_EMPTY_FIRST_CELL = re.compile(r'([^\d\n]*+\n)?""\n')  # as CSV writers mark one, under a heading or not
_TWO_WAYS = re.compile(r"(\d{1,15}),\d+(e[-+]?\d+)?", re.IGNORECASE)
_TWO_HEADINGS = re.compile(r"[^\W\d][^,]*,[^\W\d][^,]*|,\w+|#?\s*(?i:frame|index|time)\w*,[^,]+")
_LOOSE_NUMBER = re.compile(r"\b\d")
_MEANT_AS_VALUE = re.compile(r"#.*|\W*+(inf(inity)?|\d[\W\d]*+)", re.IGNORECASE)
_COUNTER = re.compile(r"(?<!per )(?<!/)\b(frame|index|time|sample|t(_\w+)?\b)", re.IGNORECASE)
_log = logging.getLogger(__name__)


def read_series(path: Path, wanted: str, *, even: bool) -> Cells:
    """Every line's value as text, but for comments and one heading. A blank line between values is an empty text.

    `wanted` matches the heading of the values' column. A column of frames or times that does not rise in equal steps
    is refused if `even`, and otherwise draws a warning.
    """
    data = read_bytes(path)
    if (array := read_array(path, data, wanted)) is not None:
        if min(array.shape) > 1:
            raise InputError(f"{path}: expected one row or column of numbers, found {array.shape}")
        return enumerate(map(str, array.ravel().tolist()), start=1)
    if sheets := read_sheets(path, data):
        return _column(path, choose_sheet(path, sheets), wanted, even)
    text = decode_text(data, path)
    if _has_columns(path, text):
        return _column(path, split_rows(path, text), wanted, even)
    return _without_heading(path, _lines(path, text))


def _lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    last: deque[str] = deque(maxlen=40)
    if _EMPTY_FIRST_CELL.match(text):
        _log.warning("%s: its first value is an empty cell, which went unread", path)
    for number, line in enumerate(text.rstrip(_PADDING + "\n").split("\n"), start=1):
        if not is_comment(line.lstrip(_PADDING)):
            last.append(_without_comment(line).strip(_PADDING))
            yield number, last[-1]
    if last and last[-1] and text.endswith(last[-1]):
        warn_if_cut(path, last.pop(), last)


def _without_comment(line: str) -> str:
    return line if line.lstrip(_PADDING).startswith("#") else line.partition("#")[0]


def _has_columns(path: Path, text: str) -> bool:
    """`0,5` may be a half, or 5 in frame 0. A heading settles that, and so do first numbers that count the lines."""
    lines = [line.strip() for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip(_PADDING)]
    values = [_without_comment(line).strip() for line in lines if not is_comment(line) and line != _PANDAS_HEADER]
    values = [line for line in values if re.search(r"\d", line)]
    single = [line for line in values if is_number(line.strip(_PADDING))]
    others = [line for line in values if not is_number(line.strip(_PADDING))]
    if any(is_number(re.split("[,;|\t]", line)[0].strip(_PADDING)) for line in others):
        return True
    if not single or (len(others) > len(single) and values[-1] in others):
        return bool(values)
    matches = [match for line in single if (match := _TWO_WAYS.fullmatch(line))]
    before = lines[: next(at for at, line in enumerate(lines) if line.startswith(single[0]))]
    two_headings = any(_TWO_HEADINGS.fullmatch(line.replace('"', "")) for line in before[-2:])
    if two_headings and re.match(r"\d+,", single[0]):
        return True
    if len(matches) < len(single):
        return False
    steps = np.diff([int(match[1]) for match in matches])
    if steps.size == 0 or steps.min() <= 0:
        return False
    counts = bool(steps.size > 1 and np.all(steps == steps[0]))
    reading = "a count and a value" if counts else "one number with a decimal comma"
    _log.warning(
        "%s: lines such as %r are read as %s; otherwise, head the columns or use a point", path, single[0], reading
    )
    return counts


def _split_header(path: Path, rows: list[Row]) -> tuple[Row, list[Row]]:
    """A row of units or of group names counts as part of the headings."""
    first = 1 if ",".join(rows[0].cells) == _PANDAS_HEADER else 0
    start = next((at for at in range(first, len(rows)) if any(map(is_number, rows[at].cells))), None)
    if start is None:
        raise InputError(f"{path}, line {rows[-1].line}: expected a plain number, found {rows[-1].cells[0][:40]!r}")
    while start and all(is_missing(cell) or cell.startswith("#") for cell in rows[start - 1].cells):
        start -= 1  # a gap, and no heading
    titles, width = rows[:start], len(rows[start].cells)
    _warn_of_titles(path, titles)
    top = [row for row in titles[-2:] if len(row.cells) == len(titles[-1].cells)]
    headings = [" ".join(cells).strip() for cells in zip(*(row.cells for row in top), strict=True)]
    if len(headings) == width - 1 > 0:  # R writes no heading over its row names
        headings.insert(0, "")
    return Row(0, headings), rows[start:]


def _column(path: Path, rows: list[Row], wanted: str, even: bool) -> Cells:
    headings, body = _split_header(path, rows)
    width = max(len(headings.cells), len(body[0].cells))
    numeric = [at for at in range(width) if any(is_number(cell_at(row, at)) for row in body[:_SAMPLE_LINES])]
    named = [at for at in range(width) if re.search(wanted, cell_at(headings, at), re.IGNORECASE)]
    counters = [at for at in numeric if at not in named and _COUNTER.search(cell_at(headings, at))]
    if len(body) > 1:
        counters += [at for at in numeric[:-1] if not cell_at(headings, at)]  # row numbers
    columns = [at for at in named if at in numeric] or named or [at for at in numeric if at not in counters]
    if len(columns) != 1:
        names = " or ".join(wanted.split("|")[:2])
        raise InputError(f"{path}, line {body[0].line}: expected one column of values, or one headed {names}")
    if unread := [at + 1 for at in range(width) if at not in columns + counters and cell_at(body[0], at).strip()]:
        _log.warning("%s: the values are in column %d; columns %s are not read", path, columns[0] + 1, unread)
    for row in body:
        if any(map(is_number, row.cells[width:])):
            raise InputError(f"{path}, line {row.line}: has a cell too many; a decimal comma needs quotes")
    for counter in counters if len(body) > 1 else []:
        _check_steps(path, body, counter, even)
    return [(row.line, cell_at(row, columns[0]).strip()) for row in body]


def _check_steps(path: Path, body: list[Row], column: int, even: bool) -> None:
    steps = np.diff(np.array([parse_level(cell_at(row, column)) for row in body], float))
    uneven = np.flatnonzero(~((steps > 0) & (np.abs(steps - steps[0]) <= 0.25 * steps[0])))
    if uneven.size:
        problem = f"{path}, line {body[uneven[0] + 1].line}: column {column + 1} does not rise in equal steps"
        if even:
            raise InputError(f"{problem}; expected a line for every frame, in order, and one column of values")
        _log.warning("%s, but the values are played evenly", problem)
    elif steps[0] != 1:
        _log.warning("%s: column %d rises by %g a line; it does not set the pace", path, column + 1, steps[0])


def _warn_of_titles(path: Path, titles: list[Row]) -> None:
    """One line is a heading and goes unremarked, unless it might be a spoilt value."""
    spoilt = bool(titles) and len(titles[0].cells) == 1 and _LOOSE_NUMBER.search(titles[0].cells[0])
    warn_of_skipped(path, titles if spoilt else titles[1:], "above the first value went unread")


def _without_heading(path: Path, cells: Cells) -> Iterator[tuple[int, str]]:
    titles: list[Row] = []
    rest = iter(cells)
    for line, cell in rest:
        if cell and (is_missing(cell) or is_number(cell) or _MEANT_AS_VALUE.fullmatch(cell)):
            _warn_of_titles(path, titles)
            if titles and _COUNTER.fullmatch(titles[-1].cells[0]):
                _log.warning("%s: its only column is headed %r; the values may be missing", path, titles[-1].cells[0])
            yield line, cell
            yield from rest
            return
        if cell:
            titles.append(Row(line, [cell]))
    if titles:
        raise InputError(f"{path}, line {titles[-1].line}: expected a plain number, found {titles[-1].cells[0][:40]!r}")
