"""The modulations and code rates that a slot can use."""

from fractions import Fraction
from typing import NamedTuple

BITS_PER_CELL = {"QPSK": 2, "16-QAM": 4, "64-QAM": 6}


class Rung(NamedTuple):
    name: str
    modulation: str
    code_rate: Fraction
    min_sinr_db: float


def _rung(modulation: str, code_rate: str, min_sinr_db: float) -> Rung:
    return Rung(f"{modulation} {code_rate}", modulation, Fraction(code_rate), min_sinr_db)


# benchmarks/phy_ladder.py measures the thresholds.
LADDER = (
    _rung("QPSK", "1/6", 0.5),
    _rung("QPSK", "1/4", 2.5),
    _rung("QPSK", "1/3", 3.5),
    _rung("QPSK", "1/2", 5.5),
    _rung("QPSK", "2/3", 7.5),
    _rung("QPSK", "3/4", 8.5),
    _rung("16-QAM", "1/2", 11.5),
    _rung("16-QAM", "2/3", 14.0),
    _rung("16-QAM", "3/4", 15.5),
    _rung("64-QAM", "2/3", 19.5),
    _rung("64-QAM", "3/4", 21.0),
    _rung("64-QAM", "5/6", 23.0),
)
