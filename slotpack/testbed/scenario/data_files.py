"""Readers for the files that a scenario names: gain matrices, noise traces and SigMF recordings."""

import csv
import io
from pathlib import Path

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.radio.interface import Samples
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key, parse_level, read_text

MAX_RECORDING_SAMPLES = 2**24
_GUARDED = ("=", "+", "-", "@", "'", "#", "sep=")
GainTable = dict[str, dict[str, float | None]]
_Rows = list[tuple[int, list[str]]]


def spreadsheet_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula, and the reader from skipping it."""
    return f"'{name}" if name.startswith(_GUARDED) else name


def _cell_name(cell: str) -> str:
    name = name_key(cell)
    return name[1:] if name.startswith("'") and name[1:].startswith(_GUARDED) else name


def read_gain_matrix(path: Path) -> GainTable:
    """`{tx: {rx: dB or None}}`, keyed by `name_key`."""
    (_, header), *body = _table_rows(path)
    receivers = [_cell_name(cell) for cell in header[1:]]
    while receivers and not receivers[-1]:
        receivers.pop()
    named = [name for name in receivers if name]
    if len(set(named)) < len(named):
        raise InputError(f"{path}: a receiver is named twice in the header")
    table: GainTable = {}
    for line, (first, *cells) in body:
        sender = _cell_name(first)
        if not sender or sender in table:
            raise InputError(f"{path}, line {line}: expected a new transmitter's name, found {first!r}")
        if len(cells) < len(receivers):
            raise InputError(f"{path}, line {line}: expected {len(receivers)} cells after the name, found {len(cells)}")
        table[sender] = {}
        for receiver, cell in zip(receivers + [""] * len(cells), cells, strict=False):
            level_db = parse_level(cell)
            if cell.strip() and (not receiver or level_db is None or not -300 <= level_db <= 100):
                raise InputError(
                    f"{path}, line {line}, column {receiver!r}: expected an empty cell, or a gain from -300 to "
                    f"100 dB under a receiver's name; found {cell!r}"
                )
            if receiver:
                table[sender][receiver] = level_db
    return table


def _table_rows(path: Path) -> _Rows:
    """Header and body, without blank rows, titles and empty leading columns."""
    text = read_text(path)
    best: _Rows = []
    for delimiter in "\t;,|":  # the comma comes late because it may be a decimal mark
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
        except csv.Error:
            continue
        rows = _from_header(rows)
        if len(rows) > max(1, len(best)):
            best = rows
    if not best:
        raise InputError(f"{path}: expected receivers' names in a header, then one row for each transmitter")
    margin = min(next(index for index, cell in enumerate(row) if cell.strip()) for _, row in best)
    return [(line, row[margin:]) for line, row in best]


def _from_header(rows: _Rows) -> _Rows:
    """The header is the first row that reaches as far right as most rows' values, and has a value there."""
    rows = [(line, row) for line, row in rows if not row[0].lstrip().startswith(("#", "sep="))]
    extents = [max(index for index, cell in enumerate(row) if cell.strip()) for _, row in rows]
    needed = max(1, sorted(extents)[len(extents) // 2]) if extents else 1
    for start, extent in enumerate(extents):
        if extent >= needed:
            return rows[start:]
    return []


def read_noise_trace(path: Path) -> Floats:
    """One reading in dBm a line, under an optional title. Returns milliwatts."""
    levels_dbm: list[float] = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        level_dbm = parse_level(text)
        if level_dbm is not None and -200 <= level_dbm <= 30:
            levels_dbm.append(level_dbm)
        elif text.strip() and (levels_dbm or level_dbm is not None):
            raise InputError(f"{path}, line {line}: expected one level from -200 to 30 dBm, found {text[:40]!r}")
    if not levels_dbm:
        raise InputError(f"{path}: expected one level in dBm on each line")
    return np.asarray(10 ** (np.array(levels_dbm) / 10))


def read_recording(path: Path, sample_rate_hz: float) -> tuple[Samples, float]:
    """Samples and their rate. The limit holds before and after resampling to `sample_rate_hz`."""
    from sigmf import sigmffile

    try:
        recording = sigmffile.fromfile(str(path))
        rate_hz = float(recording.get_global_field("core:sample_rate"))
        if not 0 < rate_hz < np.inf or recording.get_global_field("core:num_channels", 1) != 1:
            raise ValueError("expected one channel and a positive core:sample_rate")
        if recording.sample_count * max(1, sample_rate_hz / rate_hz) > MAX_RECORDING_SAMPLES:
            raise ValueError(f"expected at most {MAX_RECORDING_SAMPLES} samples")
        return np.asarray(recording.read_samples(), np.complex64), rate_hz
    except Exception as error:  # the library raises many kinds for a damaged recording
        raise InputError(f"{path}: is not a usable SigMF recording: {error}") from error
