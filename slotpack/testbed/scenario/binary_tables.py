"""Reads workbooks, and NumPy's and MATLAB's arrays. Nothing in them is run, and nothing unpacks past a limit."""

import io
import logging
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES

MAX_BINARY_CELLS = 2**22
_MAX_SHEET_ROWS = 2**20
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_MAT_NUMBERS = re.compile(r"double|single|u?int\d+|sparse")
_ZIP, _NUMPY, _OLD_EXCEL = b"PK\x03\x04", b"\x93NUMPY", b"\xd0\xcf\x11\xe0"
_TOO_LARGE = f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB"


class Row(NamedTuple):
    line: int
    cells: list[str]


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and such
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"{path}: is not a usable {kind}; it may be damaged or cut short: {error}") from error


def read_array(path: Path, data: bytes, wanted: str) -> Floats | None:
    """The numbers of a .npy, .npz or .mat file, or None for another kind. Of several, the one named like `wanted`."""
    if data.startswith(_NUMPY):
        with _reading(path, "NumPy file"):
            return _real(_load_npy(data))
    if data.startswith(_ZIP) and path.suffix.lower() == ".npz":
        with _reading(path, "NumPy file"), _checked_zip(data) as archive:
            return _real(_load_npy(archive.read(_choose(archive.namelist(), wanted))))
    if data.startswith(b"MATLAB ") and b"MAT-file" in data[:32] or (path.suffix.lower() == ".mat" and 0 in data[:4]):
        with _reading(path, "MAT-file"):
            return _real(_load_mat(data, wanted))
    return None


def _load_npy(data: bytes) -> Any:
    file, npy = io.BytesIO(data), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    _check_array(shape, dtype)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _load_mat(data: bytes, wanted: str) -> Any:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("is a version 7.3 MAT-file; save it with -v7")
    if data.startswith(b"MATLAB"):
        _check_mat_size(data)
    shapes = {name: shape for name, shape, kind in whosmat(io.BytesIO(data)) if _MAT_NUMBERS.fullmatch(kind)}
    name = _choose([name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes), wanted)
    _check_array(shapes[name], np.dtype(float))
    array = loadmat(io.BytesIO(data), variable_names=[name])[name]
    return array if isinstance(array, np.ndarray) else array.toarray()


def _check_mat_size(data: bytes) -> None:
    order = "<" if data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">"
    start, room = _MAT_HEADER_BYTES, MAX_FILE_BYTES
    for _ in range(10_000):
        if start >= len(data):
            return
        kind, size = struct.unpack_from(f"{order}II", data, start)
        start += 8 + size
        if start > len(data):
            raise InputError("is cut short")
        if kind == _MAT_COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[start - size : start], room + 1))
            if room < 0:
                raise InputError(f"{_TOO_LARGE}; save the matrix alone")
    raise InputError("holds too many variables; save the matrix alone")


def _choose(names: list[str], wanted: str) -> str:
    likely = names if len(names) == 1 else [name for name in names if re.search(wanted, name, re.IGNORECASE)]
    if len(likely) != 1:
        raise InputError(f"expected one array of numbers, found {', '.join(names[:8]) or 'none'}; save it alone")
    if len(names) > 1:
        logging.getLogger(__name__).warning("of the arrays %s, only %s is read", ", ".join(names[:8]), likely[0])
    return likely[0]


def _check_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise InputError('holds complex numbers; for gains, save abs(h)**2 and set channel.gain_unit = "linear"')
    if dtype.kind not in "fiu":
        raise InputError(f"expected an array of plain numbers, found {dtype}")
    if sum(length > 1 for length in shape) > 2 or not 0 < math.prod(shape) <= MAX_BINARY_CELLS:
        raise InputError(f"expected 1 to {MAX_BINARY_CELLS:,} numbers in one or two dimensions, found {shape}")


def _real(array: Any) -> Floats:
    _check_array(array.shape, array.dtype)
    return np.atleast_2d(np.asarray(array if array.ndim == 2 else array.squeeze(), np.float64))


def _checked_zip(data: bytes) -> zipfile.ZipFile:
    """`zipfile` stops at the size that a member declares, and only deflate does so without unpacking more."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"{_TOO_LARGE}; save it as CSV")
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("is packed in a way that spreadsheets and NumPy do not use")
        with archive.open(member) as file:  # in blocks, so that a false size fails its checksum in bounded memory
            while file.read(2**20):
                pass
    return archive


def read_sheets(path: Path, data: bytes) -> dict[str, list[Row]] | None:
    """The rows of each visible sheet that has any, or None if this is no workbook."""
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: is an .xls or a locked workbook; save it as .xlsx or CSV, without a password")
    if not data.startswith(_ZIP):
        return None
    from openpyxl import load_workbook

    with _reading(path, ".xlsx workbook"), _checked_zip(data) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("is an archive, but no .xlsx workbook; save the table as .xlsx or CSV")
        results, formulas = (load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False))
        sheets, cells = {}, 0
        for sheet in results.worksheets:
            if sheet.sheet_state != "visible":
                continue
            rows = []
            for line, (shown, typed) in enumerate(zip(_cells(sheet), _cells(formulas[sheet.title]), strict=True), 1):
                cells += max(1, len(shown))
                if cells > MAX_BINARY_CELLS or line > _MAX_SHEET_ROWS:
                    raise InputError(f"expected at most {MAX_BINARY_CELLS:,} cells in {_MAX_SHEET_ROWS:,} rows")
                if texts := _texts(shown, typed):
                    rows.append(Row(line, texts))
            width = max((len(row.cells) for row in rows), default=0)
            if width * len(rows) > MAX_BINARY_CELLS:
                raise InputError(f"expected at most {MAX_BINARY_CELLS:,} cells")
            if rows:
                sheets[sheet.title] = [Row(line, texts + [""] * (width - len(texts))) for line, texts in rows]
        if not sheets:
            raise InputError("is empty")
        return sheets


def _cells(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly
    return sheet.iter_rows()


def _texts(shown: Any, typed: Any) -> list[str]:
    """A row's values, up to its last."""
    texts = {}
    for column, cell in enumerate(shown):
        if cell.value is not None:
            texts[column] = str(cell.value)
        elif typed[column].value is not None and cell.data_type != "str":  # "str": the result is empty text
            raise InputError(
                f"cell {typed[column].coordinate} holds a formula without its result; open it in a spreadsheet and save"
            )
    if not "".join(texts.values()).strip():
        return []
    return [texts.get(column, "") for column in range(max(texts) + 1)]
