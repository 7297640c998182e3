"""A study's files: tidy tables, and the journal that lets a sweep resume."""

import csv
import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from slotpack.testbed.base.errors import InputError

FORMAT_VERSION = 1


def write_table(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    def inert(cell: object) -> object:  # a spreadsheet would run it as a formula
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(row)
            writer.writerow(map(inert, row.values()))


class Journal:
    """One line for each finished block, after a header that says which sweep it is."""

    def __init__(self, folder: Path, fingerprint: str, points: int, sizes: Sequence[int]) -> None:
        self._path = folder / "journal.jsonl"
        self.done: dict[tuple[int, int], list[int]] = {}
        header = json.dumps({"version": FORMAT_VERSION, "fingerprint": fingerprint}).encode()
        folder.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            if any((folder / name).exists() for name in ("runs.csv", "summary.csv", "report.html")):
                raise InputError(f"{folder} holds other results; choose another --out")
            self._path.write_bytes(header + b"\n")
        *lines, torn = self._path.read_bytes().split(b"\n")
        if not lines or lines[0].removeprefix(BOM_UTF8).strip() != header:  # it may have been through an editor
            raise InputError(f"{folder} holds a sweep with other settings, code or format; choose another --out")
        for number, line in enumerate(lines[1:], start=2):
            if not line.strip():
                continue
            try:
                point, block, updates = json.loads(line)
                sound = point in range(points) and block in range(len(sizes)) and len(updates) == sizes[block]
                sound = sound and all(type(count) is int and count >= -1 for count in updates)
            except (ValueError, TypeError):
                sound = False
            if not sound:
                raise InputError(f"{self._path}: line {number} is damaged; delete that line to run its block again")
            self.done[point, block] = updates
        if torn:  # the process died while writing it
            with self._path.open("r+b") as file:
                file.truncate(self._path.stat().st_size - len(torn))

    def add(self, point: int, block: int, updates: list[int]) -> None:
        with self._path.open("ab") as file:
            file.write(json.dumps([point, block, updates]).encode() + b"\n")
