"""Gains out to CSV, in from K7 traces, and two calibrations side by side."""

import csv
import gzip
import io
import json
import math
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

from slotpack.calibration.model import Calibration, Pair
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, name_key, read_text
from slotpack.testbed.scenario.calibration_file import write_atomically
from slotpack.testbed.scenario.data_files import GainTable, spreadsheet_text

DRIFT_DB = 1.0
_MAX_K7_NODES = 4000


def write_gain_matrix(table: GainTable, path: Path) -> None:
    """The layout that `channel.gain_db` reads."""
    receivers = list(dict.fromkeys(rx for row in table.values() for rx in row))
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["tx\\rx", *map(spreadsheet_text, receivers)])
    writer.writerows([spreadsheet_text(tx), *(row.get(rx) for rx in receivers)] for tx, row in table.items())
    write_atomically(path, "\ufeff" + text.getvalue())


def read_k7(path: Path, channel: int, tx_power_dbm: float = 0.0) -> GainTable:
    """Each pair's mean RSSI in dB on one channel, less the power that the nodes sent."""
    if not -100 <= tx_power_dbm <= 60:
        raise InputError(f"transmit power: expected -100 to 60 dBm, found {tx_power_dbm:g}")
    levels: dict[tuple[str, str], list[float]] = defaultdict(list)
    nodes: set[str] = set()
    channels: set[int] = set()
    line = 1
    try:
        header, *rows = _unpacked_text(path).strip().split("\n")
        json.loads(header)
        reader = csv.DictReader(rows)
        for row in reader:
            line = 1 + reader.line_num  # the JSON header is line 1
            # A row may leave any of these empty, and then says nothing about one pair on one channel.
            if all(row[key] for key in ("src", "dst", "channel", "mean_rssi")):
                pair, level_db = (name_key(row["src"]), name_key(row["dst"])), float(row["mean_rssi"])
                if not -200 <= level_db <= 30:
                    raise ValueError(f"mean_rssi is {level_db:g}")
                nodes.update(pair)
                channels.add(int(row["channel"]))
                if int(row["channel"]) == channel:
                    levels[pair].append(level_db)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except (ValueError, KeyError, EOFError, RecursionError, csv.Error, zlib.error) as error:
        raise InputError(f"{path}, line {line}: expected a K7 trace (a JSON line, then CSV): {error}") from error
    if not levels:
        raise InputError(f"{path}: holds nothing on channel {channel}; it has {sorted(channels)}")
    if len(nodes) > _MAX_K7_NODES:
        raise InputError(f"{path}: expected at most {_MAX_K7_NODES} nodes, found {len(nodes)}")
    names = sorted(nodes, key=lambda name: (len(name), name))
    means = {pair: round(math.fsum(heard) / len(heard) - tx_power_dbm, 3) for pair, heard in levels.items()}
    return {tx: {rx: means.get((tx, rx)) for rx in names} for tx in names}


def _unpacked_text(path: Path) -> str:
    with path.open("rb") as raw:
        if raw.peek(2)[:2] != b"\x1f\x8b":
            return read_text(path)
        data = gzip.GzipFile(fileobj=raw).read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
    return "\n".join(data.decode("utf-8-sig").splitlines())


def compare_calibrations(before: Calibration, after: Calibration) -> dict[str, Any]:
    """Changes from `before` to `after`. A pair has drifted when its two intervals lie more than `DRIFT_DB` apart."""
    if (before.frequency_hz, before.sample_rate_hz) != (after.frequency_hz, after.sample_rate_hz):
        raise InputError("the calibrations differ in frequency or sample rate, so their gains cannot be compared")
    shared = [name for name in before.radios if name in after.radios]
    senders = [name for name in shared if name in before.rounds and name in after.rounds]
    if not senders:
        raise InputError("the calibrations have no measured transmitter in common")
    for name in shared:
        old, new = before.radios[name], after.radios[name]
        if old.serial and new.serial and name_key(old.serial) != name_key(new.serial):
            raise InputError(f"radio {name!r} is serial {old.serial!r} in one and {new.serial!r} in the other")
    change_db: GainTable = {tx: {} for tx in senders}
    drifted = []
    for tx in senders:
        for rx in shared:
            first, second = before.rounds[tx].pairs[rx], after.rounds[tx].pairs[rx]
            change_db[tx][rx] = None if first.db is None or second.db is None else round(second.db - first.db, 3)
            if _clearly_above(first, second) or _clearly_above(second, first):
                drifted.append({"tx": tx, "rx": rx, "before_db": first.db, "after_db": second.db})
    return {
        "gain_change_db": change_db,
        "noise_change_db": {rx: round(after.radios[rx].noise_dbm - before.radios[rx].noise_dbm, 3) for rx in shared},
        "drifted": drifted,
        "not_in_both": sorted(before.radios.keys() ^ after.radios.keys()),
    }


def _clearly_above(one: Pair, other: Pair) -> bool:
    return one.low_db is not None and one.low_db - other.high_db > DRIFT_DB
