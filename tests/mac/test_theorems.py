"""The paper's theorems on small seeded networks, against brute force."""

from itertools import permutations, product

import numpy as np
import pytest

from slotpack.mac.clocks import ROUND_ROBIN, UNIFORM
from slotpack.mac.engine import MISSED, Rules, settle
from slotpack.mac.interface import LinkView, Tuning
from slotpack.mac.packing import binary_power_packing, power_packing
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.mac.rates import SHANNON


def rates(gain, power):
    links = range(len(gain))
    heard = [1 + sum(gain[j, i] * power[j] for j in links if j != i) for i in links]
    return np.array([np.log2(1 + gain[i, i] * power[i] / heard[i]).mean() for i in links])


def allocations(links, slots):
    return np.array(list(product((0.0, 1.0), repeat=links * slots))).reshape(-1, links, slots)


def play(policy, gain, targets, slots, rng, clock=UNIFORM):
    def decide(_, *arguments):
        return POLICIES[policy].step(*arguments)

    memory, rules = np.zeros((len(gain), 1)), Rules(slots, 20_000, clock, True)
    return settle(decide, gain, targets, memory, Tuning(0.4, 0.4, 0.01), SHANNON, rules, rng, rng, np.zeros(1))


def test_bpp_takes_the_fewest_slots_that_reach_the_target():
    rng, choices = np.random.default_rng(0), allocations(1, 5)[:, 0]
    for _ in range(200):
        heard, target = rng.uniform(1, 20, 5), rng.uniform(0.05, 1.5)
        enough = choices[np.log2(1 + 10 * choices / heard).mean(axis=1) >= target]
        power = binary_power_packing(target, 10.0, heard, SHANNON)
        assert power.sum() == min(enough.sum(axis=1), default=0)
        assert not len(enough) or power.tolist() in enough.tolist()


def test_bpp_does_not_maximise_the_utility_as_printed():
    # The printed cost, the sum of p g / I, favours the loudest slot that is enough; BPP takes the quietest.
    heard = np.array([1.0, 2.0])
    power, other = binary_power_packing(0.5, 10.0, heard, SHANNON), np.array([0.0, 1.0])
    assert np.log2(1 + 10 * other / heard).mean() >= 0.5 and (other / heard).sum() < (power / heard).sum()


def test_pp_is_the_best_response_in_air_time_but_not_in_the_printed_utility():
    # Air time counts a slot by the share of its full-power rate that it carries.
    rng, grid = np.random.default_rng(3), np.array(list(product(np.linspace(0, 1, 21), repeat=3)))
    cheaper_as_printed = 0
    for _ in range(100):
        heard, target = rng.uniform(1, 20, 3), rng.uniform(0.05, 1.5)
        enough = grid[np.log2(1 + 10 * grid / heard).mean(axis=1) >= target]
        power = power_packing(target, 10.0, heard, SHANNON)
        if not len(enough):
            assert not power.any()
            continue
        ours, theirs = (np.log2(1 + 10 * p / heard) / np.log2(1 + 10 / heard) for p in (power, enough))
        assert np.log2(1 + 10 * power / heard).mean() == pytest.approx(target)
        assert ours.sum() <= theirs.sum(axis=1).min() + 1e-9
        assert np.count_nonzero(power) == np.count_nonzero(enough, axis=1).min()
        cheaper_as_printed += (enough / heard).sum(axis=1).min() < (power / heard).sum() - 1e-9
    assert cheaper_as_printed > 50  # spreading the power over more slots costs less


def is_repulsive(power):
    """In some order of the slots the links fill the frame from opposite ends, each with one part-filled slot."""
    falling = (power[:, order] * [[1], [-1]] for order in map(list, permutations(range(power.shape[1]))))
    return np.all(np.count_nonzero(power % 1, axis=1) <= 1) and any(np.all(np.diff(row) <= 0) for row in falling)


def test_ipp_takes_two_links_to_a_repulsive_allocation_with_exactly_their_targets():
    rng, slots = np.random.default_rng(4), 4
    assert not is_repulsive(np.array([[1.0, 0, 0], [1, 0, 0]]))
    for _ in range(150):
        gain = 10 ** rng.uniform(-1, 1.5, (2, 2))
        filled = np.clip(rng.uniform(0, slots, (2, 1)) - np.arange(slots), 0, 1)
        targets = rates(gain, np.array([filled[0], filled[1, ::-1]]))
        power = rng.random((2, slots)) * rng.integers(2)
        for _ in range(2000):
            before = power.copy()
            for link in [*rng.integers(2, size=2), 0, 1]:
                heard = 1 + gain[1 - link, link] * power[1 - link]
                view = LinkView(targets[link], power[link], gain[link, link], heard, np.zeros(slots), SHANNON)
                power[link] = POLICIES["ipp"].step(view, Tuning(0, 0, 0), np.zeros(1), rng)
            if np.abs(power - before).max() < 1e-12:
                break
        assert rates(gain, power) == pytest.approx(targets, rel=1e-7) and is_repulsive(power)


def test_two_links_reach_any_binary_target_and_come_to_rest_apart():
    rng = np.random.default_rng(1)
    for _ in range(100):
        gain = 10 ** rng.uniform(-1, 2, (2, 2))
        targets = rates(gain, rng.random((2, 5)) < 0.5)
        updates, power = play("ibpp", gain, targets, 5, rng, ROUND_ROBIN)
        assert updates != MISSED and np.all(rates(gain, power) >= targets * (1 - 1e-9))
        for link in (0, 1) * 10:
            heard = 1 + gain[1 - link, link] * power[1 - link]
            power[link] = binary_power_packing(targets[link], gain[link, link], heard, SHANNON)
        assert np.all(rates(gain, power) >= targets * (1 - 1e-9))
        assert is_repulsive(power)


def a1_holds(gain, targets, slots):
    def unmet(power):
        return rates(gain, power) < targets * (1 - 1e-9)

    for power in allocations(len(gain), slots):
        before = unmet(power)
        if before.any() and not before.all():
            alone = (np.where((np.arange(len(gain)) == link)[:, None], 1.0, power) for link in np.flatnonzero(before))
            rescued = any(not unmet(raised)[link] for raised, link in zip(alone, np.flatnonzero(before), strict=True))
            after = unmet(np.where(before[:, None], 1.0, power))
            if not (rescued or (np.all(after >= before) and after.sum() > before.sum())):
                return False
    return True


@pytest.mark.parametrize("policy", ["ipb-pp", "it-ipb-pp"])
def test_perturbed_policies_reach_feasible_targets_under_a1_and_a2(policy):
    rng, checked = np.random.default_rng(2), 0
    for _ in range(120):
        gain = 10 ** rng.uniform(-0.5, 1.5, (3, 3))  # every gain is above delta, which is A2
        targets = 0.95 * rates(gain, rng.random((3, 2)) < 0.6)
        if policy == "it-ipb-pp" or a1_holds(gain, targets, 2):
            updates, power = play(policy, gain, targets, 2, rng)
            assert updates != MISSED and np.all(rates(gain, power) >= targets)
            checked += 1
    assert checked >= 10
