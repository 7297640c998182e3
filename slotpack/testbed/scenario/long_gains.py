"""Reads a gain table with one row for each pair."""

import logging
import re
from collections import Counter

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.gain_cells import (
    CORNER,
    GAIN_HEADINGS,
    HEADER_WITHIN,
    RECEIVER,
    SENDER,
    GainCells,
    GainTable,
    cell_name,
    gain_number,
    is_text,
)
from slotpack.testbed.scenario.tables import cell_at, is_number, warn_of_skipped

_SPREAD = re.compile(r"(?<![a-z])(std(ev)?|sd|var(iance)?|err(or)?|sigma|min|max)(?![a-z])")  # beside a mean
_log = logging.getLogger(__name__)


def read_long_form(reader: GainCells, rows: list[Row]) -> GainTable:
    """Empty if the rows are not in long form."""
    for start, row in enumerate(rows[:HEADER_WITHIN]):
        names = [cell_name(cell) for cell in row.cells]
        if names[0] == CORNER:
            return {}
        if len(names) < 3 or not any(map(SENDER.fullmatch, names)):
            continue
        # A matrix may have a receiver that is called "rx".
        headed = [column for column, name in enumerate(names) if RECEIVER.fullmatch(name)]
        below = {cell_name(cell_at(row, column)) for column in headed[:1] for row in rows[start + 1 :]}
        if headed and (names[headed[0]] not in reader.radios or below & reader.receivers):
            headings, body = reader.split_at(rows, start)
            tx, rx = (
                next(column for column, heading in enumerate(headings) if pattern.fullmatch(heading))
                for pattern in (SENDER, RECEIVER)
            )
            return _pairs(reader, headings, body, tx, rx)
    return _long_form_by_content(reader, rows)


def _long_form_by_content(reader: GainCells, rows: list[Row]) -> GainTable:
    """Two neighbouring columns hold the links' names, as pandas' `stack` and R's `melt` leave them."""
    for tx in (0, 1):
        pairs = [(cell_name(cell_at(row, tx)), cell_name(cell_at(row, tx + 1))) for row in rows]
        if reader.links and set(reader.links) <= set(pairs) and all(is_text(rx) for _, rx in pairs[1:]):
            if not any(map(is_number, rows[-1].cells[tx + 2 :])) and len(rows[-1].cells) != tx + 3:
                continue
            message = "%s: column %d is read as the transmitter and %d as the receiver; head them tx and rx"
            _log.warning(message, reader.path, tx + 1, tx + 2)
            if all(pairs[0]) and pairs[0][0] != "level_0" and not any(map(is_text, rows[0].cells[tx + 2 :][:1])):
                return _pairs(reader, [""] * max(len(row.cells) for row in rows), rows, tx, tx + 1)
            return _pairs(reader, *reader.split_at(rows, 0), tx, tx + 1)
    return {}


def _gain_column(reader: GainCells, headings: list[str], body: list[Row], tx: int, rx: int) -> int:
    others = [column for column in range(len(headings)) if column not in (tx, rx)]
    numeric = [column for column in others if any(is_number(cell_at(row, column)) for row in body)]
    numeric = [column for column in numeric if headings[column] or column > tx]  # not a row number
    for pattern in (*GAIN_HEADINGS, ""):
        columns = [column for column in numeric if re.search(pattern, headings[column])]
        columns = [column for column in columns if not _SPREAD.search(headings[column])] or columns
        if len(columns) == 1:
            if len(numeric) > 1:
                _log.warning("%s: of its columns of numbers, only %r is read", reader.path, headings[columns[0]])
            return columns[0]
        if columns:
            break
    if not numeric and others:
        return others[-1]  # reading it shows what is wrong with its cells
    found = [headings[column] for column in numeric]
    raise InputError(f"{reader.path}: expected one column of numbers, or one headed 'gain'; found {found}")


def _pairs(reader: GainCells, headings: list[str], body: list[Row], tx: int, rx: int) -> GainTable:
    column = _gain_column(reader, headings, body, tx, rx)
    reader.note_unit(headings[column])
    table: GainTable = {}
    skipped = []
    for row in body:
        sender, receiver = cell_name(cell_at(row, tx)), cell_name(cell_at(row, rx))
        is_note = not {sender, receiver} & reader.radios and gain_number(cell_at(row, column)) is None
        if not (sender and receiver) or (is_note and is_text(cell_at(row, column))):
            if {sender, receiver} & reader.radios:
                raise InputError(f"{reader.path}, line {row.line}: expected both radios' names; it may be cut short")
            skipped.append(row)
            continue
        value = reader.value(row, column, sender, receiver)
        if table.setdefault(sender, {}).setdefault(receiver, value) != value:
            raise InputError(f"{reader.path}, line {row.line}: a second gain from {sender!r} to {receiver!r}")
    warn_of_skipped(reader.path, skipped, "without a pair's gain went unread")
    _warn_of_holes(reader, table)
    return table


def _warn_of_holes(reader: GainCells, table: GainTable) -> None:
    """A pair without a row is not coupled, so a lost or misspelt row would leave no other sign."""
    uses = Counter(name for sender, row in table.items() for receiver in row for name in (sender, receiver))
    lone = [name for name, count in uses.items() if count == 1 and name not in reader.radios]
    if lone and any(reader.receivers - {sender} - table.get(sender, {}).keys() for sender in reader.senders):
        _log.warning("%s: only one row names %r, which no link uses; is it misspelt?", reader.path, lone[0])
    counts = [len(row) for row in table.values()]
    if len(set(counts[:-1])) == 1 and counts[-1] < counts[0]:
        _log.warning("%s may be cut short: its last transmitter has fewer receivers than the others", reader.path)
