"""Misses and convergence times, with 95% confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

from slotpack.mac.engine import MISSED


@dataclass(frozen=True)
class Summary:
    runs: int
    missed: int
    missed_share: float
    missed_share_low: float  # Clopper-Pearson
    missed_share_high: float
    mean_updates: float  # a miss counts as the limit
    mean_updates_error: float | None  # half the width of Student's interval; None from one run
    mean_updates_when_met: float | None
    mean_updates_when_met_error: float | None


def half_width(values: Sequence[float]) -> float | None:
    """Of Student's 95% interval for the mean."""
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))


def trend_score(missed: Sequence[int], runs: Sequence[int]) -> float:
    """Cochran and Armitage's z for shares that rise from point to point. Above 1.96, a rise is significant."""
    share = sum(missed) / sum(runs)
    rank = np.arange(len(runs)) - np.average(np.arange(len(runs)), weights=runs)
    variance = share * (1 - share) * np.dot(runs, rank**2)
    return float(np.dot(missed, rank) / np.sqrt(variance)) if variance else 0.0


def summarise(updates: Sequence[int], limit: int) -> Summary:
    met = [count for count in updates if count != MISSED]
    runs, missed = len(updates), len(updates) - len(met)
    counted = met + [limit] * missed
    return Summary(
        runs,
        missed,
        missed / runs,
        float(betaincinv(missed, runs - missed + 1, 0.025)) if missed else 0.0,
        float(betaincinv(missed + 1, runs - missed, 0.975)) if met else 1.0,
        float(np.mean(counted)),
        half_width(counted),
        float(np.mean(met)) if met else None,
        half_width(met),
    )


def median_interval(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Two of the values that hold the median with 95% confidence, whatever their law. Fewer than six give none."""
    ordered = sorted(values)
    outside = int(np.sum(bdtr(np.arange(len(ordered)), len(ordered), 0.5) <= 0.025))
    return (ordered[outside - 1], ordered[-outside]) if outside else (None, None)
