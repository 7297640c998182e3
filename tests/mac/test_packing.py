from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from slotpack import InputError, binary_power_packing, power_packing
from slotpack.mac.rates import SHANNON, RateTable

cases = given(
    st.floats(0.01, 4), st.floats(0.1, 50), st.lists(st.floats(0.5, 20), min_size=1, max_size=6).map(np.array)
)


def rate(power, gain, interference):
    return np.log2(1 + np.asarray(power) * gain / interference).mean()


@cases
def test_bpp_uses_as_few_slots_as_brute_force(target, gain, interference):
    enough = [
        p for p in product((0, 1), repeat=interference.size) if rate(p, gain, interference) >= target * (1 - 1e-9)
    ]
    power = binary_power_packing(target, gain, interference, SHANNON)
    assert power.sum() == min(map(sum, enough), default=0)
    assert not enough or tuple(power) in enough


@cases
def test_pp_meets_the_target_exactly_with_one_partial_slot(target, gain, interference):
    power = power_packing(target, gain, interference, SHANNON)
    if rate(1, gain, interference) < target * (1 - 1e-9):
        assert not power.any()
        return
    assert rate(power, gain, interference) == pytest.approx(target)
    assert np.count_nonzero(power % 1) <= 1
    assert np.all(np.diff(power[np.argsort(interference, kind="stable")]) <= 0)
    # It spends the least air time, counted in shares of each slot's full-power rate.
    full = np.log2(1 + gain / interference)
    least = linprog(np.ones(full.size), A_ub=[-full], b_ub=[-target * full.size * (1 - 1e-9)], bounds=(0, 1)).fun
    assert (np.log2(1 + power * gain / interference) / full).sum() == pytest.approx(least, abs=1e-5)


def test_ties_zero_and_equality():
    assert binary_power_packing(2 / 3, 1.0, np.ones(3), SHANNON).tolist() == [1, 1, 0]
    assert not binary_power_packing(0.0, 1.0, np.ones(3), SHANNON).any()


def test_a_modulation_table_replaces_shannon():
    table = RateTable(np.array([1.0, 4.0, 10.0]), np.array([0.5, 1.0, 2.0]))
    assert power_packing(1.4, 20.0, np.array([2.0, 1.0]), table).tolist() == pytest.approx([0.4, 1])


@pytest.mark.parametrize("packing", [power_packing, binary_power_packing])
@pytest.mark.parametrize(
    ("name", "value"),
    [("target", "1"), ("gain", None), ("gain", np.ones(2)), ("interference", [1, 2]), ("table", None)],
)
def test_an_argument_of_the_wrong_kind_is_named(packing, name, value):
    with pytest.raises(InputError, match=f"{name}: expected"):
        packing(**{"target": 1, "gain": 3, "interference": np.ones(2), "table": SHANNON} | {name: value})
