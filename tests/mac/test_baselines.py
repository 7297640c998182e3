"""Max-weight against brute force, and CSMA against its stationary law."""

from itertools import product

import numpy as np
import pytest

from slotpack import LinkView, Tuning
from slotpack.mac.controller import learn_gains, new_controller, plan_frame
from slotpack.mac.deciding import Deciders, Heard
from slotpack.mac.policies.baselines import AdaptiveCsma
from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.mac.rates import SHANNON
from slotpack.mac.shared_radios import new_shared_radios


def heard(snr, power):
    return 1 + snr.T @ power - snr.diagonal()[:, None] * power


def rates(snr, on):
    links = range(len(on))
    return np.array(
        [np.log2(1 + on[i] * snr[i, i] / (1 + sum(on[j] * snr[j, i] for j in links if j != i))) for i in links]
    )


def max_weight(links, slots):
    memory, power = MaxWeight.initial_memory(links, slots)[None], np.zeros((links, slots))
    radios = new_shared_radios(range(len(power)), range(len(power), 2 * len(power)), False, np.zeros(len(power)))
    return new_controller(Deciders(None, SHANNON, memory, [None], power, None, radios), MaxWeight, None, 1.0)


def play(central, snr, backlog, allowed):
    """The feedback is that of radios, which tell no gains."""

    def schedule(_, view, __, memory, params, rng, out):
        out[:] = MaxWeight.schedule(view, memory, rng, params)

    plan_frame(central, schedule, np.zeros(len(snr)), backlog, allowed, None)
    power, valid = central.deciders.power.copy(), np.ones(len(snr), bool)
    levels = snr.diagonal(), heard(snr, power), 0 * power
    learn_gains(central, Heard(power, *levels, valid, None, None, 0 * backlog, 0, None, np.empty((0, 0))))
    return power


@pytest.mark.parametrize("seed", range(20))
def test_max_weight_picks_the_heaviest_schedule_in_every_slot(seed):
    rng = np.random.default_rng(seed)
    links, slots = int(rng.integers(1, 6)), int(rng.integers(1, 5))
    snr, backlog = 10 ** rng.uniform(-1, 2, (links, links)), rng.exponential(3, links) * (rng.random(links) < 0.8)
    scheduler, allowed = max_weight(links, slots), rng.random(links) < 0.85
    for _ in range(links + 1):  # the first frames measure the gains
        power = play(scheduler, snr, backlog, allowed)
    for on in power.T:
        best = max(backlog @ rates(snr, allowed * np.array(other)) for other in product((0, 1), repeat=links))
        assert backlog @ rates(snr, on) == pytest.approx(best)
        assert not on[(backlog == 0) | ~allowed].any()
        backlog = np.maximum(backlog - rates(snr, on) / slots, 0)


def test_max_weight_measures_again_when_two_links_start_to_interfere():
    scheduler, backlog, allowed = max_weight(2, 2), np.full(2, 100.0), np.ones(2, bool)
    for snr, senders in ((100 * np.eye(2), 2), (np.full((2, 2), 100.0), 1)):
        for _ in range(110):
            power = play(scheduler, snr, backlog, allowed)
        assert power.sum(axis=0).tolist() == [senders] * 2


def csma_airtime(targets, exponents=None):
    """Three links in a row, of which the middle one conflicts with both others."""
    snr, rng = np.array([[15.0, 99, 0], [99, 15, 99], [0, 99, 15]]), np.random.default_rng(0)
    power, memory, airtime, ticks = np.zeros((3, 8)), np.zeros((3, 1)), np.zeros(3), 6000
    for link in rng.integers(3, size=ticks):
        view = LinkView(targets[link], power[link], 15.0, heard(snr, power)[link], np.zeros(8), SHANNON)
        if exponents:  # a target equal to the present rate leaves the exponent where it is
            memory[link], view = exponents[link], view._replace(target=max(4 * power[link].mean(), 1e-9))
        power[link] = AdaptiveCsma.step(view, Tuning(0, 0, np.nan), memory[link], rng)
        assert not (power[1] * (power[0] + power[2])).any()
        airtime += power.mean(axis=1) / ticks
    return airtime


def test_csma_with_fixed_odds_has_the_product_form():
    # Odds 2, 3 and 1 weigh the states none, {0}, {1}, {2} and {0, 2} as 1, 2, 3, 1 and 2.
    assert csma_airtime([1] * 3, np.log([2, 3, 1]).tolist()) == pytest.approx(np.array([4, 3, 3]) / 9, abs=0.03)


def test_csma_adapts_to_targets_at_nine_tenths_of_the_boundary():
    shares = 0.9 * np.array([0.6, 0.4, 0.6])
    assert csma_airtime(4 * shares) == pytest.approx(shares, abs=0.015)
