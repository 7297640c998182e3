"""What every layout of a gain table shares: how its names, numbers and header are read."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MINUS_SIGNS, is_missing, name_key, parse_level
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.tables import counted, is_number, warn_of_skipped

GainTable = dict[str, dict[str, float | None]]
CORNER = "tx\\rx"
_GUARDED = ("=", "+", "-", "@", "'", "#", "sep=")
SENDER = re.compile(r"(tx|src|source|from|sender|transmitter)([ _.]?(id|name|node|radio))?")
RECEIVER = re.compile(r"(rx|dst|dest|destination|to|target|receiver)([ _.]?(id|name|node|radio))?")
GAIN_HEADINGS = ("gain|loss|atten|s21", "rssi?|level|value|db")  # the likelier first
_COUNTING_LABEL = re.compile(r"(?:v|x|var|column)?(\d{1,6})")
_INFINITY = re.compile(rf"(?P<minus>[-{MINUS_SIGNS}])?\+?inf(inity)?")
HEADER_WITHIN = 100  # rows
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_LEVEL = re.compile(r"dbm\b|rssi", re.IGNORECASE)
_log = logging.getLogger(__name__)


def spreadsheet_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula, and the reader from skipping it."""
    return f"'{name}" if name.startswith(_GUARDED) else name


def cell_name(cell: str) -> str:
    name = name_key(cell)
    return name[1:] if name.startswith("'") and name[1:].startswith(_GUARDED) else name


def gain_number(cell: str) -> float | None:
    level = parse_level(cell)
    if level is None and (match := _INFINITY.fullmatch(name_key(cell))):
        return -math.inf if match["minus"] else math.inf
    return level


def is_text(cell: str) -> bool:
    return bool(cell) and gain_number(cell) is None and not is_missing(cell)


def only_count(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2 or V1, V2, V3 and so on."""
    numbers = [int(match[1]) if (match := _COUNTING_LABEL.fullmatch(name_key(label))) else -1 for label in labels]
    return bool(numbers) and numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


class GainCells:
    """One file, and the links that it must serve."""

    def __init__(self, path: Path, links: Sequence[tuple[str, str]], unit: str | None) -> None:
        self.path, self._unit = path, unit
        self.links = [(name_key(tx), name_key(rx)) for tx, rx in links]
        self.senders, self.receivers = {tx for tx, _ in self.links}, {rx for _, rx in self.links}
        self.radios = self.senders | self.receivers
        self._marked: list[Row] = []  # cells that say "no value" in words
        self._with_comma: list[str] = []  # numbers
        self._level: str | None = None  # the first text that speaks of a received level

    def value(self, row: Row, column: int, sender: str, receiver: str) -> float | None:
        if column >= len(row.cells):
            raise InputError(
                f"{self.path}, line {row.line}: stops before the gain from {sender!r} to {receiver!r}; "
                "the line may be cut short"
            )
        cell = row.cells[column]
        if not cell:
            return None
        if (number := gain_number(cell)) is not None:
            if "," in cell:
                self._with_comma.append(cell.strip())
            if not cell[-1].isdigit():
                self.note_unit(cell)
            return number
        if not is_missing(cell):
            raise InputError(
                f"{self.path}, line {row.line}, column {column + 1}: expected the gain from {sender!r} to {receiver!r} "
                f"as a number such as -70.5, or an empty cell; found {cell[:40]!r}"
            )
        if cell.strip() and sender != receiver:
            self._marked.append(Row(row.line, [cell]))
        return None

    def note_unit(self, text: str) -> None:
        """`text` is a gain's cell, or the heading of the gains."""
        if self._level is None and _LEVEL.search(text):
            self._level = text

    def warn_of_doubts(self) -> None:
        """Once every cell has been read."""
        if self._marked:
            line, (cell,) = self._marked[0]
            message = "%s: %s with no value stayed uncoupled, starting with %r on line %d"
            _log.warning(message, self.path, counted(len(self._marked), "pair"), cell, line)
        if self._with_comma and all(map(_THOUSANDS.fullmatch, self._with_comma)):
            message = "%s: the comma in %r is read as a decimal mark; write thousands without one, or use a point"
            _log.warning(message, self.path, self._with_comma[0])
        if self._level and self._unit is None:
            _log.warning(
                "%s: %r suggests received levels, but they are read as gains. Subtract the power that was sent, in "
                'dBm, and set channel.gain_unit = "db"',
                self.path,
                self._level,
            )

    def split_at(self, rows: list[Row], start: int) -> tuple[list[str], list[Row]]:
        """The headings in `rows[start]`, and the rows below. R writes no heading over its row names."""
        warn_of_skipped(self.path, rows[:start], "above the header went unread")
        headings, body = [cell_name(cell) for cell in rows[start].cells], rows[start + 1 :]
        if not body:
            raise InputError(f"{self.path}: expected rows of gains below the header; it may be cut short")
        if all(len(row.cells) == len(headings) + 1 for row in body) and any(row.cells[-1].strip() for row in body):
            labels = [cell_name(row.cells[0]) for row in body]
            alike = len({heading.rstrip("0123456789") for heading in headings[:2]}) < len(headings[:2])
            if headings[0] in self.radios.union(labels) or alike or (only_count(labels) and len(headings) > 2):
                headings.insert(0, "")
        for row in body:
            if stray := next(filter(is_number, row.cells[len(headings) :]), None):
                raise self.unheaded(row, stray)
        return headings, body

    def unheaded(self, row: Row, cell: str) -> InputError:
        return InputError(
            f"{self.path}, line {row.line}: {cell!r} is under no heading; a decimal comma needs quotes or semicolons"
        )
