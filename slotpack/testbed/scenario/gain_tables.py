"""Reads a table of gains: a matrix with names or without, or one row for each pair."""

import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MINUS_SIGNS, decode_text, is_missing, name_key, parse_level, read_bytes
from slotpack.testbed.scenario.binary_tables import Row, read_array, read_sheets
from slotpack.testbed.scenario.tables import cell_at, choose_sheet, counted, is_number, split_rows, warn_of_skipped

GainTable = dict[str, dict[str, float | None]]
CORNER = "tx\\rx"
_GUARDED = ("=", "+", "-", "@", "'", "#", "sep=")
_SENDER = re.compile(r"(tx|src|source|from|sender|transmitter)([ _.]?(id|name|node|radio))?")
_RECEIVER = re.compile(r"(rx|dst|dest|destination|to|target|receiver)([ _.]?(id|name|node|radio))?")
_GAIN_HEADINGS = ("gain|loss|atten|s21", "rssi?|level|value|db")  # the likelier first
_COUNTING_LABEL = re.compile(r"(?:v|x|var|column)?(\d{1,6})")
_INFINITY = re.compile(rf"(?P<minus>[-{MINUS_SIGNS}])?\+?inf(inity)?")
_HEADER_WITHIN = 100  # rows
_log = logging.getLogger(__name__)


def spreadsheet_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula, and the reader from skipping it."""
    return f"'{name}" if name.startswith(_GUARDED) else name


def _cell_name(cell: str) -> str:
    name = name_key(cell)
    return name[1:] if name.startswith("'") and name[1:].startswith(_GUARDED) else name


def _number(cell: str) -> float | None:
    level = parse_level(cell)
    if level is None and (match := _INFINITY.fullmatch(name_key(cell))):
        return -math.inf if match["minus"] else math.inf
    return level


def _is_text(cell: str) -> bool:
    return bool(cell) and _number(cell) is None and not is_missing(cell)


def read_gain_matrix(path: Path, links: Sequence[tuple[str, str]] = ()) -> GainTable:
    """`{tx: {rx: the number or None}}`, keyed by `name_key`, in the file's own unit.

    `links` are the (tx, rx) that the table must serve. They tell names from remarks, and order a table without names.
    """
    data, reader = read_bytes(path), _GainReader(path, links)
    if (array := read_array(path, data, _GAIN_HEADINGS[0])) is not None:
        return reader.in_link_order([[None if math.isnan(value) else value for value in row] for row in array.tolist()])
    if sheets := read_sheets(path, data):
        return reader.read(choose_sheet(path, sheets, reader.radios))
    return reader.read(split_rows(path, decode_text(data, path), reader.radios))


class _GainReader:
    def __init__(self, path: Path, links: Sequence[tuple[str, str]]) -> None:
        self.path = path
        self.links = [(name_key(tx), name_key(rx)) for tx, rx in links]
        self.senders, self.receivers = {tx for tx, _ in self.links}, {rx for _, rx in self.links}
        self.radios = self.senders | self.receivers
        self._marked: list[Row] = []  # cells that say "no value" in words

    def read(self, rows: list[Row]) -> GainTable:
        table = self._long_form(rows) or self._nameless(rows) or self._matrix(rows)
        if self._marked:
            line, (cell,) = self._marked[0]
            message = "%s: %s with no value stayed uncoupled, starting with %r on line %d"
            _log.warning(message, self.path, counted(len(self._marked), "pair"), cell, line)
        return table

    def _value(self, row: Row, column: int, sender: str, receiver: str) -> float | None:
        if column >= len(row.cells):
            raise InputError(
                f"{self.path}, line {row.line}: stops before the gain from {sender!r} to {receiver!r}; "
                "the line may be cut short"
            )
        cell = row.cells[column]
        if not cell or (number := _number(cell)) is not None:
            return number if cell else None
        if not is_missing(cell):
            raise InputError(
                f"{self.path}, line {row.line}, column {column + 1}: expected the gain from {sender!r} to {receiver!r} "
                f"as a number such as -70.5, or an empty cell; found {cell[:40]!r}"
            )
        if cell.strip() and sender != receiver:
            self._marked.append(Row(row.line, [cell]))
        return None

    def _split_at(self, rows: list[Row], start: int) -> tuple[list[str], list[Row]]:
        """The headings in `rows[start]`, and the rows below. R writes no heading over its row names."""
        warn_of_skipped(self.path, rows[:start], "above the header went unread")
        headings, body = [_cell_name(cell) for cell in rows[start].cells], rows[start + 1 :]
        if not body:
            raise InputError(f"{self.path}: expected rows of gains below the header; it may be cut short")
        if all(len(row.cells) == len(headings) + 1 for row in body) and any(row.cells[-1].strip() for row in body):
            labels = [_cell_name(row.cells[0]) for row in body]
            alike = len({heading.rstrip("0123456789") for heading in headings[:2]}) < len(headings[:2])
            if headings[0] in self.radios.union(labels) or alike or (_counts(labels) and len(headings) > 2):
                headings.insert(0, "")
        for row in body:
            if stray := next(filter(is_number, row.cells[len(headings) :]), None):
                raise self._unheaded(row, stray)
        return headings, body

    def _unheaded(self, row: Row, cell: str) -> InputError:
        return InputError(
            f"{self.path}, line {row.line}: {cell!r} is under no heading; a decimal comma needs quotes or semicolons"
        )

    def _long_form(self, rows: list[Row]) -> GainTable:
        for start, row in enumerate(rows[:_HEADER_WITHIN]):
            names = [_cell_name(cell) for cell in row.cells]
            if names[0] == CORNER:
                return {}
            if len(names) < 3 or not any(map(_SENDER.fullmatch, names)):
                continue
            # A matrix may have a receiver that is called "rx".
            headed = [column for column, name in enumerate(names) if _RECEIVER.fullmatch(name)]
            below = {_cell_name(cell_at(row, column)) for column in headed[:1] for row in rows[start + 1 :]}
            if headed and (names[headed[0]] not in self.radios or below & self.receivers):
                headings, body = self._split_at(rows, start)
                tx, rx = (
                    next(column for column, heading in enumerate(headings) if pattern.fullmatch(heading))
                    for pattern in (_SENDER, _RECEIVER)
                )
                return self._pairs(headings, body, tx, rx)
        return self._long_form_by_content(rows)

    def _long_form_by_content(self, rows: list[Row]) -> GainTable:
        """Two neighbouring columns hold the links' names, as pandas' `stack` and R's `melt` leave them."""
        for tx in (0, 1):
            pairs = [(_cell_name(cell_at(row, tx)), _cell_name(cell_at(row, tx + 1))) for row in rows]
            if self.links and set(self.links) <= set(pairs) and all(_is_text(rx) for _, rx in pairs[1:]):
                if not any(map(is_number, rows[-1].cells[tx + 2 :])) and len(rows[-1].cells) != tx + 3:
                    continue
                message = "%s: column %d is read as the transmitter and %d as the receiver; head them tx and rx"
                _log.warning(message, self.path, tx + 1, tx + 2)
                if all(pairs[0]) and pairs[0][0] != "level_0" and not any(map(_is_text, rows[0].cells[tx + 2 :][:1])):
                    return self._pairs([""] * max(len(row.cells) for row in rows), rows, tx, tx + 1)
                return self._pairs(*self._split_at(rows, 0), tx, tx + 1)
        return {}

    def _gain_column(self, headings: list[str], body: list[Row], tx: int, rx: int) -> int:
        others = [column for column in range(len(headings)) if column not in (tx, rx)]
        numeric = [column for column in others if any(is_number(cell_at(row, column)) for row in body)]
        numeric = [column for column in numeric if headings[column] or column > tx]  # not a row number
        for pattern in (*_GAIN_HEADINGS, ""):
            columns = [column for column in numeric if re.search(pattern, headings[column])]
            if len(columns) == 1:
                if len(numeric) > 1:
                    _log.warning("%s: of its columns of numbers, only %r is read", self.path, headings[columns[0]])
                return columns[0]
            if columns:
                break
        if not numeric and others:
            return others[-1]  # reading it shows what is wrong with its cells
        found = [headings[column] for column in numeric]
        raise InputError(f"{self.path}: expected one column of numbers, or one headed 'gain'; found {found}")

    def _pairs(self, headings: list[str], body: list[Row], tx: int, rx: int) -> GainTable:
        column = self._gain_column(headings, body, tx, rx)
        table: GainTable = {}
        skipped = []
        for row in body:
            sender, receiver = _cell_name(cell_at(row, tx)), _cell_name(cell_at(row, rx))
            is_note = not {sender, receiver} & self.radios and _number(cell_at(row, column)) is None
            if not (sender and receiver) or (is_note and _is_text(cell_at(row, column))):
                if {sender, receiver} & self.radios:
                    raise InputError(f"{self.path}, line {row.line}: expected both radios' names; it may be cut short")
                skipped.append(row)
                continue
            value = self._value(row, column, sender, receiver)
            if table.setdefault(sender, {}).setdefault(receiver, value) != value:
                raise InputError(f"{self.path}, line {row.line}: a second gain from {sender!r} to {receiver!r}")
        warn_of_skipped(self.path, skipped, "without a pair's gain went unread")
        self._warn_of_holes(table)
        return table

    def _warn_of_holes(self, table: GainTable) -> None:
        """A pair without a row is not coupled, so a lost or misspelt row would leave no other sign."""
        uses = Counter(name for sender, row in table.items() for receiver in row for name in (sender, receiver))
        lone = [name for name, count in uses.items() if count == 1 and name not in self.radios]
        if lone and any(self.receivers - {sender} - table.get(sender, {}).keys() for sender in self.senders):
            _log.warning("%s: only one row names %r, which no link uses; is it misspelt?", self.path, lone[0])
        counts = [len(row) for row in table.values()]
        if len(set(counts[:-1])) == 1 and counts[-1] < counts[0]:
            _log.warning("%s may be cut short: its last transmitter has fewer receivers than the others", self.path)

    def _nameless(self, rows: list[Row]) -> GainTable:
        """Numbers alone, or under labels that only count, as pandas, R and MATLAB give a bare matrix."""
        start = next((at for at, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
        titles, body = rows[:start], rows[start:]
        if not self.links or not body or self.radios & {_cell_name(cell) for row in titles for cell in row.cells}:
            return {}
        first_column = {_cell_name(row.cells[0]) for row in body}
        if self.senders <= first_column and self.receivers <= set(map(_cell_name, body[0].cells)):
            return {}  # the radios' names are numbers
        if _counts([cell for cell in body[0].cells if cell]) and len(body) > len(self.senders):
            titles, body = [*titles, body[0]], body[1:]
        labelled = bool(titles) and _counts([row.cells[0] for row in body]) and len(body[0].cells) > len(self.receivers)
        body = [Row(line, cells[1:] if labelled else cells) for line, cells in body]
        if any(_is_text(row.cells[0]) for row in body if row.cells):
            return {}
        while all(len(row.cells) > len(self.links) and not row.cells[-1].strip() for row in body):
            body = [Row(line, cells[:-1]) for line, cells in body]
        warn_of_skipped(self.path, titles, "above the numbers went unread")
        width = max(len(row.cells) for row in body)
        return self.in_link_order(
            [[self._value(row, at, f"row {row.line}", f"column {at + 1}") for at in range(width)] for row in body]
        )

    def in_link_order(self, values: list[list[float | None]]) -> GainTable:
        """A row and a column for each link; or, where links share radios, for each radio in the order of first use."""
        senders, receivers = [tx for tx, _ in self.links], [rx for _, rx in self.links]
        if len(values) != len(senders):
            senders = list(dict.fromkeys(senders))
        if len(values[0]) != len(receivers):
            receivers = list(dict.fromkeys(receivers))
        if (len(values), len(values[0])) != (len(senders), len(receivers)):
            raise InputError(
                f"{self.path}: names no radios, so expected a row and a column for each of the {len(self.links)} "
                f"links; found {len(values)} by {len(values[0])}. Name them in a header and a first column"
            )
        table: GainTable = {sender: {} for sender in senders}
        for sender, row in zip(senders, values, strict=True):
            for receiver, value in zip(receivers, row, strict=True):
                if table[sender].setdefault(receiver, value) != value:
                    raise InputError(f"{self.path}: gives two gains from {sender!r} to {receiver!r}, which links share")
        message = "%s has no names of radios, so it is read in the links' order: rows from %s and columns to %s"
        _log.warning(message, self.path, _listed(senders), _listed(receivers))
        return table

    def _header_row(self, rows: list[Row]) -> int:
        """The first that names the most receivers; failing that, the first that reaches as far right as most rows."""
        top = [{_cell_name(cell) for cell in row.cells} for row in rows[:_HEADER_WITHIN]]
        if CORNER in top[0]:
            return 0
        named = [len(names & self.receivers) for names in top]
        if max(named) == len(self.receivers) > 0 and named.index(max(named)) < len(rows) - 1:
            start = named.index(max(named))
            if not any(names & self.senders for names in top[:start]) or len(top[start]) > 2:
                return start
        extents = [max(at for at, cell in enumerate(row.cells) if cell.strip()) for row in rows]
        needed = max(1, sorted(extents)[len(extents) // 2])
        for start, extent in enumerate(extents):
            if extent >= needed:
                return start
        raise InputError(f"{self.path}: expected receivers' names in a header, then one row for each transmitter")

    def _names_column(self, headings: list[str], body: list[Row]) -> int:
        def fit(column: int) -> tuple[int, bool, bool]:
            names = {_cell_name(cell_at(row, column)) for row in body}
            return len(names & self.senders), column < 2 and bool(_SENDER.fullmatch(headings[column])), any(names)

        if headings[0] == CORNER:
            return 0
        # The names stand before the receivers' columns, or in one that no receiver heads.
        unused = [column for column, heading in enumerate(headings) if column == 0 or heading not in self.radios]
        column = max(unused if self.links else [0], key=fit)
        labels = {_cell_name(cell_at(row, column)) for row in body}
        if self.links and not self.senders & labels and self.senders <= set(headings):
            raise InputError(f"{self.path}: expected transmitters in rows and receivers in columns; transpose it")
        if headings[column] in self.receivers and not self.senders & labels:
            raise InputError(f"{self.path}: expected the transmitters' names in a first column")
        if self.links and len(headings) == 2 and _RECEIVER.fullmatch(headings[1]) and headings[1] not in self.radios:
            raise InputError(f"{self.path}: expected a column of gains beside {headings[0]} and {headings[1]}")
        if re.fullmatch(r"(rx|receiver|to)\s*[\\/]\s*(tx|transmitter|from)", headings[column]):
            _log.warning("%s: its corner says %r, but rows are read as transmitters", self.path, headings[column])
        return column

    def _matrix(self, rows: list[Row]) -> GainTable:
        headings, body = self._split_at(rows, self._header_row(rows))
        names = self._names_column(headings, body)
        gains: list[Row] = []
        notes: list[Row] = []
        for row in body:
            sender = _cell_name(cell_at(row, names))
            cells = row.cells[:names] + row.cells[names + 1 :]
            is_note = not any(map(is_number, cells)) and (
                any(map(_is_text, cells)) or not sender or len(row.cells) < len(headings)
            )
            (notes if self.links and is_note and sender not in self.radios else gains).append(row)
        warn_of_skipped(self.path, notes, "without a gain went unread")
        columns = self._receiver_columns(headings, gains, names)
        table: GainTable = {}
        for row in gains:
            sender = _cell_name(cell_at(row, names))
            if not sender or sender in table:
                raise InputError(f"{self.path}, line {row.line}: expected a new transmitter's name, found {sender!r}")
            table[sender] = {receiver: self._value(row, at, sender, receiver) for receiver, at in columns.items()}
        return table

    def _receiver_columns(self, headings: list[str], body: list[Row], names: int) -> dict[str, int]:
        columns: dict[str, int] = {}
        remarks = []
        for column, heading in enumerate(headings):
            if column == names or (column < names and not heading):  # a row number, or a margin
                continue
            if not heading:
                for row in body:
                    if is_number(cell_at(row, column)):
                        raise self._unheaded(row, row.cells[column])
            if heading not in self.radios and any(_is_text(cell_at(row, column)) for row in body):
                remarks.append(heading or f"number {column + 1}")
            elif heading and columns.setdefault(heading, column) != column:
                raise InputError(f"{self.path}: receiver {heading!r} is named twice in the header")
        if any(any(map(_is_text, row.cells[len(headings) :])) for row in body):
            remarks.append("after the last heading")
        if remarks:
            _log.warning("%s: these columns hold text, and are not read: %s", self.path, _listed(remarks))
        return columns


def _counts(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2 or V1, V2, V3 and so on."""
    numbers = [int(match[1]) if (match := _COUNTING_LABEL.fullmatch(name_key(label))) else -1 for label in labels]
    return bool(numbers) and numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
