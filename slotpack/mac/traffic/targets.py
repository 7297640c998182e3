"""Rules that turn a link's own traffic into its target rate. None learns anything about another link."""

import math
from typing import Any

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import reaches

RULES = ("fixed", "known", "estimated", "queue")
_FIXED, _KNOWN, _ESTIMATED, _QUEUE = range(len(RULES))
_NUMBERS = ("epsilon", "target", "total", "offset", "top", "recent", "headroom", "carried")
_COUNTS = ("kind", "window_frames", "frames", "judged", "met", "pause_reviews", "calm_reviews")
RULE = np.dtype([(name, np.float64) for name in _NUMBERS] + [(name, np.int64) for name in _COUNTS])
Rule = Any  # one record of RULE

_REVIEWS_PER_WINDOW = 5
_MET_SHARE = 0.9
_SLOW_DRAIN_WINDOWS = 4
# Asking for too much unsettles the neighbours too, so every upset makes the next try wait four times as long.
_FIRST_PAUSE_REVIEWS, _LONGEST_PAUSE_REVIEWS = 5, 320


def new_rule(name: str, target: float = 0.0, epsilon: float = 0.0, window_frames: int = 1) -> Rule:
    """Only the fixed rule reads `target`."""
    rule = np.zeros(1, RULE)[0]
    rule["kind"], rule["target"] = RULES.index(name), target if name == "fixed" else 0.0
    rule["epsilon"], rule["headroom"], rule["window_frames"] = epsilon, epsilon / 2, window_frames
    return rule


@jitable
def next_target(rule: Rule, rate: float, arrived: float, backlog: float, carried: float) -> float:
    """Called once a frame, with the true mean `rate`, the arrivals, the backlog they join, and the last frame's rate.

    `carried` is NaN if that frame measured nothing, or the link was silent by choice.
    """
    kind = rule["kind"]
    rule["frames"] += 1
    if kind == _KNOWN:  # a link whose traffic has ended still has its queue to empty
        rule["target"] = rule["epsilon"] / 2 if rate == 0 and backlog > 0 else known_target(rate, rule["epsilon"])
    elif kind == _ESTIMATED:
        rule["target"] = _estimated_target(rule, arrived)
    elif kind == _QUEUE:
        rule["target"] = _queue_target(rule, arrived, backlog, carried)
    return float(rule["target"])


@jitable
def known_target(rate: float, epsilon: float) -> float:
    """The paper's rule for a known arrival rate (Section 7.1)."""
    return rate + epsilon / 2 if rate > 0 else 0.0


@jitable
def _estimated_target(rule: Rule, arrived: float) -> float:
    """The paper's rule (Section 7.2): aim mu / 2 above the interval, 2 mu wide, that holds the mean arrivals so far.

    As in its appendix, each time the mean leaves its interval the rule moves to the other of two partitions, mu / 2
    apart. A rate on a boundary of one is inside an interval of the other, so the target still comes to rest.
    """
    rule["total"] += arrived
    mu, mean = rule["epsilon"] / 8, rule["total"] / rule["frames"]
    if rule["frames"] > 1 and _top_of_interval(mean, rule["offset"], mu) != rule["top"]:
        rule["offset"] = mu / 2 - rule["offset"]
    rule["top"] = _top_of_interval(mean, rule["offset"], mu)
    return float(rule["top"] + mu / 2)


@jitable
def _top_of_interval(mean: float, offset: float, mu: float) -> float:
    return offset + 2 * mu * (math.floor((mean - offset) / (2 * mu)) + 1)


@jitable
def _queue_target(rule: Rule, arrived: float, backlog: float, carried: float) -> float:
    """The recent arrival rate, plus what would clear the backlog in `window_frames`, up to a headroom.

    Without the headroom a long queue asks for more than the network has, nothing settles and the queue grows further.
    It starts at epsilon / 2. It doubles while the link meets its target yet drains slowly, and falls back on a miss.
    """
    rule["recent"] += (arrived - rule["recent"]) / min(rule["frames"], rule["window_frames"])
    wanted = backlog / rule["window_frames"]
    if not math.isnan(carried):
        rule["judged"] += 1
        rule["met"] += reaches(carried, rule["target"])
        rule["carried"] += carried
    if rule["judged"] * _REVIEWS_PER_WINDOW >= rule["window_frames"]:
        _review(rule, wanted, rule["met"] / rule["judged"], rule["carried"] / rule["judged"])
        rule["judged"], rule["met"], rule["carried"] = 0, 0, 0.0
    return float(rule["recent"] + min(wanted, rule["headroom"]))


@jitable
def _review(rule: Rule, wanted: float, met_share: float, carried: float) -> None:
    least = rule["epsilon"] / 2
    if met_share < _MET_SHARE:
        if rule["calm_reviews"] > 0 or rule["pause_reviews"] == 0:
            pause = max(4 * rule["pause_reviews"], _FIRST_PAUSE_REVIEWS)
            rule["pause_reviews"] = min(pause, _LONGEST_PAUSE_REVIEWS)
        rule["headroom"], rule["calm_reviews"] = least, 0
        return
    rule["calm_reviews"] += 1
    slow = wanted > max(rule["headroom"], _SLOW_DRAIN_WINDOWS * (carried - rule["recent"]))
    if rule["calm_reviews"] > rule["pause_reviews"]:
        if wanted <= least:
            rule["headroom"], rule["pause_reviews"] = least, 0
        elif slow:
            rule["headroom"] *= 2
