import numpy as np
import pytest

import slotpack

from .tone_lab import CHAIN_BOUNDARY, CHAIN_DB, cross_levels, document, load

PAIR_DB = [[20, 3], [9, 20]]


def traffic(rate):
    return {"traffic": {"rate": rate, "size": rate / 4}}


def prices_heard(scenario, frames=3, **choices):
    """By frame and link, when every receiver sends half of Pmax."""
    heard = []

    class Listener(slotpack.TonePolicy):
        @staticmethod
        def tone(link, tuning, memory):
            return np.full(link.power.size, 0.5)

        @staticmethod
        def step(link, tuning, memory, rng):
            heard.append(link.price[0])
            return np.ones(link.power.size)

    slotpack.run(scenario, backend="ideal", policy=Listener, frames=frames, **choices)
    return np.reshape(heard, (frames, -1))


def test_a_price_is_the_sum_of_the_other_tones_over_the_forward_gains(write):
    assert prices_heard(load(write, document(CHAIN_DB)))[-1] == pytest.approx(cross_levels(CHAIN_DB).sum(axis=1) / 2)


def test_a_reverse_gain_that_is_given_is_used(write):
    content = document(PAIR_DB)
    content["channel"]["gain_db"]["r1"] = {"t0": -50}
    assert prices_heard(load(write, content))[-1] == pytest.approx([100 / 2, 10**0.9 / 2])


def test_the_receiver_of_a_stopped_link_sends_no_tone(write):
    scenario = load(write, document(PAIR_DB))
    control = slotpack.LinkControl(scenario)
    control.stop("l1")
    assert not prices_heard(scenario, control=control).any()


def test_a_tone_above_pmax_is_refused(write):
    class Shouter(slotpack.TonePolicy):
        tone = step = staticmethod(lambda link, *_: np.full(link.power.size, 1.5))

    with pytest.raises(slotpack.InputError, match=r"Shouter\.tone: expected 4 powers from 0 to 1"):
        slotpack.run(load(write, document(PAIR_DB)), backend="ideal", policy=Shouter)


def test_fixed_targets_are_met_through_virtual_queues(three_links):
    result = slotpack.run(three_links, backend="ideal", policy="price-tone", frames=600)
    assert result.met and "price tones" in result.extra_knowledge


@pytest.mark.slow
def test_the_chain_carries_nine_tenths_of_its_boundary(write):
    rate = 0.9 * CHAIN_BOUNDARY
    result = slotpack.run(load(write, document(CHAIN_DB, [traffic(rate)] * 4, 16)), backend="ideal", frames=1500)
    assert all(link.queue.mean_backlog < 30 * rate for link in result.links)


@pytest.mark.slow
def test_the_others_keep_up_beside_a_link_offered_twice_what_it_can_carry(write):
    demands = [traffic(0.7 * CHAIN_BOUNDARY)] * 4
    demands[1] = traffic(2 * np.log2(101))
    result = slotpack.run(load(write, document(CHAIN_DB, demands, 16)), backend="ideal", frames=1000)
    assert [link.queue.kept_up for link in result.links] == [True, False, True, True]
    assert result.links[1].queue.served_rate > 0.7 * CHAIN_BOUNDARY


@pytest.mark.slow
def test_the_chain_keeps_up_when_feedback_is_ten_frames_late(write):
    rate = 0.85 * CHAIN_BOUNDARY
    scenario = load(write, document(CHAIN_DB, [traffic(rate)] * 4, 16, ideal={"late_frames": 10}))
    result = slotpack.run(scenario, backend="ideal", frames=800)
    assert all(link.queue.mean_backlog < 20 * rate for link in result.links)
