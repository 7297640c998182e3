"""Writes captures as SigMF, and reads any SigMF recording slot by slot in bounded memory."""

import json
import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import fft

from slotpack.radio.interface import Samples
from slotpack.radio.limits import OCCUPIED_HALF_BAND
from slotpack.testbed.calibration_file import write_atomically
from slotpack.testbed.errors import InputError
from slotpack.testbed.text_files import read_text

_BLOCK_SAMPLES = 2**16
_MIN_SLOT_SAMPLES = 64
_DATATYPE = re.compile(r"([cr])(?:(f32|f64|i32|i16|u32|u16)_(le|be)|(i8|u8)(?:_[lb]e)?)")


def append_capture(stem: Path, samples: Samples) -> None:
    with stem.with_suffix(".sigmf-data").open("ab") as file:
        file.write(samples.astype("<c8").tobytes())


def describe_captures(stem: Path, count: int, frequency_hz: float, sample_rate_hz: float, description: str) -> None:
    """Metadata for the captures of `count` samples each that were appended. They are not contiguous in time."""
    total = stem.with_suffix(".sigmf-data").stat().st_size // 8
    document = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": "1.0.0",
            "core:sample_rate": sample_rate_hz,
            "core:description": description,
        },
        "captures": [{"core:sample_start": at, "core:frequency": frequency_hz} for at in range(0, total, count)],
        "annotations": [],
    }
    write_atomically(stem.with_suffix(".sigmf-meta"), json.dumps(document, indent=1))


class _Reader:
    """The library loads a recording whole or hashes it first, so the samples are read here."""

    def __init__(self, path: Path) -> None:
        stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
        meta, self.path = Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")
        try:
            document = json.loads(read_text(meta))
            fields = document["global"]
            self.rate_hz = float(fields["core:sample_rate"])
            if not (match := _DATATYPE.fullmatch(fields["core:datatype"])):
                raise ValueError(f"unknown core:datatype {fields['core:datatype']!r}")
            if not 0 < self.rate_hz < math.inf or fields.get("core:num_channels", 1) != 1:
                raise ValueError("expected one channel and a positive core:sample_rate")
            padded = any(capture.get("core:header_bytes") for capture in document.get("captures", []))
            if padded or fields.get("core:trailing_bytes") or fields.get("core:dataset"):
                raise ValueError("expected a .sigmf-data file that holds only samples")
            size = self.path.stat().st_size
        except (ValueError, KeyError, TypeError, AttributeError, OSError, RecursionError) as error:
            raise InputError(f"{meta}: is not a usable SigMF recording: {error}") from error
        kind = match[2] or match[4]
        self._parts = 2 if match[1] == "c" else 1
        self._type = np.dtype(f"{'>' if match[3] == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")
        self.count = size // (self._parts * self._type.itemsize)

    def read(self, file: BinaryIO, start: int, count: int) -> tuple[np.typing.NDArray[Any], bool]:
        """Samples with full scale at 1 and any constant offset left in, and whether one is at the converter's limit."""
        file.seek(start * self._parts * self._type.itemsize)
        values = np.frombuffer(file.read(count * self._parts * self._type.itemsize), self._type).astype(np.float64)
        clipped = False
        if self._type.kind != "f":
            limits = np.iinfo(self._type)
            clipped = bool(values.min() == limits.min or values.max() == limits.max)
            values /= 2.0 ** (limits.bits - 1)
        elif not np.isfinite(values).all():
            raise InputError(f"{self.path}: holds a value that is not finite after sample {start}")
        return (values.view(np.complex128) if self._parts == 2 else values), clipped


def analyse_recording(path: str | Path, slots: int, slot_s: float, start_s: float = 0.0) -> dict[str, Any]:
    """Mean and highest power of each slot over the recording's whole frames, in the occupied band and without DC."""
    reader = _Reader(Path(path))
    length, first = slot_s * reader.rate_hz, start_s * reader.rate_hz
    if slots < 1 or not _MIN_SLOT_SAMPLES <= length < math.inf or not 0 <= first < math.inf:
        shortest_s = _MIN_SLOT_SAMPLES / reader.rate_hz
        raise InputError(f"expected one slot or more, each of at least {shortest_s:g} s, and a start from 0 s up")
    frames = int((reader.count - first) / (length * slots) + 1e-9)
    if frames < 1:
        raise InputError(f"{reader.path}: lasts {reader.count / reader.rate_hz:g} s, which holds no whole frame")
    total, highest = np.zeros((2, slots))
    clipped = [False] * slots
    with reader.path.open("rb") as file:
        for index in range(frames * slots):
            # Each edge is rounded afresh, so slots of a fractional length do not drift.
            start, end = (min(reader.count, round(first + edge * length)) for edge in (index, index + 1))
            edges = np.linspace(start, end, -(-(end - start) // _BLOCK_SAMPLES) + 1).round().astype(int)
            power, slot = 0.0, index % slots
            for at, count in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
                samples, at_limit = reader.read(file, at, count)
                spectrum = fft.fft(samples - samples.mean())[np.abs(fft.fftfreq(count)) <= OCCUPIED_HALF_BAND]
                power += float(np.vdot(spectrum, spectrum).real) / (count * (end - start))
                clipped[slot] |= at_limit
            total[slot] += power
            highest[slot] = max(highest[slot], power)
    mean_dbfs, highest_dbfs = (
        [10 * math.log10(power) if power else None for power in powers] for powers in (total / frames, highest)
    )
    return {"frames": frames, "mean_dbfs": mean_dbfs, "highest_dbfs": highest_dbfs, "clipped": clipped}
