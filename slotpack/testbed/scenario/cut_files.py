"""Notices a table or trace that stops in the middle of its last number."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from slotpack.testbed.base.text import MINUS_SIGNS, name_key, parse_level


def warn_if_cut(path: Path, last: str, above: Sequence[str], beside: Sequence[str] = ()) -> None:
    """For a file with no final line end. Editors leave those too, so only a last value unlike all others counts.

    `above` are the cells of its column, and `beside` those of the other columns.
    """
    if any(parse_level(cell) is not None for cell in above) and _looks_cut(last.strip(), above, beside):
        logging.getLogger(__name__).warning(
            "%s may be cut short: it stops at %r with no line end. If that value is whole, add a line end", path, last
        )


def _looks_cut(last: str, above: Sequence[str], beside: Sequence[str]) -> bool:
    size = parse_level(last)
    if size is None:
        return not last.strip(" +-.0123456789eE")  # the start of a number, and no word
    if last.endswith("."):
        return True
    own, column = _Spelling.of(last), _spellings(above)
    if not own.rest and all(other.digits > own.digits and other.size > 2 * own.size for other in column):
        return True
    if "e" not in own.rest and all("e" in other.rest for other in column + _spellings(beside) if other.size):
        return any(other.size for other in column)
    # Row numbers and the like have no decimals, so only numbers of its own sign and length are compared.
    alike = [other for other in _spellings(beside) if (other.negative, other.digits) == (own.negative, own.digits)]
    return all(len(other.rest) > len(own.rest) for other in column + alike)


class _Spelling(NamedTuple):
    size: float
    negative: bool
    digits: int  # before the decimal mark
    rest: str  # decimals, exponent and unit

    @classmethod
    def of(cls, number: str) -> "_Spelling":
        level, unsigned = parse_level(number) or 0.0, name_key(number).lstrip(f"+-{MINUS_SIGNS}")
        rest = unsigned.lstrip("0123456789")
        return cls(abs(level), level < 0, len(unsigned) - len(rest), rest)


def _spellings(cells: Sequence[str]) -> list[_Spelling]:
    return [_Spelling.of(cell) for cell in cells if parse_level(cell) is not None]
