"""Readers for the files that a scenario's channel names: gain tables, noise traces and SigMF recordings."""

from array import array
from pathlib import Path

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.radio.interface import Samples
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, is_missing, parse_level
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.gain_cells import GainTable, spreadsheet_text
from slotpack.testbed.scenario.gain_tables import read_gain_matrix
from slotpack.testbed.scenario.series import read_series
from slotpack.testbed.scenario.sigmf_reader import open_recording
from slotpack.testbed.scenario.tables import warn_of_skipped
from slotpack.testbed.scenario.units import level_hint

__all__ = ["GainTable", "read_gain_matrix", "read_noise_trace", "read_recording", "spreadsheet_text"]

MAX_RECORDING_SAMPLES = 2**24
_MAX_RECORDING_BYTES = 16 * MAX_RECORDING_SAMPLES + MAX_FILE_BYTES  # in the widest type, with its metadata


def read_noise_trace(path: Path) -> Floats:
    """Readings in dBm, as milliwatts. Gaps are left out, with a warning."""
    levels_dbm, gaps = array("d"), []
    for line, cell in read_series(path, "noise|dbm|rssi|level|power|value", even=False):
        level_dbm = parse_level(cell)
        if level_dbm is not None and -200 <= level_dbm <= 30:
            levels_dbm.append(level_dbm)
        elif is_missing(cell):
            gaps.append(Row(line, [cell]))
        else:
            hint = "" if level_dbm is None else level_hint(level_dbm)
            raise InputError(f"{path}, line {line}: expected one level from -200 to 30 dBm, found {cell[:40]!r}{hint}")
    if not levels_dbm:
        raise InputError(f"{path}: expected one level in dBm on each line, but found none")
    warn_of_skipped(path, gaps, "held gaps, which later readings close")
    return np.asarray(10 ** (np.array(levels_dbm) / 10))


def read_recording(path: Path, sample_rate_hz: float) -> tuple[Samples, float]:
    """Samples and their rate. The limit holds before and after resampling to `sample_rate_hz`."""
    with open_recording(path, _MAX_RECORDING_BYTES) as reader:
        if not 0 < reader.count * max(1, sample_rate_hz / reader.rate_hz) <= MAX_RECORDING_SAMPLES:
            raise InputError(f"{path}: expected 1 to {MAX_RECORDING_SAMPLES} samples, before and after resampling")
        if not reader.matches_digest():
            raise InputError(f"{path}: does not match its core:sha512, so it was cut short or changed")
        return np.asarray(reader.read(0, reader.count)[0], np.complex64), reader.rate_hz
