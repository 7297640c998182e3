"""Reads a traffic trace: the amount that arrives in each frame."""

import re
from array import array
from pathlib import Path

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.binary_tables import Row
from slotpack.testbed.scenario.series import read_series
from slotpack.testbed.scenario.tables import warn_of_skipped

_MAX_AMOUNT = 1e15
_AMOUNT = re.compile(r"\+?(\d++[.,]?\d*+|[.,]\d++)(e[-+\u2212]?\d++)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_traffic_trace(path: Path) -> Floats:
    """Blank lines are skipped with a warning, and so are a spreadsheet's errors above the first amount."""
    amounts = array("d")
    two_ways = None  # the first line whose comma might not be a decimal mark
    comma_is_decimal = False
    skipped = []  # lines that might have been meant as frames
    for number, text in read_series(path, "amount|arrival|bytes|bits|packets|load|value", even=True):
        cell = name_key(text)
        if _AMOUNT.fullmatch(cell) and (amount := float(cell.replace(",", ".").replace("\u2212", "-"))) <= _MAX_AMOUNT:
            amounts.append(amount)
            if _THOUSANDS.fullmatch(cell):
                two_ways = two_ways or (number, cell)
            elif "," in cell:
                comma_is_decimal = True
        elif not cell or (cell.startswith("#") and not amounts):
            skipped.append(Row(number, [text]))
        else:
            raise InputError(
                f"{path}, line {number}: expected one amount, from 0 up, and 0 for no arrivals; found {text[:40]!r}"
            )
    warn_of_skipped(path, skipped, "without an amount counted as no frame")
    if two_ways and not comma_is_decimal:
        raise InputError(f"{path}, line {two_ways[0]}: {two_ways[1]!r} can be read two ways; write it without a comma")
    if not any(amounts):
        raise InputError(f"{path}: expected one amount on each line, and not all zero")
    return np.array(amounts)
