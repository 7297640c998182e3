"""A1 over a range of gains. More interference can make it hold or fail, so the two ends do not settle it."""

import time

import numpy as np

from slotpack.mac.rates import Floats, RateTable
from slotpack.mac.regions.assumptions import check_a1
from slotpack.mac.regions.region import ENOUGH, MAX_EXACT_LINKS, Flags, all_schedules, schedule_rates


def check_a1_between(
    worst: Floats, best: Floats, targets: Floats, table: RateTable, slots: int, deadline_s: float
) -> tuple[bool | None, Flags | None]:
    """As `check_a1`, with a verdict only if it holds for every SNR matrix between the two.

    A link's rate depends on its own column alone. So if a set of links is ever stuck, it is stuck when its columns
    are the worst and the others' are the best.
    """
    if len(targets) > MAX_EXACT_LINKS:
        return None, None

    def always_fails(allocation: Flags) -> bool:
        lowest, highest = (schedule_rates(snr, allocation.T, table).mean(axis=0) for snr in (worst, best))
        stuck = allocation.all(axis=1) & (highest < ENOUGH * targets)
        return bool(stuck.any() and not stuck.all() and (stuck | (lowest >= ENOUGH * targets)).all())

    schedules, links = all_schedules(len(targets)), np.arange(len(targets))
    may_miss = schedule_rates(worst, schedules[-1:], table)[0] < ENOUGH * targets
    joined = np.arange(len(schedules))[:, None] | (1 << links)
    may_manage = schedule_rates(best, schedules, table)[joined, links] >= ENOUGH * targets
    candidates = schedules[1:-1][np.where(schedules, may_miss, may_manage).all(axis=1)[1:-1]]
    verdict: bool | None = True
    for stuck in np.unique(candidates & (worst != best).any(axis=0), axis=0):
        if time.monotonic() > deadline_s:
            return None, None
        holds, example = check_a1(np.where(stuck, worst, best), targets, table, slots, deadline_s)
        if holds:
            continue
        verdict = None
        if example is None or not always_fails(example):
            example = check_a1(np.where(stuck, best, worst), targets, table, slots, deadline_s)[1]
        if example is not None and always_fails(example):
            return False, example
    return verdict, None
