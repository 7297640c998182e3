"""Reads any stretch of a SigMF recording, loose or in an archive. The library would load or hash all of it first."""

import bisect
import json
import lzma
import math
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, read_text

_DATATYPE = re.compile(
    r"(?P<field>[cr])(?:(?P<wide>f32|f64|i32|i16|u32|u16)_(?P<order>le|be)|(?P<byte>i8|u8)(?:_[lb]e)?)"
)
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class SigmfReader:
    def __init__(self, path: Path, document: Any, data: IO[bytes], size: int) -> None:
        fields = document["global"]
        self.rate_hz = float(fields["core:sample_rate"])
        if not (match := _DATATYPE.fullmatch(fields["core:datatype"])):
            raise ValueError(f"unknown core:datatype {fields['core:datatype']!r}")
        if not 0 < self.rate_hz < math.inf or fields.get("core:num_channels", 1) != 1:
            raise ValueError("expected one channel and a positive core:sample_rate")
        kind = match["wide"] or match["byte"]  # such as i16: a letter that NumPy shares, and the bits
        byte_order = ">" if match["order"] == "be" else "<"
        self._path, self._data, self._complex = path, data, match["field"] == "c"
        self._type = np.dtype(f"{byte_order}{kind[0]}{int(kind[1:]) // 8}")
        self._sample_bytes = self._type.itemsize * (2 if self._complex else 1)
        self._starts, self._skipped = [0], [0]  # from each sample on, so many header bytes lie before it
        for capture in document.get("captures", []):
            if header_bytes := _whole(capture, "core:header_bytes"):
                self._starts.append(_whole(capture, "core:sample_start"))
                self._skipped.append(self._skipped[-1] + header_bytes)
        if self._starts != sorted(self._starts):
            raise ValueError("expected captures in the order of core:sample_start")
        self.count = max(0, size - self._skipped[-1] - _whole(fields, "core:trailing_bytes")) // self._sample_bytes

    def read(self, start: int, count: int) -> tuple[NDArray[Any], bool]:
        """Samples with full scale at 1 and any constant offset left in, and whether one is at the converter's limit."""
        stored, end = bytearray(), start + count
        while start < end:
            after = bisect.bisect_right(self._starts, start)
            stop = min([end, *self._starts[after : after + 1]])
            try:
                self._data.seek(start * self._sample_bytes + self._skipped[after - 1])
                stored += self._data.read((stop - start) * self._sample_bytes)
            except _DAMAGE as error:
                raise InputError(f"{self._path}: cannot be read after sample {start}: {error}") from error
            start = stop
        values, clipped = np.frombuffer(stored, self._type).astype(np.float64), False
        if self._type.kind != "f":
            limits = np.iinfo(self._type)
            clipped = bool(values.min() == limits.min or values.max() == limits.max)
            values /= 2.0 ** (limits.bits - 1)
        elif not np.isfinite(values).all():
            raise InputError(f"{self._path}: holds a value that is not finite after sample {end - count}")
        return (values.view(np.complex128) if self._complex else values), clipped


def _whole(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key, 0)
    if not isinstance(value, int) or value < 0:
        raise ValueError(f"expected a whole number for {key}, found {value!r}")
    return value


@contextmanager
def open_recording(path: Path) -> Iterator[SigmfReader]:
    """`path` is an archive, either file of a pair, or the pair's common stem."""
    with ExitStack() as stack:
        try:
            opener = _open_archived if path.name.lower().endswith(_ARCHIVES) else _open_loose
            reader = SigmfReader(path, *opener(path, stack))
        except KeyError as error:
            raise InputError(f"{path}: is not a usable SigMF recording: it lacks {error}") from error
        except (ValueError, TypeError, AttributeError, RuntimeError, OverflowError, *_DAMAGE) as error:
            raise InputError(f"{path}: is not a usable SigMF recording: {error}") from error
        yield reader


def _open_loose(path: Path, stack: ExitStack) -> tuple[Any, IO[bytes], int]:
    stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    document, data = json.loads(read_text(Path(f"{stem}.sigmf-meta"))), Path(f"{stem}.sigmf-data")
    if name := document["global"].get("core:dataset"):
        if Path(name).name != name:
            raise ValueError(f"expected core:dataset to name a file in the same folder, found {name!r}")
        data = data.with_name(name)
    return document, stack.enter_context(data.open("rb")), data.stat().st_size


def _open_archived(path: Path, stack: ExitStack) -> tuple[Any, IO[bytes], int]:
    """Nothing is unpacked to disk."""
    open_member: Any
    if path.suffix.lower() == ".zip":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        sizes, open_member = {member.filename: member.file_size for member in zipped.infolist()}, zipped.open
    else:
        tarred = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes, open_member = {member.name: member.size for member in tarred if member.isfile()}, tarred.extractfile
    # macOS adds a "._" twin of every file.
    metas = [name for name in sizes if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise ValueError(f"expected one recording in the archive, found {len(metas)}; unpack it and name one")
    document = json.loads(stack.enter_context(open_member(metas[0])).read(MAX_FILE_BYTES))
    data = metas[0].removesuffix("meta") + "data"
    size = sizes[data]
    return document, stack.enter_context(open_member(data)), size
