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


# benchmarks/modem/phy_ladder.py measures the thresholds.
LADDER = (
    _rung("QPSK", "1/6", 0.25),
    _rung("QPSK", "1/4", 2.25),
    _rung("QPSK", "1/3", 3.0),
    _rung("QPSK", "1/2", 5.25),
    _rung("QPSK", "2/3", 6.75),
    _rung("QPSK", "3/4", 7.75),
    _rung("16-QAM", "1/2", 11.5),
    _rung("16-QAM", "2/3", 13.5),
    _rung("16-QAM", "3/4", 14.5),
    _rung("64-QAM", "2/3", 19.25),
    _rung("64-QAM", "3/4", 20.25),
    _rung("64-QAM", "5/6", 21.75),
)
