"""The primitives that have a form of their own under numba, against NumPy."""

import numpy as np
import pytest
from numba import njit

from slotpack.mac.listening import listen
from slotpack.mac.packing import binary_power_packing, cheapest_first
from slotpack.mac.rates import SHANNON, carries


def test_the_compiled_sort_is_numpys_stable_one():
    rng, order = np.random.default_rng(0), njit(lambda cost: cheapest_first(cost))
    for slots in [*range(1, 70), 100, 129, 4096]:
        for cost in (rng.random(slots), rng.choice([1.0, 2.0, 3.0, np.inf], slots), np.ones(slots)):
            assert order(cost).tolist() == np.argsort(cost, kind="stable").tolist()
        assert sorted(order(rng.choice([1.0, 2.0, np.nan], slots))) == list(range(slots))


def test_both_forms_of_listening_give_the_same_bits():
    rng, compiled = np.random.default_rng(0), njit(lambda gain, power, heard: listen(gain, power, heard))
    for links, slots in [(1, 1), (30, 1), (3, 3), (10, 16), (17, 27)]:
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
