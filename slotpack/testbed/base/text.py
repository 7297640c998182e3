"""The one place that decodes users' text, however it was saved."""

import codecs
import logging
import math
import re
import unicodedata
from pathlib import Path

from slotpack.testbed.base.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
MINUS_SIGNS = "\u2212\u2013\u2010\u2011\uff0d"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?)\s*+(?:dbm?)?", re.IGNORECASE)
_PLAIN_NUMBER = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | {",": "."})
# As pandas, R, MATLAB, spreadsheets and people write "no value".
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "<missing>"}
_MISSING |= {"-", "--", "\u2014", *MINUS_SIGNS}
_CODE_FENCE = re.compile(r"\A```[\w-]*(\n.*\n)```\s*\Z", re.DOTALL)


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: expected at most {max_bytes // 2**20} MiB")
    return data


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(data: bytes, path: Path) -> str:
    """With Unix line ends, and without a byte-order mark or the code fence that a copy from a web page brings."""
    if data.endswith(bytes(8)):
        raise InputError(f"{path}: ends in zero bytes, so it is not text, or was cut short while it was written")
    try:
        text = _decode(data, path)
    except UnicodeDecodeError as error:
        if error.reason == "truncated data":
            raise InputError(f"{path}: ends in the middle of a character, so it was cut short") from error
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8") from error
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return _CODE_FENCE.sub(r"\1", text)


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
        logging.getLogger(__name__).warning("%s is not UTF-8; reading it as Windows-1252", path)
        return text


def name_key(name: str) -> str:
    """Names that differ only in case, outer spaces or Unicode form are the same name."""
    return unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().casefold()


def parse_level(cell: str) -> float | None:
    """A finite number of decibels, or None. No level reaches 1,000, so a comma is a decimal mark."""
    match = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(name_key(cell).translate(_PLAIN_NUMBER))
    return float(match[1]) if match and math.isfinite(float(match[1])) else None


def is_missing(cell: str) -> bool:
    return name_key(cell) in _MISSING
