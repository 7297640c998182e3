"""Reads a traffic trace: the amount that arrives in each frame, one to a line."""

import logging
import re
from array import array
from pathlib import Path

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key, read_text

_MAX_AMOUNT = 1e15
_AMOUNT = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)(e[-+\u2212]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212\u2013(]?[.,]?\d[^a-z]*$|[-+]?(nan|inf)$")
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
_PADDING = " \t\"';,|"


def read_traffic_trace(path: Path) -> Floats:
    """A heading and # comments are skipped; further titles and blank lines too, with a warning."""
    amounts = array("d")
    two_ways = None  # the first line whose comma might not be a decimal mark
    comma_is_decimal = False
    skipped: list[tuple[int, str]] = []  # lines that might have been meant as frames
    for number, line in enumerate(read_text(path).rstrip(_PADDING + "\n").split("\n"), start=1):
        cell = name_key(line if line.startswith(_SPREADSHEET_ERRORS) else line.partition("#")[0]).strip(_PADDING)
        if _AMOUNT.fullmatch(cell) and (amount := float(cell.replace(",", ".").replace("\u2212", "-"))) <= _MAX_AMOUNT:
            amounts.append(amount)
            if _THOUSANDS.fullmatch(cell):
                two_ways = two_ways or (number, cell)
            elif "," in cell:
                comma_is_decimal = True
        elif cell and (amounts or _STARTS_AS_NUMBER.match(cell)):
            raise InputError(f"{path}, line {number}: expected one amount, from 0 up; found {line[:40]!r}")
        elif re.fullmatch(r"[^,]+,[^ ,][^,]*", cell) and not cell.startswith("sep="):
            raise InputError(f"{path}, line {number}: expected one column of amounts; found {line[:40]!r}")
        elif cell or (amounts and "#" not in line):
            skipped.append((number, line))
    if skipped and skipped[0][1].strip(_PADDING):
        del skipped[0]  # the heading
    if skipped:
        logging.getLogger(__name__).warning(
            "%s: %d lines hold no amount and count as no frame; the first is line %d, %.40r",
            path,
            len(skipped),
            *skipped[0],
        )
    if two_ways and not comma_is_decimal:
        raise InputError(f"{path}, line {two_ways[0]}: {two_ways[1]!r} can be read two ways; write it without a comma")
    if not any(amounts):
        raise InputError(f"{path}: expected one amount on each line, and not all zero")
    return np.array(amounts)
