"""The run folder: `run.json` describes the run, and `frames.csv` grows by one row a link a frame."""

import json
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.testbed.air.delivery import DELIVERY_COLUMNS
from slotpack.testbed.air.interface import Void
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.saving import naming_failures, save
from slotpack.testbed.base.text import name_key
from slotpack.testbed.base.warning_log import warnings_so_far
from slotpack.testbed.runs.loop import Frame

RUN_FORMAT_VERSION = 1
_MAX_INDENTED_SLOTS = 100_000  # of all links; indenting makes run.json half as large again
LINK_COLUMNS = [
    "frame",
    "time_s",
    "updates",
    "link",
    "rate",
    "rate_error",
    "met",
    "signal_mw",
    "signal_error_mw",
    "noise_mw",
    "after_gap",
]
SLOT_COLUMNS = ("power", "interference_dbm", "interference_error_mw", "clipped")
# These follow the slots, and older records lack them. The last column, `invalid`, is the only one with text.
LATER_COLUMNS = ["target", "arrived", "served", "backlog", "delay_s"]
FLAG_COLUMNS = ("foreign", "bound")


class Recorder:
    def __init__(self, folder: Path, description: dict[str, Any], radios: Sequence[str]) -> None:
        slots = description["scenario"]["mac"]["slots"]
        streamed = description.get("timing") == "streamed"
        self._description = {
            "format_version": RUN_FORMAT_VERSION,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"python": platform.python_version()}
            | {name: version(name) for name in ("slotpack", "numpy", "scipy", "numba")},
            **description,
            "radio_order": list(radios),
        }
        columns = LINK_COLUMNS + [f"{name}_{slot}" for name in SLOT_COLUMNS for slot in range(slots)]
        self._delivery_columns = DELIVERY_COLUMNS if "packet_rates" in description and streamed else ()
        columns += [*LATER_COLUMNS, *self._delivery_columns]
        columns += [f"{name}_{slot}" for name in FLAG_COLUMNS for slot in range(slots)] + ["invalid_radio"]
        self._radio_numbers = {name_key(name): number for number, name in enumerate(radios)}
        self._indent = 1 if slots * len(description["scenario"]["link"]) <= _MAX_INDENTED_SLOTS else None
        self._row_format = "%.12g," * len(columns) + "%s\n"
        try:
            self.folder = _claim(folder)
            self._file = (self.folder / "frames.csv").open("a", encoding="ascii")
        except OSError as error:
            raise InputError(f"{folder}: cannot hold a run: {error.strerror}") from error
        self._frames = 0
        self._write([",".join(columns) + ",invalid\n"])
        self._save("running")

    def add(self, frame: Frame) -> None:
        feedback, links = frame.feedback, frame.rate.size
        voids = [feedback.void.get(link, Void("")) for link in range(links)]
        unknown = np.full(feedback.power.shape, np.nan)
        rows = np.column_stack(
            [
                np.tile([frame.index, frame.time_s, frame.updates], (links, 1)),
                np.arange(links),
                *(frame.rate, frame.rate_error, frame.met),
                *(feedback.signal_mw, feedback.signal_error_mw, feedback.noise_mw),
                np.full(links, feedback.after_gap),
                *(feedback.power, 10 * np.log10(feedback.interference_mw)),
                *(feedback.interference_error_mw, feedback.clipped),
                *(getattr(frame, name) for name in LATER_COLUMNS),
                *((feedback.delivery or {})[name] for name in self._delivery_columns),
                *(unknown if flags is None else flags for flags in (feedback.foreign, feedback.bound)),
                [self._radio_numbers.get(name_key(void.radio), np.nan) for void in voids],
            ]
        )
        self._write(self._row_format % (*row.tolist(), void.cause) for row, void in zip(rows, voids, strict=True))
        self._frames += 1

    def describe(self, fields: Mapping[str, Any]) -> None:
        """Add what is known only once the radios are open."""
        self._description |= fields
        self._save("running")

    def finish(self, result: dict[str, Any]) -> None:
        self._file.close()
        self._save("finished", result)

    def abandon(self, status: str) -> None:
        """On a full disk the status stays `running`, and the error that ended the run is the one to tell."""
        with suppress(OSError):
            self._file.close()
        with suppress(InputError):
            self._save(status)

    def _write(self, lines: Iterable[str]) -> None:
        with naming_failures(self.folder / "frames.csv"):
            self._file.writelines(lines)
            self._file.flush()  # so that a kill loses no finished frame

    def _save(self, status: str, result: dict[str, Any] | None = None) -> None:
        state = {"warnings": warnings_so_far(), "status": status, "frames": self._frames, "result": result}
        save(self.folder / "run.json", json.dumps(self._description | state, indent=self._indent))


def _claim(folder: Path) -> Path:
    """`folder` if it holds no run, else the first free `run-N` inside it. Safe against a run started at once."""
    candidate = folder
    for number in count(2):
        candidate.mkdir(parents=True, exist_ok=True)
        if not any((candidate / name).exists() for name in ("run.json", "report.html")):
            try:
                (candidate / "frames.csv").touch(exist_ok=False)
                break
            except FileExistsError:
                pass
        candidate = folder / f"run-{number}"
    return candidate


def default_folder(scenario_path: Path) -> Path:
    stem = re.sub(r"[^\w.-]", "_", scenario_path.stem)
    return Path("runs") / f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
