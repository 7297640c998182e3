"""Power ratios to and from decibels."""

import math


def from_db(level_db: float) -> float:
    return float(10 ** (level_db / 10))


def to_db(ratio: float) -> float:
    return 10 * math.log10(ratio)
