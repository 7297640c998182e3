"""Writes captures as SigMF, and reads any SigMF recording slot by slot in bounded memory."""

import json
import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.saving import naming_failures, save
from slotpack.testbed.scenario.sigmf_reader import open_recording

_BLOCK_SAMPLES = 2**16
_MIN_SLOT_SAMPLES = 64


def append_capture(stem: Path, samples: Samples) -> None:
    path = stem.with_suffix(".sigmf-data")
    with naming_failures(path), path.open("ab") as file:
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
    save(stem.with_suffix(".sigmf-meta"), json.dumps(document, indent=1))


def analyse_recording(
    path: str | Path,
    slots: int,
    slot_s: float,
    start_s: float = 0.0,
    on_progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Mean and highest power of each slot over the recording's whole frames, in the occupied band and without DC.

    `on_progress` gets the samples read and their total.
    """
    with open_recording(Path(path)) as reader:
        length, first = slot_s * reader.rate_hz, start_s * reader.rate_hz
        if slots < 1 or not _MIN_SLOT_SAMPLES <= length < math.inf or not 0 <= first < math.inf:
            shortest_s = _MIN_SLOT_SAMPLES / reader.rate_hz
            raise InputError(f"expected one slot or more, each of at least {shortest_s:g} s, and a start from 0 s up")
        frames = int((reader.count - first) / (length * slots) + 1e-9)
        if frames < 1:
            raise InputError(f"{path}: lasts {reader.count / reader.rate_hz:g} s, which holds no whole frame")
        if not reader.matches_digest():
            logging.getLogger(__name__).warning("%s does not match its core:sha512: it was cut short or changed", path)
        total, highest = np.zeros((2, slots))
        clipped, last = [False] * slots, min(reader.count, round(first + frames * slots * length))
        for index in range(frames * slots):
            # Each edge is rounded afresh, so slots of a fractional length do not drift.
            start, end = (min(last, round(first + edge * length)) for edge in (index, index + 1))
            edges = np.linspace(start, end, math.ceil((end - start) / _BLOCK_SAMPLES) + 1).round().astype(int)
            power, slot = 0.0, index % slots
            for at, count in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
                samples, at_limit = reader.read(at, count)
                spectrum = fft.fft(samples - samples.mean())[np.abs(fft.fftfreq(count)) <= OCCUPIED_HALF_BAND]
                power += float(np.vdot(spectrum, spectrum).real) / (count * (end - start))
                clipped[slot] |= at_limit
                if on_progress:
                    on_progress(at + count - round(first), last - round(first))
            total[slot] += power
            highest[slot] = max(highest[slot], power)
    mean_dbfs, highest_dbfs = (
        [10 * math.log10(power) if power else None for power in powers] for powers in (total / frames, highest)
    )
    return {"frames": frames, "mean_dbfs": mean_dbfs, "highest_dbfs": highest_dbfs, "clipped": clipped}
