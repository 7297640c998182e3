"""The tests' watched radios, for the benchmarks of streamed timing."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "testbed" / "air"))
from streamed.streamed_lab import StreamedLab, load, two_streamed_links  # noqa: E402


def open_lab(seed: int, **choices: object) -> StreamedLab:
    return StreamedLab(load(two_streamed_links(**choices)), seed)
