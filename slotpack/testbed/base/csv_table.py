"""Writes rows as a CSV file in which users' names stay text."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

from slotpack.testbed.base.saving import replacing


def write_table(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    def inert(cell: object) -> object:  # a spreadsheet would run it as a formula
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(row)
            writer.writerow(map(inert, row.values()))
