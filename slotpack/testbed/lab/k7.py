"""Reads K7 connectivity traces: a line of JSON, then a table of the levels that nodes heard from each other."""

import csv
import gzip
import io
import logging
import math
import re
import zlib
from collections import defaultdict
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from slotpack.testbed.base.documents import parse_json
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, decode_text, is_missing, name_key, parse_level, read_bytes
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.gain_cells import GainTable
from slotpack.testbed.scenario.tables import cell_at, counted, split_rows, warn_of_skipped

MAX_NODES = 4000
_COLUMNS = ("src", "dst", "channel", "mean_rssi")
_CUT_SHARE = 0.1  # of the time that the header gives
_log = logging.getLogger(__name__)


def read_k7(path: Path, channel: int, tx_power_dbm: float | None = None) -> GainTable:
    """Each pair's mean RSSI in dB on one channel, less the power that the nodes sent.

    A row without a channel stands for every channel of the header. The power is the header's `txpower` unless given.
    """
    header, headings, rows = _parse(path)
    power_dbm = _transmit_power(path, header, tx_power_dbm)
    listed = _channels(str(header.get("channels") or "")) or frozenset()
    columns = [headings.index(name) for name in _COLUMNS]
    levels: dict[tuple[str, str], list[float]] = defaultdict(list)
    nodes: set[str] = set()
    seen: set[int] = set()
    unusable, unplaced = [], 0
    for row in rows:
        if len(row.cells) <= max(columns):
            raise InputError(f"{path}, line {row.line}: lacks some of {', '.join(_COLUMNS)}; it may be cut short")
        if any(row.cells[len(headings) :]):
            raise InputError(f"{path}, line {row.line}: has more cells than the header; a decimal comma needs quotes")
        src, dst, on, rssi = (row.cells[column] for column in columns)
        pair, channels, level_dbm = (_node(src), _node(dst)), _channels(on), parse_level(rssi)
        if not all(pair) or (level_dbm is None and is_missing(rssi)):
            unusable.append(row)
            continue
        if channels is None:
            raise InputError(f"{path}, line {row.line}: expected a whole number for channel, found {on[:40]!r}")
        if level_dbm is None or not -200 <= level_dbm <= 30:
            raise InputError(f"{path}, line {row.line}: expected a mean_rssi from -200 to 30 dBm, found {rssi[:40]!r}")
        nodes.update(pair)
        seen.update(channels or listed)
        if channel in (channels or listed or {channel}):
            if level_dbm >= 0:  # what some recorders write when nothing was received
                unusable.append(row)
                continue
            levels[pair].append(level_dbm)
            unplaced += not channels
    if not levels:
        raise InputError(f"{path}: holds nothing on channel {channel}; it has {sorted(seen)}")
    if len(nodes) > MAX_NODES:
        raise InputError(f"{path}: expected at most {MAX_NODES} nodes, found {len(nodes)}")
    warn_of_skipped(path, unusable, "without a src, a dst or a mean_rssi below 0 dBm went unread")
    if unplaced:
        _log.warning("%s: %s without a channel counted for channel %d", path, counted(unplaced, "row"), channel)
    if isinstance(count := header.get("node_count"), int) and count != len(nodes):
        _log.warning("%s: its header counts %d nodes, but its rows hold %d", path, count, len(nodes))
    if "datetime" in headings:
        _warn_if_early_end(path, header, max(cell_at(row, headings.index("datetime")) for row in rows))
    names = sorted(nodes, key=lambda name: (len(name), name))
    means = {pair: round(math.fsum(heard) / len(heard) - power_dbm, 3) for pair, heard in levels.items()}
    return {tx: {rx: means.get((tx, rx)) for rx in names} for tx in names}


def _parse(path: Path) -> tuple[dict[str, Any], list[str], list[Row]]:
    text = decode_text(_unpacked(path), path)
    first = text.lstrip().partition("\n")[0]
    line = _rejoined(first) if re.search(r'""\w+"":', first) else first
    if not line.startswith("{"):
        raise InputError(f"{path}: expected a K7 trace, which starts with a line of JSON; found {first[:40]!r}")
    header = parse_json(line.rstrip(",; \t"), path)
    table = text.replace(first, "", 1)
    if not table.strip():
        raise InputError(f"{path}: expected a K7 trace's table below its line of JSON; it may be cut short")
    top, *rows = split_rows(path, table)
    # Early versions of the format have a list of channels in each row.
    headings = ["channel" if name == "channels" else name for name in map(name_key, top.cells)]
    if absent := [name for name in _COLUMNS if name not in headings]:
        raise InputError(f"{path}, line {top.line}: expected a K7 trace's column {absent[0]!r}; found {headings[:12]}")
    if len(rows) > 1 and not text.endswith("\n") and len(rows[-1].cells) < len(rows[-2].cells):
        raise InputError(f"{path}, line {rows[-1].line}: stops in the middle, so the file is cut short")
    return header, headings, rows


def _rejoined(line: str) -> str:
    """A spreadsheet splits the line of JSON at its commas, and quotes the cells."""
    separator = next((mark for mark in "\t;" if f'{mark}"' in line), ",")
    return ",".join(next(csv.reader([line[:10_000]], delimiter=separator)))


def _unpacked(path: Path) -> bytes:
    data = read_bytes(path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is damaged or cut short: {error}") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
    return data


def _transmit_power(path: Path, header: dict[str, Any], given_dbm: float | None) -> float:
    stated = str(header.get("txpower", header.get("tx_power")))
    stated_dbm = parse_level(stated)
    if given_dbm is None and stated_dbm is None:
        if not is_missing(stated):
            raise InputError(f"{path}: expected its header's txpower in dBm, found {stated[:40]}; give --tx-power-dbm")
        _log.warning("%s does not say what power the nodes sent; taking 0 dBm. Give --tx-power-dbm", path)
    elif given_dbm is not None and stated_dbm not in (None, given_dbm):
        _log.warning("%s: its header says that the nodes sent %s dBm; taking %g, as asked", path, stated, given_dbm)
    power_dbm = (stated_dbm or 0.0) if given_dbm is None else given_dbm
    if not -100 <= power_dbm <= 60:
        raise InputError(f"transmit power: expected -100 to 60 dBm, found {power_dbm:g}")
    return power_dbm


@lru_cache(maxsize=MAX_NODES)
def _node(cell: str) -> str:
    """pandas writes a column of whole numbers as 1.0 once any cell of it is empty."""
    return "" if is_missing(cell) else re.sub(r"^(\d+)\.0$", r"\1", name_key(cell))


@lru_cache(maxsize=256)
def _channels(cell: str) -> frozenset[int] | None:
    """From `11`, `11.0` or `[11;12]`. Empty if the channel is unknown, and None if the cell makes no sense."""
    if is_missing(cell):
        return frozenset()
    numbers = [parse_level(word) for word in re.findall(r"[^\s,;\[\]']+", cell)]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    return frozenset(whole) if len(whole) == len(numbers) else None


def _warn_if_early_end(path: Path, header: dict[str, Any], latest: str) -> None:
    try:
        start, stop, end = (
            datetime.fromisoformat(str(moment).strip()).replace(tzinfo=None)
            for moment in (header.get("start_date"), header.get("stop_date"), latest)
        )
    except ValueError:
        return  # the dates serve only this check
    if stop - end > _CUT_SHARE * (stop - start):
        _log.warning("%s may be cut short: its rows end at %s, and its header's stop_date is %s", path, end, stop)
