import math

import numpy as np
import pytest

from slotpack import ToneView, Tuning
from slotpack.mac.policies.price_tone import PriceTone, PriceToneParams
from slotpack.mac.rates import SHANNON, RateTable

TUNING, PARAMS = Tuning(0, 0, 0), PriceToneParams(reconsider=1)
WEIGHT = PARAMS.overload_weight  # of a queue that is always full
STEPS = RateTable(np.array([10.0, 100.0]), np.array([1.0, 2.0]))


def decide(view, frames=1):
    memory = PriceTone.initial_memory(0, 1, view.power.size)
    for _ in range(frames):
        tone = PriceTone.tone(view, TUNING, memory, PARAMS)
    return tone, PriceTone.step(view, TUNING, memory, np.random.default_rng(0), PARAMS)


def one_slot(backlog, arrived, interference=1.0, price=0.0, table=SHANNON, gain=1000.0):
    return ToneView(np.ones(1), gain, np.array([interference]), table, backlog, arrived, np.array([price]), 0)


def test_the_tone_is_the_slope_of_the_rate_and_the_power_is_the_best_of_all():
    rng = np.random.default_rng(1)
    power, interference, price = rng.random(50), 10 ** rng.uniform(0, 3, 50), 10 ** rng.uniform(-3, 1, 50)
    tone, chosen = decide(ToneView(power, 200.0, interference, SHANNON, math.inf, 0.0, price, 0))

    def worth(share, level):
        return WEIGHT * np.log1p(200 * share / level)

    assert tone == pytest.approx((worth(power, interference) - worth(power, interference + 1e-5)) / 1e-5, rel=1e-3)
    shares = np.linspace(0, 1, 5001)[:, None]
    assert chosen == pytest.approx(shares[(worth(shares, interference) - shares * price).argmax(axis=0), 0], abs=2e-4)
    assert {0.0, 1.0} < set(chosen)


def test_the_tone_rises_with_delay_and_falls_with_spare_rate_or_overload():
    spare, busy, late, overloaded = (
        decide(one_slot(backlog, arrived, interference=50), 200)[0][0]
        for backlog, arrived in ((1, 1), (5, 5), (100, 5), (1e5, 5))
    )
    assert 10 * spare < busy < late / 10 and overloaded < 2 * busy


def test_a_link_with_nothing_to_send_is_silent_and_an_unheard_one_tries_a_slot():
    assert not np.any(decide(one_slot(0, 0)))
    assert decide(one_slot(1, 1, gain=0.0, price=1e9))[1] == [1]


def test_under_a_modulation_table_power_that_buys_nothing_is_spent_only_by_a_link_that_is_behind():
    assert decide(one_slot(1, 1, table=STEPS, gain=1e5))[1] < 0.01
    assert decide(one_slot(1, 1, interference=500, table=STEPS))[1] == [0]
    assert decide(one_slot(20, 1, interference=500, table=STEPS))[1] == [1]


def test_under_a_modulation_table_a_link_leaves_a_slot_that_shannons_curve_would_share():
    shared = {"interference": 100.0, "price": WEIGHT}
    assert decide(one_slot(math.inf, 0, **shared))[1] == pytest.approx([0.9])
    assert decide(one_slot(math.inf, 0, table=STEPS, **shared))[1] == [0]


def test_with_late_feedback_one_odd_frame_hardly_moves_the_tone_and_a_lasting_change_does():
    def tones(levels):
        memory = PriceTone.initial_memory(0, 1, 1)
        views = (one_slot(math.inf, 0, interference=level)._replace(age_frames=5) for level in levels)
        return [PriceTone.tone(view, TUNING, memory, PARAMS)[0] for view in views]

    fresh = [decide(one_slot(math.inf, 0, interference=level))[0][0] for level in (10, 100)]
    late = tones([10] * 50 + [100] * 150)
    assert [late[0], late[50], late[-1]] == pytest.approx([fresh[0], fresh[0], fresh[1]], rel=0.12)
