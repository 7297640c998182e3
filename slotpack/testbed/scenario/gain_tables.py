"""Reads a table of gains: a matrix with names or without, or one row for each pair."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import decode_text, read_bytes
from slotpack.testbed.scenario.binary_tables import Row, read_array, read_sheets
from slotpack.testbed.scenario.gain_cells import (
    CORNER,
    GAIN_HEADINGS,
    HEADER_WITHIN,
    RECEIVER,
    SENDER,
    GainCells,
    GainTable,
    cell_name,
    is_text,
    only_count,
)
from slotpack.testbed.scenario.long_gains import read_long_form
from slotpack.testbed.scenario.tables import cell_at, choose_sheet, is_number, split_rows, warn_of_skipped

_log = logging.getLogger(__name__)


def read_gain_matrix(path: Path, links: Sequence[tuple[str, str]] = (), unit: str | None = None) -> GainTable:
    """`{tx: {rx: the number or None}}`, keyed by `name_key`, in the file's own unit.

    `links` are the (tx, rx) that the table must serve. They tell names from remarks, and order a table without names.
    `unit` is the scenario's `gain_unit`, which settles any doubt about it.
    """
    data, reader = read_bytes(path), GainCells(path, links, unit)
    if (array := read_array(path, data, GAIN_HEADINGS[0])) is not None:
        return _in_link_order(
            reader, [[None if math.isnan(value) else value for value in row] for row in array.tolist()]
        )
    if sheets := read_sheets(path, data):
        return _read_rows(reader, choose_sheet(path, sheets, reader.radios))
    return _read_rows(reader, split_rows(path, decode_text(data, path), reader.radios))


def _read_rows(reader: GainCells, rows: list[Row]) -> GainTable:
    margin = _margin(rows)
    rows = [Row(line, cells[margin:]) for line, cells in rows]
    table = read_long_form(reader, rows) or _nameless(reader, rows) or _matrix(reader, rows)
    reader.warn_of_doubts()
    return table


def _names_radios(reader: GainCells, rows: list[Row]) -> bool:
    """Names that are numbers count only where they stand as a matrix's do."""
    top = [set(map(cell_name, row.cells)) for row in rows[:HEADER_WITHIN]]
    if any(not is_number(name) for names in top for name in names & reader.radios):
        return True
    labels = {cell_name(cell) for row in rows for cell in row.cells[:2]}
    return reader.senders <= labels and any(reader.receivers <= names for names in top)


def _nameless(reader: GainCells, rows: list[Row]) -> GainTable:
    """Numbers alone, or under labels that only count, as pandas, R and MATLAB give a bare matrix."""
    start = next((at for at, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
    titles, body = rows[:start], rows[start:]
    if not reader.links or not body or _names_radios(reader, rows):
        return {}
    if only_count([cell for cell in body[0].cells if cell]) and len(body) > len(reader.senders):
        titles, body = [*titles, body[0]], body[1:]
    labelled = (
        bool(titles) and only_count([row.cells[0] for row in body]) and len(body[0].cells) > len(reader.receivers)
    )
    body = [Row(line, cells[1:] if labelled else cells) for line, cells in body]
    if any(is_text(row.cells[0]) for row in body if row.cells):
        return {}
    while all(len(row.cells) > len(reader.links) and not row.cells[-1].strip() for row in body):
        body = [Row(line, cells[:-1]) for line, cells in body]
    warn_of_skipped(reader.path, titles, "above the numbers went unread")
    width = max(len(row.cells) for row in body)
    return _in_link_order(
        reader, [[reader.value(row, at, f"row {row.line}", f"column {at + 1}") for at in range(width)] for row in body]
    )


def _in_link_order(reader: GainCells, values: list[list[float | None]]) -> GainTable:
    """A row and a column for each link; or, where links share radios, for each radio in the order of first use."""
    senders, receivers = [tx for tx, _ in reader.links], [rx for _, rx in reader.links]
    if len(values) != len(senders):
        senders = list(dict.fromkeys(senders))
    if len(values[0]) != len(receivers):
        receivers = list(dict.fromkeys(receivers))
    if (len(values), len(values[0])) != (len(senders), len(receivers)):
        raise InputError(
            f"{reader.path}: names no radios, so expected a row and a column for each of the {len(reader.links)} "
            f"links; found {len(values)} by {len(values[0])}. Name them in a header and a first column"
        )
    table: GainTable = {sender: {} for sender in senders}
    for sender, row in zip(senders, values, strict=True):
        for receiver, value in zip(receivers, row, strict=True):
            if table[sender].setdefault(receiver, value) != value:
                raise InputError(f"{reader.path}: gives two gains from {sender!r} to {receiver!r}, which links share")
    message = "%s has no names of radios, so it is read in the links' order: rows from %s and columns to %s"
    _log.warning(message, reader.path, _listed(senders), _listed(receivers))
    return table


def _header_row(reader: GainCells, rows: list[Row]) -> int:
    """The first that names the most receivers; failing that, the first that reaches as far right as most rows."""
    top = [{cell_name(cell) for cell in row.cells} for row in rows[:HEADER_WITHIN]]
    if CORNER in top[0]:
        return 0
    named = [len(names & reader.receivers) for names in top]
    if max(named) == len(reader.receivers) > 0 and named.index(max(named)) < len(rows) - 1:
        start = named.index(max(named))
        if not any(names & reader.senders for names in top[:start]) or len(top[start]) > 2:
            return start
    extents = [max(at for at, cell in enumerate(row.cells) if cell.strip()) for row in rows]
    needed = max(1, sorted(extents)[len(extents) // 2])
    for start, extent in enumerate(extents):
        if extent >= needed:
            return start
    raise InputError(f"{reader.path}: expected receivers' names in a header, then one row for each transmitter")


def _names_column(reader: GainCells, headings: list[str], body: list[Row]) -> int:
    def fit(column: int) -> tuple[int, bool, bool]:
        names = {cell_name(cell_at(row, column)) for row in body}
        return len(names & reader.senders), column < 2 and bool(SENDER.fullmatch(headings[column])), any(names)

    if headings[0] == CORNER:
        return 0
    first = _margin(body)
    # The names stand before the receivers' columns, or in one that no receiver heads.
    unused = [column for column, heading in enumerate(headings) if column <= first or heading not in reader.radios]
    column = max(unused if reader.links else [first], key=fit)
    labels = {cell_name(cell_at(row, column)) for row in body}
    if reader.links and not reader.senders & labels and reader.senders <= set(headings):
        raise InputError(f"{reader.path}: expected transmitters in rows and receivers in columns; transpose it")
    if headings[column] in reader.receivers and not reader.senders & labels:
        raise InputError(f"{reader.path}: expected the transmitters' names in a first column")
    if reader.links and len(headings) == 2 and RECEIVER.fullmatch(headings[1]) and headings[1] not in reader.radios:
        raise InputError(f"{reader.path}: expected a column of gains beside {headings[0]} and {headings[1]}")
    if re.fullmatch(r"(rx|receiver|to)\s*[\\/]\s*(tx|transmitter|from)", headings[column]):
        _log.warning("%s: its corner says %r, but rows are read as transmitters", reader.path, headings[column])
    return column


def _matrix(reader: GainCells, rows: list[Row]) -> GainTable:
    headings, body = reader.split_at(rows, _header_row(reader, rows))
    names = _names_column(reader, headings, body)
    reader.note_unit(headings[names])
    gains: list[Row] = []
    notes: list[Row] = []
    for row in body:
        sender = cell_name(cell_at(row, names))
        cells = row.cells[:names] + row.cells[names + 1 :]
        is_note = not any(map(is_number, cells)) and (
            any(map(is_text, cells)) or not sender or len(row.cells) < len(headings)
        )
        (notes if reader.links and is_note and sender not in reader.radios else gains).append(row)
    warn_of_skipped(reader.path, notes, "without a gain went unread")
    columns = _receiver_columns(reader, headings, gains, names)
    table: GainTable = {}
    for row in gains:
        sender = cell_name(cell_at(row, names))
        if not sender or sender in table:
            raise InputError(
                f"{reader.path}, line {row.line}: expected a new transmitter's name, found {sender!r}; "
                "with a row for each pair, head the columns tx, rx and gain"
            )
        table[sender] = {receiver: reader.value(row, at, sender, receiver) for receiver, at in columns.items()}
    return table


def _receiver_columns(reader: GainCells, headings: list[str], body: list[Row], names: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    remarks = []
    for column, heading in enumerate(headings):
        if column == names or (column < names and not heading):  # a row number, or a margin
            continue
        if not heading:
            for row in body:
                if is_number(cell_at(row, column)):
                    raise reader.unheaded(row, row.cells[column])
        if heading not in reader.radios and any(is_text(cell_at(row, column)) for row in body):
            remarks.append(heading or f"number {column + 1}")
        elif heading and columns.setdefault(heading, column) != column:
            raise InputError(f"{reader.path}: receiver {heading!r} is named twice in the header")
    if any(any(map(is_text, row.cells[len(headings) :])) for row in body):
        remarks.append("after the last heading")
    if remarks:
        _log.warning("%s: these columns hold text, and are not read: %s", reader.path, _listed(remarks))
    return columns


def _margin(rows: list[Row]) -> int:
    """How many columns on the left are empty."""
    return min(next(at for at, cell in enumerate(row.cells) if cell.strip()) for row in rows)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
