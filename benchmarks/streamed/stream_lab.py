"""The tests' watched radios, for the benchmarks of streamed timing."""

import sys
import tempfile
from pathlib import Path

import slotpack

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "testbed" / "air" / "streamed"))
from streamed_lab import StreamedLab, two_streamed_links  # noqa: E402


def load(text: str) -> slotpack.Scenario:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        return slotpack.load_scenario(path)


def open_lab(seed: int, **choices: object) -> StreamedLab:
    return StreamedLab(load(two_streamed_links(**choices)), seed)
