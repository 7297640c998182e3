"""Reads any stretch of a SigMF recording, loose or in an archive. The library would load or hash all of it first."""

import bisect
import hashlib
import io
import logging
import lzma
import math
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from slotpack.testbed.base.documents import parse_json, read_json
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MAX_FILE_BYTES, decode_text

_DATATYPE = re.compile(
    r"(?P<field>[cr])(?:(?P<wide>f32|f64|i32|i16|u32|u16)_(?P<order>le|be)|(?P<byte>i8|u8)(?:_[lb]e)?)"
)
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_CONVERTER_BITS = (8, 10, 12, 14, 16, 24)
_PILE = 4  # so many values at a narrower converter's limit are no accident
_MAX_MEMBERS = 1000


class SigmfReader:
    def __init__(self, path: Path, document: Any, data: IO[bytes], size: int) -> None:
        fields = document["global"]
        self.rate_hz = _rate_hz(fields["core:sample_rate"])
        self._digest = fields.get("core:sha512")
        if not (match := _DATATYPE.fullmatch(fields["core:datatype"])):
            raise ValueError(f"unknown core:datatype {fields['core:datatype']!r}")
        if fields.get("core:num_channels", 1) != 1:
            raise ValueError(f"expected one channel, found core:num_channels = {fields['core:num_channels']!r}")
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
        stored_bytes = max(0, size - self._skipped[-1] - _whole(fields, "core:trailing_bytes"))
        self.count, spare_bytes = divmod(stored_bytes, self._sample_bytes)
        # SDRangel keeps its 24 bits at the low end of 32.
        self._bits = min(_whole(fields, "sdrangel:rx_bits") or 64, 8 * self._type.itemsize)
        self._seems_narrower = False
        described = _described_samples(document) - _whole(fields, "core:offset")
        if spare_bytes or described > self.count:
            sign = "it ends inside a sample" if spare_bytes else f"its metadata describes {described}"
            logging.getLogger(__name__).warning(
                "%s seems cut short: it holds %d samples, and %s", path, self.count, sign
            )
        if self.rate_hz < 1000:
            logging.getLogger(__name__).warning(
                "%s: core:sample_rate is in Hz; if %g is in MHz, write %ge6", path, self.rate_hz, self.rate_hz
            )

    def matches_digest(self) -> bool:
        """Whether the data is what `core:sha512` says, if that is given. This reads all of it."""
        if not self._digest:
            return True
        digest = hashlib.sha512()
        try:
            self._data.seek(0)
            while block := self._data.read(2**20):
                digest.update(block)
        except _DAMAGE as error:
            raise InputError(f"{self._path}: cannot be read to its end: {error}") from error
        return digest.hexdigest() == str(self._digest).lower()

    def read(self, start: int, count: int) -> tuple[NDArray[Any], bool]:
        """Samples with full scale at 1, and whether one is at the converter's limit."""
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
            full_scale = 2.0 ** (self._bits - 1)
            if self._type.kind == "u":
                values -= full_scale
            clipped = self._is_clipped(values, full_scale)
            values /= full_scale
        elif not np.isfinite(values).all():
            raise InputError(f"{self._path}: holds a value that is not finite after sample {end - count}")
        return (values.view(np.complex128) if self._complex else values), clipped

    def _is_clipped(self, values: NDArray[np.float64], full_scale: float) -> bool:
        lowest, highest = values.min(), values.max()
        step = max(1, full_scale / 2**11)  # of a 12-bit converter whose values were shifted up
        if lowest <= -full_scale or highest >= full_scale - step:
            return True
        bits = next((bits for bits in _CONVERTER_BITS if lowest == -(2 ** (bits - 1))), None)
        if bits is None or highest >= -lowest or np.count_nonzero(values == lowest) < _PILE:
            return False
        if not self._seems_narrower:
            self._seems_narrower = True
            logging.getLogger(__name__).warning(
                "%s: its values pile up at %d, as a clipping %d-bit converter's do. For dBFS of that converter, "
                "add %.1f dB",
                self._path,
                lowest,
                bits,
                20 * math.log10(full_scale / -lowest),
            )
        return True


def _rate_hz(value: Any) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf:
            return float(value)
    raise ValueError(f"expected a positive core:sample_rate, found {value!r}")


def _described_samples(document: Any) -> int:
    """How far the captures and annotations reach."""
    ends = [_whole(capture, "core:sample_start") + 1 for capture in document.get("captures", [])]
    for note in document.get("annotations") or []:
        start, count = note.get("core:sample_start", 0), note.get("core:sample_count", 0)
        if isinstance(start, int) and isinstance(count, int):
            ends.append(start + count)
    return max(ends, default=0)


def _whole(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key, 0)
    if not isinstance(value, int | float) or value < 0 or value % 1:
        raise ValueError(f"expected a whole number for {key}, found {value!r}")
    return int(value)


@contextmanager
def open_recording(path: Path, max_unpacked_bytes: float = math.inf) -> Iterator[SigmfReader]:
    """`path` is an archive, either file of a pair, or the pair's common stem.

    A compressed tar must be unpacked just to list its files, so `max_unpacked_bytes` refuses a large one at once.
    """
    with ExitStack() as stack:
        try:
            if path.name.lower().endswith(_ARCHIVES):
                reader = SigmfReader(path, *_open_archived(path, stack, max_unpacked_bytes))
            else:
                reader = SigmfReader(path, *_open_loose(path, stack))
        except KeyError as error:
            raise InputError(f"{path}: is not a usable SigMF recording: it lacks {error}") from error
        except (ValueError, TypeError, AttributeError, RuntimeError, OverflowError, *_DAMAGE) as error:
            raise InputError(f"{path}: is not a usable SigMF recording: {error}") from error
        yield reader


def _open_loose(path: Path, stack: ExitStack) -> tuple[Any, IO[bytes], int]:
    stem = re.sub(r"\.sigmf-(meta|data)$", "", str(path), flags=re.IGNORECASE)
    meta, data = _in_either_case(stem, ".sigmf-meta"), _in_either_case(stem, ".sigmf-data")
    if stem == str(path) and path.is_file() and not meta.exists():
        document, data = _describe_foreign(path), path
    else:
        document = read_json(meta)
    if name := document["global"].get("core:dataset"):
        if Path(name).name != name:
            raise ValueError(f"expected core:dataset to name a file in the same folder, found {name!r}")
        data = data.with_name(name)
    return document, stack.enter_context(data.open("rb")), data.stat().st_size


def _in_either_case(stem: str, suffix: str) -> Path:
    usual, capitals = Path(stem + suffix), Path(stem + suffix.upper())
    return capitals if capitals.exists() and not usual.exists() else usual


def _describe_foreign(path: Path) -> Any:
    """The library can write the metadata of a WAV or BLUE file."""
    from sigmf import sigmffile

    try:
        return sigmffile.fromfile(str(path), skip_checksum=True).ordered_metadata()
    except Exception as error:  # it raises many kinds
        raise ValueError(f"expected a .sigmf-meta file beside it: {error}") from error


def _tarred_sizes(tarred: tarfile.TarFile, max_unpacked_bytes: float) -> dict[str, int]:
    compressed, sizes = not isinstance(tarred.fileobj, io.BufferedReader), {}
    for number, member in enumerate(tarred, start=1):
        if number > _MAX_MEMBERS:
            raise ValueError(f"expected at most {_MAX_MEMBERS} files in the archive")
        if compressed and member.offset_data + member.size > max_unpacked_bytes:
            raise ValueError(f"expected it to unpack to at most {max_unpacked_bytes / 2**20:.0f} MiB; shorten it")
        if member.isfile():
            sizes[member.name] = member.size
    return sizes


def _open_archived(path: Path, stack: ExitStack, max_unpacked_bytes: float) -> tuple[Any, IO[bytes], int]:
    """Nothing is unpacked to disk."""
    open_member: Any
    if path.suffix.lower() == ".zip":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        sizes, open_member = {member.filename: member.file_size for member in zipped.infolist()}, zipped.open
    else:
        tarred = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes, open_member = _tarred_sizes(tarred, max_unpacked_bytes), tarred.extractfile
    # macOS adds a "._" twin of every file.
    metas = [name for name in sizes if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise ValueError(f"expected one recording in the archive, found {len(metas)}; unpack it and name one")
    if sizes[metas[0]] > MAX_FILE_BYTES:
        raise ValueError(f"expected at most {MAX_FILE_BYTES // 2**20} MiB of metadata")
    document = parse_json(decode_text(stack.enter_context(open_member(metas[0])).read(), path), path)
    data = metas[0].removesuffix("meta") + "data"
    size = sizes[data]
    return document, stack.enter_context(open_member(data)), size
