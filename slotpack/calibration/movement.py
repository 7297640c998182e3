"""Tells a moving channel from a still one by readings that were taken twice, and marks what it spoils."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

from scipy.special import stdtrit

from slotpack.calibration.listener import ReceivedLevel
from slotpack.calibration.model import MOVING, Level, Round
from slotpack.radio.decibels import to_db

AnyLevel = TypeVar("AnyLevel", bound=Level)
# Noise alone must not raise the flag among thousands of pairs.
_SIGMAS = 5.0
_SMALLEST_CHANGE_DB = 0.02
# With fewer, Student's factor would give intervals that span tens of decibels.
_FEWEST_DEGREES = 3
_WIDEST_DB = 30.0


class Movement(NamedTuple):
    deviation_db: float  # of one reading, pooled over the pairs that moved; 0 in a still room
    margin_db: float  # what that adds to each side of a 95% interval


def change_db(first: ReceivedLevel, again: ReceivedLevel) -> float:
    """How far a level moved between two readings with the same settings; 0 if their errors explain it."""
    rose = again.level_mw > first.level_mw
    if rose and (again.offset_ppm is None or "clipped" in first.flags):  # only a bound, or read too low before
        return 0.0
    if not rose and "clipped" in again.flags:
        return 0.0
    significant = abs(again.level_mw - first.level_mw) > _SIGMAS * math.hypot(first.error_mw, again.error_mw)
    moved_db = abs(to_db(again.level_mw / first.level_mw))
    return moved_db if significant and moved_db > _SMALLEST_CHANGE_DB else 0.0


def pool_changes(changes_db: Iterable[float]) -> Movement:
    """`changes_db` has the largest change of each pair."""
    moved_db = [change for change in changes_db if change]
    if not moved_db:
        return Movement(0.0, 0.0)
    deviation_db = math.hypot(*moved_db) / math.sqrt(2 * len(moved_db))  # a change holds two readings' deviations
    factor = float(stdtrit(max(len(moved_db), _FEWEST_DEGREES), 0.975))
    return Movement(round(deviation_db, 4), min(factor * deviation_db, _WIDEST_DB))


def mark_moving(rounds: Mapping[str, Round], movement: Movement) -> dict[str, Round]:
    """Every reading is marked: where one pair moves, another that read the same twice may just have been lucky."""
    if not movement.deviation_db:
        return dict(rounds)
    gain_db, ratio_db = movement.margin_db, math.sqrt(2) * movement.margin_db  # a ratio is of two readings
    return {
        tx: Round(
            power_dbm=heard.power_dbm,
            pairs={rx: _widened(pair, gain_db) for rx, pair in heard.pairs.items()},
            curve=[_widened(point, ratio_db) for point in heard.curve],
            leakage=heard.leakage and _widened(heard.leakage, ratio_db),
            carrier_leakage=heard.carrier_leakage and _widened(heard.carrier_leakage, ratio_db),
        )
        for tx, heard in rounds.items()
    }


def _widened(level: AnyLevel, margin_db: float) -> AnyLevel:
    low_db = None if level.low_db is None else round(level.low_db - margin_db, 4)
    high_db = round(level.high_db + margin_db, 4)
    return level.model_copy(update={"low_db": low_db, "high_db": high_db, "flags": [*level.flags, MOVING]})
