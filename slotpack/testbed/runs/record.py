"""The run folder: `run.json` describes the run, and `frames.csv` grows by one row a link a frame."""

import json
import platform
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import DELIVERY_COLUMNS
from slotpack.testbed.air.interface import Feedback, Void
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key, read_text
from slotpack.testbed.runs.loop import Frame

RUN_FORMAT_VERSION = 1
_LINK_COLUMNS = [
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
_SLOT_COLUMNS = ("power", "interference_dbm", "interference_error_mw", "clipped")
# These follow the slots, and older records lack them. The last column, `invalid`, is the only one with text.
_LATER_COLUMNS = ["target", "arrived", "served", "backlog", "delay_s"]
_FLAG_COLUMNS = ("foreign", "bound")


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
        columns = _LINK_COLUMNS + [f"{name}_{slot}" for name in _SLOT_COLUMNS for slot in range(slots)]
        self._delivery_columns = DELIVERY_COLUMNS if "packet_rates" in description and streamed else ()
        columns += [*_LATER_COLUMNS, *self._delivery_columns]
        columns += [f"{name}_{slot}" for name in _FLAG_COLUMNS for slot in range(slots)] + ["invalid_radio"]
        self._radio_numbers = {name_key(name): number for number, name in enumerate(radios)}
        self._row_format = "%.12g," * len(columns) + "%s\n"
        try:
            self.folder = _claim(folder)
            self._file = (self.folder / "frames.csv").open("a", encoding="ascii")
            self._write(",".join(columns) + ",invalid\n")
            self._describe("running", None)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold a run: {error.strerror}") from error

    def add(self, frame: Frame) -> None:
        feedback, links = frame.feedback, frame.rate.size
        voids = [feedback.void.get(link, Void("")) for link in range(links)]
        rows = np.column_stack(
            [
                np.tile([frame.index, frame.time_s, frame.updates], (links, 1)),
                np.arange(links),
                *(frame.rate, frame.rate_error, frame.met),
                *(feedback.signal_mw, feedback.signal_error_mw, feedback.noise_mw),
                np.full(links, feedback.after_gap),
                *(feedback.power, 10 * np.log10(feedback.interference_mw)),
                *(feedback.interference_error_mw, feedback.clipped),
                *(getattr(frame, name) for name in _LATER_COLUMNS),
                *((feedback.delivery or {})[name] for name in self._delivery_columns),
                *(feedback.flags("foreign"), feedback.flags("bound")),
                [self._radio_numbers.get(name_key(void.radio), np.nan) for void in voids],
            ]
        )
        self._write(
            "".join(self._row_format % (*row, void.cause) for row, void in zip(rows.tolist(), voids, strict=True))
        )

    def finish(self, status: str, result: dict[str, Any] | None) -> None:
        self._file.close()
        self._describe(status, result)

    def _write(self, text: str) -> None:
        self._file.write(text)
        self._file.flush()  # whole frames reach the system at once, so a kill loses none

    def _describe(self, status: str, result: dict[str, Any] | None) -> None:
        draft = self.folder / "run.json.part"
        draft.write_text(json.dumps(self._description | {"status": status, "result": result}, indent=1))
        draft.replace(self.folder / "run.json")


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


def read_description(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        description: dict[str, Any] = json.loads(read_text(path))
        found = description["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not the description of a run") from error
    if found != RUN_FORMAT_VERSION:
        raise InputError(f"{path}: has format {found!r}; this slotpack reads format {RUN_FORMAT_VERSION}")
    return description


def read_frames(folder: Path, links: int, slots: int, targets: Sequence[float] | None = None) -> Iterator[Frame]:
    """The record frame by frame, without a last one that a kill cut short. `targets` stand in if it has none."""
    path = folder / "frames.csv"
    absent = {name: np.full(links, np.nan) for name in _LATER_COLUMNS} | {"after_gap": np.zeros(links)}
    if targets is not None:
        absent["target"] = np.array(targets)
    try:
        with path.open(encoding="utf-8-sig") as file:
            names = [name.strip('" \n') for name in file.readline().split(",")]
            while len(lines := list(islice(file, links))) == links and lines[-1].endswith("\n"):
                cells = dict(zip(names, zip(*(line.split(",") for line in lines), strict=True), strict=True))
                causes = [cell.strip('" \n') for cell in cells.pop("invalid", [])]
                numbers = np.array([[cell.strip() or "nan" for cell in column] for column in cells.values()], float)
                yield _parse_frame(absent | dict(zip(cells, numbers, strict=True)), slots, causes)
    except KeyError as error:
        raise InputError(f"{path}: is not a readable record: it has no column {error}") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is not a readable record: {error}") from error


def _parse_frame(column: dict[str, Floats], slots: int, causes: list[str]) -> Frame:
    power, interference_dbm, error_mw, clipped = (
        np.array([column[f"{name}_{slot}"] for slot in range(slots)]).T for name in _SLOT_COLUMNS
    )
    feedback = Feedback(
        power,
        column["signal_mw"],
        column["signal_error_mw"],
        10 ** (interference_dbm / 10),
        error_mw,
        clipped > 0,
        column["noise_mw"],
        bool(column["after_gap"][0]),
        void={link: Void(cause) for link, cause in enumerate(causes) if cause},
        delivery={name: column[name] for name in DELIVERY_COLUMNS} if DELIVERY_COLUMNS[0] in column else None,
    )
    return Frame(
        int(column["frame"][0]),
        float(column["time_s"][0]),
        int(column["updates"][0]),
        feedback,
        column["rate"],
        column["rate_error"],
        column["met"] > 0,
        **{name: column[name] for name in _LATER_COLUMNS},
    )
