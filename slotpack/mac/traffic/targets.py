"""Rules that turn a link's own traffic into its target rate. None learns anything about another link."""

import math
from collections.abc import Iterator
from typing import Protocol

from slotpack.mac.rates import reaches


class TargetRule(Protocol):
    def next_target(self, arrived: float, backlog: float, carried: float) -> float:
        """Called once a frame, with its arrivals, the backlog they join, and the rate of the frame before.

        `carried` is NaN if that frame measured nothing, or the link was silent by choice.
        """


class FixedTarget:
    def __init__(self, target: float) -> None:
        self._target = target

    def next_target(self, arrived: float, backlog: float, carried: float) -> float:
        return self._target


def known_target(rate: float, epsilon: float) -> float:
    return rate + epsilon / 2 if rate > 0 else 0.0


class KnownRate:
    """The paper's rule for a known arrival rate (Section 7.1), which here may change."""

    def __init__(self, rates: Iterator[float], epsilon: float) -> None:
        self._rates, self._epsilon = rates, epsilon

    def next_target(self, arrived: float, backlog: float, carried: float) -> float:
        # A link whose traffic has ended still has its queue to empty.
        return known_target(next(self._rates), self._epsilon) or (self._epsilon / 2 if backlog else 0.0)


class EstimatedRate:
    """The paper's rule (Section 7.2): aim mu / 2 above the interval, 2 mu wide, that holds the mean arrivals so far.

    As in its appendix, each time the mean leaves its interval the rule moves to the other of two partitions, mu / 2
    apart. A rate on a boundary of one is inside an interval of the other, so the target still comes to rest.
    """

    def __init__(self, epsilon: float) -> None:
        self._mu = epsilon / 8
        self._total, self._frames = 0.0, 0
        self._offset = 0.0
        self._top = math.nan

    def next_target(self, arrived: float, backlog: float, carried: float) -> float:
        self._total += arrived
        self._frames += 1
        mean = self._total / self._frames
        if self._frames > 1 and self._top_of(mean) != self._top:
            self._offset = self._mu / 2 - self._offset
        self._top = self._top_of(mean)
        return self._top + self._mu / 2

    def _top_of(self, mean: float) -> float:
        return self._offset + 2 * self._mu * (math.floor((mean - self._offset) / (2 * self._mu)) + 1)


class FollowQueue:
    """Aims at the recent arrival rate, plus what would clear the backlog in `window_frames`, up to a headroom.

    Without the headroom a long queue asks for more than the network has, nothing settles and the queue grows further.
    It starts at epsilon / 2. It doubles while the link meets its target yet drains slowly, and falls back on a miss.
    """

    _REVIEWS_PER_WINDOW = 5
    _MET_SHARE = 0.9
    _SLOW_DRAIN_WINDOWS = 4
    # Asking for too much unsettles the neighbours too, so every upset makes the next try wait four times as long.
    _FIRST_PAUSE_REVIEWS, _LONGEST_PAUSE_REVIEWS = 5, 320

    def __init__(self, epsilon: float, window_frames: int) -> None:
        self._least = self._headroom = epsilon / 2
        self._window = window_frames
        self._recent = self._target = self._carried = 0.0
        self._frames = self._judged = self._met = 0
        self._pause_reviews = self._calm_reviews = 0

    def next_target(self, arrived: float, backlog: float, carried: float) -> float:
        self._frames += 1
        self._recent += (arrived - self._recent) / min(self._frames, self._window)
        wanted = backlog / self._window
        if not math.isnan(carried):
            self._judged += 1
            self._met += reaches(carried, self._target)
            self._carried += carried
        if self._judged * self._REVIEWS_PER_WINDOW >= self._window:
            self._review(wanted, self._met / self._judged, self._carried / self._judged)
            self._judged, self._met, self._carried = 0, 0, 0.0
        self._target = self._recent + min(wanted, self._headroom)
        return self._target

    def _review(self, wanted: float, met_share: float, carried: float) -> None:
        if met_share < self._MET_SHARE:
            if self._calm_reviews or not self._pause_reviews:
                pause = max(4 * self._pause_reviews, self._FIRST_PAUSE_REVIEWS)
                self._pause_reviews = min(pause, self._LONGEST_PAUSE_REVIEWS)
            self._headroom, self._calm_reviews = self._least, 0
            return
        self._calm_reviews += 1
        slow = wanted > max(self._headroom, self._SLOW_DRAIN_WINDOWS * (carried - self._recent))
        if self._calm_reviews > self._pause_reviews:
            if wanted <= self._least:
                self._headroom, self._pause_reviews = self._least, 0
            elif slow:
                self._headroom *= 2
