"""The paper's assumptions A1 (Section 6.1) and A2 (Section 6.2), in the terms of `regions`."""

import time

import numpy as np
from scipy.sparse.csgraph import connected_components

from slotpack.mac.rates import Floats, RateTable
from slotpack.mac.regions.region import (
    ENOUGH,
    MAX_EXACT_LINKS,
    MAX_UNCOMPILED_LINKS,
    Flags,
    all_schedules,
    schedule_rates,
)
from slotpack.mac.regions.tree import Tree


def check_a1(
    snr: Floats, targets: Floats, table: RateTable, slots: int, deadline_s: float
) -> tuple[bool | None, Flags | None]:
    """The verdict and, if A1 fails, an allocation (links, slots) that shows it.

    A1 fails exactly when some links send in every slot and miss their targets while all the others meet theirs.
    """
    if len(targets) > MAX_EXACT_LINKS:
        return None, None
    schedules = all_schedules(len(targets))
    rates = schedule_rates(snr, schedules, table)
    shares = np.where(targets > 0, rates / np.where(targets > 0, targets, 1), 1.0)
    # A set of links has its schedule's row number as a code, so | joins two sets and & intersects them.
    codes, links = np.arange(len(schedules)), np.arange(len(targets))
    # A stuck link must miss in the loudest air; any other must manage beside the stuck ones alone.
    manages = shares[codes[:, None] | (1 << links), links] >= ENOUGH
    candidates = codes[np.where(schedules, shares[-1] < ENOUGH, manages).all(axis=1)]
    open_codes = sorted(set(candidates) - {0, codes[-1]}, key=lambda code: -int(code).bit_count())
    turns = 1
    while open_codes:  # one hard case must not hide an easy counterexample
        undecided = []
        for code in open_codes:
            stuck, usable = schedules[code], np.flatnonzero(codes & code == code)
            # Staying below a target is covering what the link's best slot would have carried beyond it.
            top = shares[usable].max(axis=0)
            need = slots * np.where(stuck, top - ENOUGH + 1e-12, ENOUGH + 1e-12)
            tree = Tree(np.where(stuck, top - shares[usable], shares[usable]), slots, len(links) > MAX_UNCOMPILED_LINKS)
            found = tree.search(need, deadline_s, turns)
            if not isinstance(found, bool):
                return False, schedules[usable[found]].T
            if found and time.monotonic() > deadline_s:
                return None, None
            if found:
                undecided.append(code)
        open_codes, turns = undecided, 8 * turns
    return True, None


def a2_limit(snr: Floats, slots: int) -> tuple[float, float]:
    """Bounds on the value below which `delta` satisfies A2. They are equal up to `MAX_EXACT_LINKS` links."""
    cross = snr.copy()
    np.fill_diagonal(cross, 0.0)
    if len(snr) == 1:
        return np.inf, np.inf
    if len(snr) <= MAX_EXACT_LINKS:
        groups = all_schedules(len(snr))[1:-1]
        heard_outside = np.where(groups, 0.0, groups @ cross)
        limit = slots * float(heard_outside.max(axis=1).min())
        return limit, limit
    # If pairs of some strength connect every link to every other, each group is heard at least that strongly.
    levels = np.unique(cross)
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high + 1) // 2
        connected = connected_components(cross >= levels[middle], connection="strong")[0] == 1
        low, high = (middle, high) if connected else (low, middle - 1)
    quietest = min(cross.max(axis=1).min(), cross.sum(axis=0).min()) if levels[low] else 0.0
    return slots * float(levels[low]), slots * float(quietest)
