"""Opens a run folder, and checks its two files against each other."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from slotpack.mac.rates import Floats, RateTable
from slotpack.testbed.air.delivery import DELIVERY_COLUMNS, LOSS_COLUMNS
from slotpack.testbed.air.interface import Feedback, Void
from slotpack.testbed.base.documents import parse_json
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, MINUS_SIGNS, read_text
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.record import FLAG_COLUMNS, LATER_COLUMNS, LINK_COLUMNS, RUN_FORMAT_VERSION, SLOT_COLUMNS
from slotpack.testbed.runs.results import RunResult
from slotpack.testbed.scenario.loading import blaming, rate_table_of
from slotpack.testbed.scenario.validation import validate_settings

_LINES_BEFORE_HEADER = 20
_MAX_DESCRIPTION_BYTES = 256 * 2**20  # the largest run has up to 50 bytes for each slot of each link, and its gains
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(("", "na", "n/a", "#n/a", "null"), math.nan)


class _PacketRates(BaseModel):
    min_sinr: list[float]
    rates: list[float]


class _Radio(BaseModel):
    kind: str
    model: str
    serial: str | None
    firmware: str | None


class _Calibration(BaseModel):
    gain_db: dict[str, dict[str, float | None]] = {}


class Description(BaseModel):
    """`run.json`. Older records lack what has a default."""

    started: str
    versions: dict[str, str] = {}
    backend: str
    timing: str | None = None
    seed: int
    extra_knowledge: str | None = None
    scenario: dict[str, Any]
    packet_rates: _PacketRates | None = None  # the modem's ladder may have changed since
    calibration: _Calibration | None = None
    radio_order: list[str] = []
    radios: dict[str, _Radio] = {}
    warnings: list[str] = []
    status: str
    frames: int | None = Field(default=None, ge=0)
    result: RunResult | None


def read_description(path: Path) -> Description:
    document = parse_json(read_text(path, _MAX_DESCRIPTION_BYTES), path)
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{path}: is not the description of a run")
    if (found := document["format_version"]) != RUN_FORMAT_VERSION:
        raise InputError(f"{path}: has format {found!r}; this slotpack reads format {RUN_FORMAT_VERSION}")
    try:
        return Description.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from error


class _Row(NamedTuple):
    frame: int
    link: int
    line_number: int
    text: str


class StoredRun:
    """Rows are placed by their `frame` and `link` columns. One that is missing, repeated or cut is an error.

    Only a run that was killed may end in part of a frame, which is left out.
    """

    def __init__(self, folder: Path) -> None:
        self.description = about = read_description(folder / "run.json")
        with blaming(folder / "run.json"):
            self.settings = validate_settings(about.scenario)
            if about.result and [k.name for k in about.result.links] != [k.name for k in self.settings.link]:
                raise InputError("its result and its scenario list different links")
            ladder = about.packet_rates
            if ladder and len(ladder.min_sinr) != len(ladder.rates):
                raise InputError("packet_rates: expected as many rates as thresholds")
            self.rate_table = (
                RateTable(np.array(ladder.min_sinr), np.array(ladder.rates)) if ladder else rate_table_of(self.settings)
            )
        self.path = folder / "frames.csv"
        self._links = len(self.settings.link)
        try:
            # A record too large to hold is read as a stream, so it must be as it was written.
            self._text = read_text(self.path) if self.path.stat().st_size <= MAX_FILE_BYTES else None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from error
        with blaming(self.path):
            self._read_header()
            self._sorted_rows = None if self._text is None else sorted(self._rows())
            self.frame_count = sum(1 for _ in self._rows_by_frame())
            self._check_length()

    def frames(self) -> Iterator[Frame]:
        with blaming(self.path):
            # The run may still be adding to its record.
            yield from map(self._parse, islice(self._rows_by_frame(), self.frame_count))

    def _lines(self) -> Iterator[str]:
        if self._text is not None:
            yield from (match[0] for match in re.finditer(r".*\n|.+", self._text))
            return
        with self.path.open(encoding="utf-8-sig", errors="replace") as file:
            yield from file

    def _cells(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"is not a table: {error}") from error

    def _read_header(self) -> None:
        for self._header_line, line in enumerate(islice(self._lines(), _LINES_BEFORE_HEADER), start=1):  # noqa: B020
            self._delimiter = max(",;\t|", key=line.count)
            self._names = [name.strip().lower() for name in self._cells(line)]
            if {"frame", "link"} <= set(self._names):
                break
        else:
            raise InputError("expected a header with the columns 'frame' and 'link'")
        slot_columns = [f"{name}_{slot}" for name in SLOT_COLUMNS for slot in range(self.settings.mac.slots)]
        present = set(self._names)
        for name in (*LINK_COLUMNS, *slot_columns):
            if name not in present and name != "after_gap":
                raise InputError(f"it has no column {name!r}")
        if f"power_{self.settings.mac.slots}" in present:
            raise InputError(f"it has more than the {self.settings.mac.slots} slots of run.json")
        named = [name for name in self._names if name]
        if len(set(named)) < len(named):
            raise InputError("a column appears twice")

    def _rows(self) -> Iterator[_Row]:
        places = self._names.index("frame"), self._names.index("link")
        for number, line in islice(enumerate(self._lines(), start=1), self._header_line, None):
            if not line.endswith("\n") and self.description.status != "finished":
                return  # a kill or a full disk cut it
            cells = self._cells(line)
            if not any(cell.strip() for cell in cells):
                continue
            if len(cells) < len(self._names) - self._names[-1:].count("invalid") or any(cells[len(self._names) :]):
                raise InputError(f"line {number} has {len(cells)} of {len(self._names)} cells; it is cut or damaged")
            frame, link = (_number(cells[place], number) for place in places)
            if not (frame.is_integer() and frame >= 0 and link.is_integer() and 0 <= link < self._links):
                raise InputError(f"line {number}: run.json has no link {link:g} in a frame {frame:g}")
            yield _Row(int(frame), int(link), number, line)

    def _rows_by_frame(self) -> Iterator[list[_Row]]:
        rows: Iterable[_Row] = self._rows() if self._sorted_rows is None else self._sorted_rows
        own: list[_Row] = []
        for position, row in enumerate(rows):
            frame, link = divmod(position, self._links)
            if (row.frame, row.link) < (frame, link):
                raise InputError(f"line {row.line_number} repeats link {row.link} of frame {row.frame}")
            if (row.frame, row.link) > (frame, link):
                order = "" if self._text else f", or out of order in a file over {MAX_FILE_BYTES // 2**20} MiB"
                raise InputError(f"the row of link {link} in frame {frame} is missing{order}")
            own.append(row)
            if len(own) == self._links:
                yield own
                own = []
        if own and self.description.status == "finished":
            raise InputError(f"it is cut short: the row of link {len(own)} in frame {own[0].frame} is missing")

    def _check_length(self) -> None:
        about = self.description
        stated = about.result.frames if about.result else about.frames or 0
        # An interrupt can fall between writing a frame and counting it.
        if self.frame_count < stated or (about.result and self.frame_count > stated):
            fault = "is cut short" if self.frame_count < stated else "is from another run"
            raise InputError(f"it {fault}: it holds {self.frame_count} frames, and run.json says {stated}")

    def _parse(self, rows: Sequence[_Row]) -> Frame:
        known = {*LINK_COLUMNS, *LATER_COLUMNS, *DELIVERY_COLUMNS, "invalid_radio"}
        places = {
            name: place
            for place, name in enumerate(self._names)
            if name in known or name.rpartition("_")[0] in (*SLOT_COLUMNS, *FLAG_COLUMNS)
        }
        cause_place = self._names.index("invalid") if "invalid" in self._names else None
        causes, numbers = [], np.empty((len(places), len(rows)))
        for link, row in enumerate(rows):  # one at a time, since a cell takes far more memory as text
            cells = [*self._cells(row.text), ""]
            causes.append("" if cause_place is None else cells[cause_place].strip())
            numbers[:, link] = _numbers([cells[place] for place in places.values()], row.line_number)
        column = {name: np.full(len(rows), np.nan) for name in (*LATER_COLUMNS, "invalid_radio", "after_gap")}
        column["target"] = np.array([link.target for link in self.settings.link])
        column |= dict(zip(places, numbers, strict=True))
        radios = dict(enumerate(self.description.radio_order))
        void = {
            link: Void(cause, radios.get(column["invalid_radio"][link], ""))
            for link, cause in enumerate(causes)
            if cause and math.isnan(column["rate"][link])
        }
        frame = _frame_of(column, self.settings.mac.slots, void)
        _check_measured(frame, rows)
        return frame


def _numbers(cells: Sequence[str], line_number: int) -> Floats:
    try:
        return np.array(cells, np.float64)
    except ValueError:
        return np.array([_number(cell, line_number) for cell in cells])


def _number(cell: str, line_number: int) -> float:
    """As a spreadsheet may have saved it. The record has no thousands separators, so a comma is a decimal mark."""
    text = re.sub(f"[{MINUS_SIGNS}]", "-", cell).strip().lower().replace(",", ".")
    try:
        return _WORDS[text] if text in _WORDS else float(text)
    except ValueError:
        raise InputError(f"line {line_number}: expected a number; found {cell[:40]!r}") from None


def _check_measured(frame: Frame, rows: Sequence[_Row]) -> None:
    feedback = frame.feedback
    figures = frame.rate, frame.rate_error, frame.target, feedback.signal_mw, feedback.power
    levels = np.column_stack([feedback.noise_mw, feedback.interference_mw])
    amounts = np.column_stack([*figures, levels])
    sound = np.all(np.isfinite(amounts) & (amounts >= 0), axis=1) & np.all(levels > 0, axis=1)
    for link in np.flatnonzero(feedback.valid & ~sound).tolist():
        raise InputError(f"line {rows[link].line_number}: a rate, power or level is missing or impossible")


def _frame_of(column: dict[str, Floats], slots: int, void: dict[int, Void]) -> Frame:
    def by_slot(name: str) -> Floats:
        absent = np.full(column["link"].size, np.nan)
        return np.array([column.get(f"{name}_{slot}", absent) for slot in range(slots)]).T

    power, interference_dbm, error_mw, clipped = map(by_slot, SLOT_COLUMNS)
    foreign, bound = (None if np.isnan(flags).all() else flags > 0 for flags in map(by_slot, FLAG_COLUMNS))
    delivery = None
    if DELIVERY_COLUMNS[0] in column:
        # A record cannot have lost slots to a cause that was named after it was made.
        column = {name: np.zeros(len(power)) for name in LOSS_COLUMNS.values()} | column
        for name in DELIVERY_COLUMNS:
            if name not in column:
                raise InputError(f"it has no column {name!r}")
        delivery = {name: column[name] for name in DELIVERY_COLUMNS}
    feedback = Feedback(
        power,
        column["signal_mw"],
        column["signal_error_mw"],
        10 ** (interference_dbm / 10),
        error_mw,
        clipped > 0,
        column["noise_mw"],
        bool(column["after_gap"][0] > 0),
        delivery=delivery,
        void=void,
        foreign=foreign,
        bound=bound,
    )
    return Frame(
        int(column["frame"][0]),
        float(column["time_s"][0]),
        int(np.nan_to_num(column["updates"][0])),
        feedback,
        column["rate"],
        column["rate_error"],
        column["met"] > 0,
        **{name: column[name] for name in LATER_COLUMNS},
    )
