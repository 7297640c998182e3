"""Arrivals, queues and target rules against theory."""

from itertools import islice, repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotpack.mac.traffic import arrivals
from slotpack.mac.traffic.queues import FifoQueue
from slotpack.mac.traffic.targets import EstimatedRate, FollowQueue, KnownRate


def take(process, frames=40_000):
    return np.array(list(islice(process, frames)))


def test_bernoulli_and_poisson_have_their_means_and_variances():
    rng = np.random.default_rng(0)
    coin, counts = take(arrivals.bernoulli(repeat(0.3), 0.5, rng)), take(arrivals.poisson(repeat(0.3), 0.5, rng))
    assert set(coin) == {0, 0.5}
    assert (coin.mean(), coin.var()) == pytest.approx((0.3, 0.5**2 * 0.6 * 0.4), rel=0.02)
    assert (counts.mean(), counts.var()) == pytest.approx((0.3, 0.3 * 0.5), rel=0.03)


def test_bursts_have_their_length_and_duty():
    amounts = take(arrivals.bursty(repeat(0.3), 0.01, 5, 0.25, np.random.default_rng(0)))
    on = amounts > 0
    assert (amounts.mean(), on.mean()) == pytest.approx((0.3, 0.25), rel=0.06)
    assert on.sum() / (np.diff(on * 1) == 1).sum() == pytest.approx(5, rel=0.06)


def test_a_trace_loops_and_follows_changes_of_rate():
    rates = arrivals.rates_by_frame(2, {4: 4, 7: 0})
    assert take(arrivals.replayed(rates, np.array([1.0, 0, 5])), 8).tolist() == [1, 0, 5, 1, 0, 10, 2, 0]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=30))
def test_the_queue_agrees_with_one_kept_unit_by_unit(frames):
    queue, units = FifoQueue(), []
    for now, (arrived, capacity) in enumerate(frames):
        queue.add(arrived / 10, now)
        service = queue.serve(capacity / 10, now)
        units += [now] * arrived
        left, units = units[:capacity], units[capacity:]
        delay = now - np.mean(left) if left else now - units[0] if units else 0
        assert (*service, queue.backlog) == pytest.approx((len(left) / 10, delay, len(units) / 10))
        assert (queue.backlog == 0) == (not units)


def test_poisson_packets_wait_as_in_the_slotted_md1_queue():
    queue, waited, load = FifoQueue(), 0.0, 0.6
    amounts = take(arrivals.poisson(repeat(load), 1.0, np.random.default_rng(1)))
    for now, amount in enumerate(amounts):
        queue.add(amount, now)
        waited += np.prod(queue.serve(1.0, now))
    assert waited / amounts.sum() == pytest.approx(load / (2 * (1 - load)), rel=0.06)


def test_a_known_rate_adds_half_of_epsilon_until_nothing_is_left():
    rule = KnownRate(iter([0.3, 0, 0]), 0.1)
    assert [rule.next_target(0, backlog, 0) for backlog in (0, 4, 0)] == pytest.approx([0.35, 0.05, 0])


@pytest.mark.parametrize(("mean", "k"), [(0, 1), (0.3, 2), (0.5, 3), (1.1, 5)])
def test_an_estimate_gives_the_papers_target(mean, k):
    rule, mu = EstimatedRate(1.0), 1 / 8
    assert [rule.next_target(mean, 0, 0) for _ in range(3)] == [(4 * k + 1) * mu / 2] * 3


@pytest.mark.parametrize("rate", [0.5, 0.5625, 0.6], ids=["boundary of e", "boundary of f", "inside both"])
def test_an_estimated_target_comes_to_rest_even_on_a_boundary(rate):
    crossings = 0
    for seed in range(5):
        amounts = take(arrivals.bernoulli(repeat(rate), 1.0, np.random.default_rng(seed)), 8000)
        rule = EstimatedRate(1.0)
        late = np.array([rule.next_target(amount, 0, 0) for amount in amounts.tolist()])[2000:]
        # The mean can stay long on one side of a boundary, so the one last switch can come at any time.
        assert np.count_nonzero(np.diff(late)) <= 1
        assert rate < late.min() and late.max() < rate + 1 / 2
        means = amounts.cumsum() / np.arange(1, 8001)
        crossings += np.count_nonzero(np.diff(means[2000:] < rate))
    assert crossings > 10  # each would move the target of a rule with one partition


def test_a_long_queue_asks_for_more_only_while_it_is_given_what_it_asks():
    def targets(carry):
        rule, asked = FollowQueue(0.04, 100), [0.0]
        for _ in range(400):
            asked.append(rule.next_target(0.3, 50, carry(asked[-1])))
        return asked

    assert targets(lambda target: target)[-1] == pytest.approx(0.3 + 8 * 0.02)  # clears 50 in under four windows
    assert max(targets(lambda target: 0.1)) == pytest.approx(0.3 + 0.02)
    assert FollowQueue(0.04, 100).next_target(0.3, 1, np.nan) == pytest.approx(0.3 + 1 / 100)
