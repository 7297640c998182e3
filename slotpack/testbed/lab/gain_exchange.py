"""Gains out to CSV, in from K7 traces, and two calibrations side by side."""

import csv
import io
from pathlib import Path
from typing import Any

from slotpack.calibration.model import Calibration, Pair
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.text import MAX_FILE_BYTES, name_key
from slotpack.testbed.lab.k7 import read_k7
from slotpack.testbed.scenario.gain_cells import CORNER, GainTable, spreadsheet_text

__all__ = ["compare_calibrations", "read_k7", "write_gain_matrix"]

DRIFT_DB = 1.0


def write_gain_matrix(table: GainTable, path: Path) -> None:
    """The layout that `channel.gain_db` reads."""
    receivers = list(dict.fromkeys(rx for row in table.values() for rx in row))
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([CORNER, *map(spreadsheet_text, receivers)])
    writer.writerows([spreadsheet_text(tx), *(row.get(rx) for rx in receivers)] for tx, row in table.items())
    content = "\ufeff" + text.getvalue()
    if len(content.encode()) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: would pass the {MAX_FILE_BYTES // 2**20} MiB that can be read back; use fewer radios"
        )
    save(path, content)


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
