"""Arrivals, queues and target rules against theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotpack.mac.traffic.arrivals import Process, new_arrivals, next_arrival
from slotpack.mac.traffic.queues import MOST_BATCHES, FluidQueue, new_queues
from slotpack.mac.traffic.targets import new_rule, next_target


def take(process, seed=0, frames=40_000):
    arrivals, rng = new_arrivals([process]), np.random.default_rng(seed)
    return np.array([next_arrival(arrivals, 0, rng) for _ in range(frames)])


def new_queue():
    return FluidQueue(new_queues(1), 0)


def test_bernoulli_and_poisson_have_their_means_and_variances():
    coin, counts = take(Process("bernoulli", 0.3, 0.5)), take(Process("poisson", 0.3, 0.5))
    assert set(coin) == {0, 0.5}
    assert (coin.mean(), coin.var()) == pytest.approx((0.3, 0.5**2 * 0.6 * 0.4), rel=0.02)
    assert (counts.mean(), counts.var()) == pytest.approx((0.3, 0.3 * 0.5), rel=0.03)


def test_bursts_have_their_length_and_duty():
    amounts = take(Process("bursty", 0.3, 0.01, 5, 0.25))
    on = amounts > 0
    assert (amounts.mean(), on.mean()) == pytest.approx((0.3, 0.25), rel=0.06)
    assert on.sum() / (np.diff(on * 1) == 1).sum() == pytest.approx(5, rel=0.06)


def test_a_trace_loops_and_follows_changes_of_rate():
    process = Process("trace", 2, trace=np.array([1.0, 0, 5]), changes={7: 0, 4: 4})
    assert take(process, frames=8).tolist() == [1, 0, 5, 1, 0, 10, 2, 0]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=30))
def test_the_queue_agrees_with_one_kept_unit_by_unit(frames):
    queue, units = new_queue(), []
    for now, (arrived, capacity) in enumerate(frames):
        queue.add(arrived / 10, now)
        service = queue.serve(capacity / 10, now)
        units += [now] * arrived
        left, units = units[:capacity], units[capacity:]
        delay = now - np.mean(left) if left else now - units[0] if units else 0
        assert (*service, queue.backlog) == pytest.approx((len(left) / 10, delay, len(units) / 10))
        assert (queue.backlog == 0) == (not units)


def test_a_queue_longer_than_its_ring_keeps_its_amounts_and_nearly_its_times():
    queue, frames, waits = new_queue(), 6 * MOST_BATCHES, []
    for now in range(frames):  # a third is served, so what leaves at time t came at t / 3
        queue.add(3.0, now)
        service = queue.serve(1.0, now)
        waits.append(service.delay_s)
        assert service.amount == pytest.approx(1)
    assert queue.backlog == pytest.approx(2 * frames)
    exact = np.arange(frames) - np.arange(frames) // 3
    assert np.all(np.abs(waits - exact) <= 1e-3 * exact + 1e-9)
    assert queue.serve(3.0 * frames, frames).amount == pytest.approx(2 * frames) and queue.backlog == 0


def test_poisson_packets_wait_as_in_the_slotted_md1_queue():
    queue, waited, load = new_queue(), 0.0, 0.6
    amounts = take(Process("poisson", load), seed=1)
    for now, amount in enumerate(amounts):
        queue.add(amount, now)
        waited += np.prod(queue.serve(1.0, now))
    assert waited / amounts.sum() == pytest.approx(load / (2 * (1 - load)), rel=0.06)


def test_a_known_rate_adds_half_of_epsilon_until_nothing_is_left():
    rule = new_rule("known", epsilon=0.1)
    assert [next_target(rule, rate, 0, backlog, 0) for rate, backlog in ((0.3, 0), (0, 4), (0, 0))] == pytest.approx(
        [0.35, 0.05, 0]
    )


@pytest.mark.parametrize(("mean", "k"), [(0, 1), (0.3, 2), (0.5, 3), (1.1, 5)])
def test_an_estimate_gives_the_papers_target(mean, k):
    rule, mu = new_rule("estimated", epsilon=1.0), 1 / 8
    assert [next_target(rule, 0, mean, 0, 0) for _ in range(3)] == [(4 * k + 1) * mu / 2] * 3


@pytest.mark.parametrize("rate", [0.5, 0.5625, 0.6], ids=["boundary of e", "boundary of f", "inside both"])
def test_an_estimated_target_comes_to_rest_even_on_a_boundary(rate):
    crossings = 0
    for seed in range(5):
        amounts = take(Process("bernoulli", rate), seed, 8000)
        rule = new_rule("estimated", epsilon=1.0)
        late = np.array([next_target(rule, 0, amount, 0, 0) for amount in amounts.tolist()])[2000:]
        # The mean can stay long on one side of a boundary, so the one last switch can come at any time.
        assert np.count_nonzero(np.diff(late)) <= 1
        assert rate < late.min() and late.max() < rate + 1 / 2
        means = amounts.cumsum() / np.arange(1, 8001)
        crossings += np.count_nonzero(np.diff(means[2000:] < rate))
    assert crossings > 10  # each would move the target of a rule with one partition


def test_a_long_queue_asks_for_more_only_while_it_is_given_what_it_asks():
    def targets(carry):
        rule, asked = new_rule("queue", 0, 0.04, 100), [0.0]
        for _ in range(400):
            asked.append(next_target(rule, 0, 0.3, 50, carry(asked[-1])))
        return asked

    assert targets(lambda target: target)[-1] == pytest.approx(0.3 + 8 * 0.02)  # clears 50 in under four windows
    assert max(targets(lambda target: 0.1)) == pytest.approx(0.3 + 0.02)
    assert next_target(new_rule("queue", 0, 0.04, 100), 0, 0.3, 1, np.nan) == pytest.approx(0.3 + 1 / 100)
