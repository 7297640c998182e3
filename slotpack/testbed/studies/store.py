"""A study's files: tidy tables, and the journal that lets it resume."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.saving import naming_failures, save
from slotpack.testbed.base.text import read_text

FORMAT_VERSION = 1
_RESULT_FILES = (
    "runs.csv",
    "queues.csv",
    "delays.csv",
    "summary.csv",
    "report.html",
    "sweep.json",
    "comparison.json",
    "capacity.json",
    "saturated.json",
)


class Journal:
    """One line for each finished block, after a header that says which study it is."""

    def __init__(
        self, folder: Path, fingerprint: str, points: int, blocks: int, is_whole: Callable[[int, list[Any]], bool]
    ) -> None:
        """`is_whole` judges what is stored for a block of that number."""
        self._path, self._points, self._blocks, self._is_whole = folder / "journal.jsonl", points, blocks, is_whole
        self.done: dict[tuple[int, int], list[Any]] = {}
        header = {"version": FORMAT_VERSION, "fingerprint": fingerprint}
        if not self._path.exists():
            if any((folder / name).exists() for name in _RESULT_FILES):
                raise InputError(f"{folder} holds other results; choose another --out")
            save(self._path, json.dumps(header) + "\n")
        stored = self._path.read_bytes()
        # As written it is ASCII, of any length. Anything else has been through an editor.
        plain = stored.isascii() and not any(mark in stored for mark in b"\0\r\x1a")
        text = stored.decode() if plain else read_text(self._path)
        lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
        if not lines or not isinstance(found := _parsed(lines[0][1]), dict):
            raise InputError(f"{self._path}: its first line is not a journal's header; choose another --out")
        if found.get("version") != FORMAT_VERSION:
            raise InputError(f"{self._path}: has format {found.get('version')!r}; expected {FORMAT_VERSION}")
        if found != header:
            raise InputError(
                f"{folder} holds a sweep with other settings, gains, calibration, recordings or code; "
                "choose another --out"
            )
        if not text.endswith("\n") and _parsed(lines[-1][1]) is None:
            lines.pop()  # the process died while writing it
        for number, line in lines[1:]:
            self._take(number, _parsed(line))
        if not (plain and text.endswith("\n")):  # so that lines can be added
            save(self._path, "".join(f"{line}\n" for _, line in lines))

    def _take(self, line_number: int, entry: Any) -> None:
        match entry:
            case [int(point), int(block), list(found)] if (
                point in range(self._points)
                and block in range(self._blocks)
                and self._is_whole(block, found)
                and self.done.get((point, block), found) == found
            ):
                self.done[point, block] = found
            case _:
                raise InputError(
                    f"{self._path}: line {line_number} is damaged; delete that line to run its block again"
                )

    def add(self, point: int, block: int, found: list[Any]) -> None:
        with naming_failures(self._path), self._path.open("ab") as file:
            file.write(json.dumps([point, block, found]).encode() + b"\n")


def _parsed(line: str) -> Any:
    """None unless it is JSON."""
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
