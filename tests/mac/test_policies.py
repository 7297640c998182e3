from functools import cache

import numpy as np
import pytest
from numba import njit

from slotpack import LinkView, Tuning
from slotpack.mac.clocks import NOBODY, new_turns, next_turn, start_turns
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.mac.rates import SHANNON

THREE_LINK_CROSS_GAIN = np.array([[0, 1, 60], [1, 0, 60], [0.5, 0.5, 0]])
THREE_LINK_TARGETS = np.array([0.386075, 0.386075, 0.33])


@cache
def compiled_step(policy):
    return njit(POLICIES[policy].step)


@njit
def updates_to_converge(step, tuning, runs, rng, cross_gain, targets, table):
    updates = np.full(runs, 10_000)
    for run in range(runs):
        power, memory = (rng.random((3, 3)) < 0.5) * 1.0, np.zeros((3, 1))
        for update in range(10_000):
            heard = cross_gain.T @ power + 1
            if np.all(np.log2(1 + power / heard).sum(axis=1) / 3 >= targets):
                updates[run] = update
                break
            i = rng.integers(0, 3)
            view = LinkView(targets[i], power[i].copy(), 1.0, heard[i], np.zeros(3), table)
            power[i] = step(view, tuning, memory[i], rng)
    return updates


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "alpha", "missed", "mean"),
    [
        ("it-ipb-pp", 0.4, 0, 271),
        ("it-ipb-pp", 0.1, 0.072, 3308),
        ("ipb-pp", 0.4, 0.955, 9548),
        ("ibpp", 0, 0.981, 9810),
    ],
)
def test_three_links_agree_with_a_separate_implementation(policy, alpha, missed, mean):
    runs, tuning = 400, Tuning(float(alpha), float(alpha), 0.01)
    rng = np.random.default_rng(1)
    step = compiled_step(policy)
    updates = updates_to_converge(step, tuning, runs, rng, THREE_LINK_CROSS_GAIN, THREE_LINK_TARGETS, SHANNON)
    assert np.mean(updates == 10_000) == pytest.approx(missed, abs=3 * np.sqrt(missed * (1 - missed) / runs))
    assert updates.mean() == pytest.approx(mean, abs=3 * updates.std() / np.sqrt(runs))


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
def test_compiled_and_plain_steps_decide_alike(policy):
    def decisions(step):
        rng, memory, power = np.random.default_rng(3), POLICIES[policy].initial_memory(0, 2, 6), np.zeros(6)
        for _ in range(200):
            view = LinkView(0.6, power, 3.0, rng.uniform(1, 4, 6), np.full(6, 0.02), SHANNON)
            power = step(view, Tuning(0.3, 0.3, np.nan), memory, rng)
            yield power

    np.testing.assert_allclose(list(decisions(compiled_step(policy))), list(decisions(POLICIES[policy].step)))


def test_clocks():
    def ticks(kind):
        turns, rng, frames = new_turns(kind, False, 3), np.random.default_rng(0), []
        for frame in range(9000):
            start_turns(turns, frame, 0, rng)
            frames.append(list(iter(lambda: next_turn(turns, [True] * 3, [False] * 3), NOBODY)))
        return frames

    assert ticks("round-robin")[:4] == [[0], [1], [2], [0]]
    assert np.bincount(np.ravel(ticks("uniform"))) == pytest.approx([3000] * 3, rel=0.05)
    counts = [len(frame) for frame in ticks("poisson")]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((1, 1), rel=0.06)
