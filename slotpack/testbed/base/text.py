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
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:dbm?)?", re.IGNORECASE)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: expected at most {MAX_FILE_BYTES // 2**20} MiB")
    try:
        text = _decode(data, path)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8") from error
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
    text = re.sub(f"[{MINUS_SIGNS}]", "-", name_key(cell)).replace(",", ".")
    match = _NUMBER.fullmatch(text)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None
