"""The primitives that have a form of their own under numba, against NumPy."""

import numpy as np
import pytest
from numba import njit

from slotpack import NetworkView, Tuning
from slotpack.mac.listening import listen
from slotpack.mac.logarithms import ROUGH_RATE_ERROR, fill_decibels, rough_shannon_rate
from slotpack.mac.packing import binary_power_packing, cheapest_first
from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.mac.rates import SHANNON, RateTable, carries
from slotpack.testbed.studies.compiling import compiled_calls

LADDER = RateTable(np.array([1.0, 5.0, 100.0]), np.array([1.0, 2.5, 4.0]))


def test_the_compiled_sort_is_numpys_stable_one():
    rng, order = np.random.default_rng(0), njit(lambda cost: cheapest_first(cost))
    for slots in [*range(1, 70), 100, 129, 4096]:
        for cost in (rng.random(slots), rng.choice([1.0, 2.0, 3.0, np.inf], slots), np.ones(slots)):
            assert order(cost).tolist() == np.argsort(cost, kind="stable").tolist()
        assert sorted(order(rng.choice([1.0, 2.0, np.nan], slots))) == list(range(slots))


def test_both_forms_of_listening_give_the_same_bits():
    rng, compiled = np.random.default_rng(0), njit(lambda gain, power, heard: listen(gain, power, heard))
    for links, slots in [(1, 1), (30, 1), (3, 3), (4, 8), (10, 16), (17, 27), (5, 48)]:
        gain, power = 10 ** rng.uniform(-8, 8, links), rng.random((links, slots))
        plain, loops = np.empty(slots), np.empty(slots)
        listen(gain, power, plain)
        compiled(gain, power, loops)
        assert plain.tolist() == loops.tolist() == pytest.approx(1 + gain @ power, rel=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("slots", [8, 4096])
@pytest.mark.parametrize("gain", [1e-14, 1.0, 1e20])
def test_one_logarithm_a_frame_neither_overflows_nor_loses_a_weak_link(gain, slots):
    heard, used = np.random.default_rng(0).uniform(1, 100, slots), slots * 3 // 4
    quietest = 1.0 * (heard <= np.sort(heard)[used - 1])
    rate = np.log1p(quietest * gain / heard).mean() / np.log(2)
    assert carries(rate, quietest, gain, heard, SHANNON)
    assert not carries(rate * (1 + 1e-8), quietest, gain, heard, SHANNON)
    assert binary_power_packing(rate, gain, heard, SHANNON).tolist() == quietest.tolist()
    assert binary_power_packing(rate * (1 + 1e-8), gain, heard, SHANNON).sum() == used + 1


def test_both_forms_of_decibels_give_the_same_bits_and_agree_with_the_library():
    level = np.append(10 ** np.random.default_rng(0).uniform(-30, 30, 5000), [1, 2**0.5, 0.5**0.5, 1e-300])
    plain, loops = np.empty((2, level.size))
    fill_decibels(level, plain)
    njit(lambda level, out: fill_decibels(level, out))(level, loops)
    assert plain.tolist() == loops.tolist() == pytest.approx(10 * np.log10(level), rel=0, abs=1e-12)


def test_a_rough_rate_is_within_half_its_stated_error():
    sinr = np.append(np.logspace(-30, 30, 3000), np.linspace(0, 3, 1000)).astype(np.float32)
    exact = np.log1p(sinr.astype(float)) / np.log(2)
    np.testing.assert_allclose([rough_shannon_rate(value) for value in sinr], exact, rtol=ROUGH_RATE_ERROR / 2)


def heaviest_by_brute_force(snr, weight, table):
    on = np.arange(2**weight.size)[:, None] >> np.arange(weight.size) & 1
    sinr = on * snr.diagonal() / (1 + on @ (snr - np.diag(snr.diagonal())))
    rungs = (sinr[..., None] * (1 + 1e-9) >= table.min_sinr).sum(axis=-1)
    worth = (np.append(0, table.rates)[rungs] if table.rates.size else np.log1p(sinr)) @ weight
    return on[np.argmax(worth >= worth.max() * (1 - 1e-9))].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("table", [SHANNON, LADDER], ids=["Shannon", "ladder"])
def test_compiled_max_weight_finds_the_schedule_that_brute_force_does(table):
    rng, schedule = np.random.default_rng(0), compiled_calls(MaxWeight)[0]
    for links in [*range(1, 12), 14]:
        memory, power, shape = MaxWeight.initial_memory(links, 1), np.empty(links), (links, links)
        usual = 10 ** (rng.uniform(-2, 2, shape) + np.eye(links))
        alike, near_ties = 1 + 9 * np.eye(links), 1 + 1e-7 * rng.random(links)
        for snr in (usual, usual * (rng.random(shape) < 0.5), alike, *(usual * scale for scale in (1e-8, 1e-50, 1e50))):
            some_empty = rng.random((4, links)) * (rng.random((4, links)) < 0.7)
            weights = np.ones(links), near_ties, np.zeros(links), 10 ** rng.uniform(-60, 60, links), *some_empty
            for number, weight in enumerate(weights):
                view = NetworkView(snr, weight, table, 1.0, number == 0)
                schedule(0, view, Tuning(0.0, 0.0, 0.0), memory, np.zeros(1), rng, power)
                assert power.tolist() == heaviest_by_brute_force(snr, weight, table)
