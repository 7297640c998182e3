import itertools
import math
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from slotpack.mac.rates import SHANNON, RateTable
from slotpack.mac.regions.assumptions import a2_limit, check_a1
from slotpack.mac.regions.region import Region, all_schedules, schedule_rates
from slotpack.mac.regions.tree import Tree


def soon():
    return time.monotonic() + 60


def rates(snr, power):
    links = range(len(snr))
    sinr = [snr[i, i] * power[i] / (1 + sum(snr[j, i] * power[j] for j in links if j != i)) for i in links]
    return np.log2(1 + np.array(sinr)).mean(axis=1)


@pytest.mark.parametrize("seed", range(25))
def test_verdicts_match_a_search_of_every_allocation(seed):
    rng = np.random.default_rng(seed)
    snr, targets, slots = 10 ** rng.uniform(-1, 2, (3, 3)), rng.uniform(0.1, 1.3, 3), 2 + seed % 2
    powers = [np.reshape(bits, (3, slots)) for bits in itertools.product((0, 1), repeat=3 * slots)]
    best = max((rates(snr, power) / targets).min() for power in powers)
    region = Region(snr, targets, SHANNON, soon())
    reach = region.reach(slots, soon())
    assert reach.feasible == (best >= 1)
    assert not reach.feasible or (rates(snr, reach.allocation) >= targets).all()
    low, high = region.slot_scale(slots, soon())
    assert low - 1e-9 <= best <= high + 1e-9 and high - low < 2e-3 * high

    def breaks_a1(power):  # the paper's words, step by step
        missed = rates(snr, power) < targets
        if missed.all() or not missed.any():
            return False
        for link in np.flatnonzero(missed):
            if rates(snr, np.where(np.arange(3)[:, None] == link, 1, power))[link] >= targets[link]:
                return False
        return (rates(snr, np.where(missed[:, None], 1, power)) < targets).sum() == missed.sum()

    holds, counterexample = check_a1(snr, targets, SHANNON, slots, soon())
    assert holds == (not any(map(breaks_a1, powers)))
    assert holds or breaks_a1(counterexample)
    groups = [group for size in (1, 2) for group in itertools.combinations(range(3), size)]
    heard = min(max(sum(snr[i, j] for i in group) for j in range(3) if j not in group) for group in groups)
    assert a2_limit(snr, slots) == pytest.approx((slots * heard,) * 2)


@pytest.mark.slow
@pytest.mark.parametrize("links", [4, 12, 20])
def test_links_that_jam_each_other_take_turns(links):
    snr = np.full((links, links), 1e9)
    np.fill_diagonal(snr, 3.0)
    region = Region(snr, np.full(links, 2 / links), SHANNON, soon())
    assert region.scale_low == pytest.approx(1) and region.scale_high >= 1 - 1e-9
    assert region.reach(links, soon()).feasible
    assert region.reach(3, soon()).feasible is False
    low, high = a2_limit(snr, 1)
    assert low == high == 1e9


def test_a_search_without_time_claims_nothing():
    snr = np.full((20, 20), 1e9)
    np.fill_diagonal(snr, 3.0)
    region = Region(snr, np.full(20, 0.11), SHANNON, -math.inf)
    assert region.contains_targets is None and region.reach(20, -math.inf).feasible is None


@pytest.mark.parametrize("seed", range(6))
def test_longer_frames_match_a_search_of_every_mix(seed):
    rng = np.random.default_rng(seed)
    snr, targets, slots = 10 ** rng.uniform(-1, 2, (3, 3)), rng.uniform(0.1, 1.3, 3), 4 + seed % 3
    mixes = itertools.combinations_with_replacement(itertools.product((0, 1), repeat=3), slots)
    best = max((rates(snr, np.transpose(mix)) / targets).min() for mix in mixes)
    assert Region(snr, targets * best * 1.001, SHANNON, soon()).reach(slots, soon()).feasible is False
    allocation = Region(snr, targets * best, SHANNON, soon()).reach(slots, soon()).allocation
    assert allocation.shape == (3, slots) and (rates(snr, allocation) >= targets * best * (1 - 1e-9)).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    links, slots = 5 + seed % 2, (3, 6, 8, 11)[seed // 2]
    snr = 10 ** rng.uniform(-1.5, 1.5, (links, links)) + np.diag(10 ** rng.uniform(1, 2.5, links))
    table = RateTable(np.array([1.0, 4, 20]), np.array([1.0, 2, 4])) if seed % 3 == 0 else SHANNON
    targets, schedules = rng.uniform(0.5, 1.5, links), all_schedules(links)
    shares, count = schedule_rates(snr, schedules, table) / targets, len(schedules)
    rows = np.block([[shares.T, np.full((links, 1), -slots)], [np.ones((1, count)), np.zeros((1, 1))]])
    limits = LinearConstraint(rows, [0] * links + [slots], [np.inf] * links + [slots])
    options = {"mip_rel_gap": 0}
    best = -milp([0] * count + [-1], integrality=[1] * count + [0], constraints=limits, options=options).fun
    for sending in (None, 1.0 * schedules):
        frame = Tree(shares, slots, True, sending).search(np.full(links, slots * best * 0.99999), soon())
        assert len(frame) == slots and shares[frame].mean(axis=0).min() == pytest.approx(best, rel=2e-5)
        assert Tree(shares, slots, True, sending).search(np.full(links, slots * best * 1.00001), soon()) is False
    low, high = Region(snr, targets, table, soon()).slot_scale(slots, soon())
    assert low - 1e-5 <= best <= high + 1e-5 and high <= 1.001 * low + 1e-8
