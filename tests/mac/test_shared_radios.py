"""The rules of a radio that has several links."""

import numpy as np
import pytest
from numba import njit

from slotpack.mac.rates import SHANNON
from slotpack.mac.shared_radios import count_takers, new_shared_radios, note_gains, refuse_claims, take_turns


def radios_of(tx, rx, aware=True, leak=0.0):
    return new_shared_radios(tx, rx, aware, np.full(len(tx), float(leak)))


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_link_that_asks_for_a_slot_gets_an_equal_share_of_it(compiled):
    rule, rng = njit(lambda *given: take_turns(*given)) if compiled else take_turns, np.random.default_rng(0)
    for _ in range(20):
        tx = rng.integers(3, size=6)
        radios, asked = radios_of(tx.tolist(), range(3, 9)), rng.random((6, 5)) * (rng.random((6, 5)) < 0.6)
        sent = np.repeat(asked[None], 60, axis=0)  # a multiple of any number of rivals
        for frame, power in enumerate(sent):
            rule(radios, frame, power)
        asking = np.equal.outer(tx, tx).astype(int) @ (asked > 0)
        assert np.all(np.equal.outer(tx, tx).astype(int) @ (sent > 0) == (asking > 0))
        np.testing.assert_allclose(sent.mean(axis=0), asked / np.maximum(asking, 1))


def taken_for(link, radios, gain):
    """Link k uses slot k."""
    note_gains(radios, np.array(gain, float))
    power, takers = np.eye(len(gain)), np.empty(len(gain))
    count_takers(radios, link, power, power, np.ones(len(gain)), SHANNON, takers)
    return np.flatnonzero(takers).tolist()


def test_a_link_sees_as_taken_what_its_two_radios_cannot_do_beside_it():
    tx, rx, gain = [0, 0, 1, 2, 4], [1, 2, 0, 0, 5], [1000] * 5  # two downlinks, two uplinks and a stranger
    assert taken_for(0, radios_of(tx, rx, leak=1000), gain) == [1, 2, 3]
    assert taken_for(2, radios_of(tx, rx, leak=1000), gain) == [0, 1, 3]
    assert taken_for(4, radios_of(tx, rx, leak=1000), gain) == []
    assert taken_for(0, radios_of(tx, rx, leak=10), gain) == [1]  # it can hear while it sends
    assert taken_for(2, radios_of(tx, rx, leak=0), [0.1] * 5) == []  # faint uplinks hardly disturb each other
    assert taken_for(0, radios_of(tx, rx, aware=False, leak=1000), gain) == [1]


def test_only_a_starved_link_contests_a_taken_slot_and_only_one_more():
    takers, held, rng = np.array([0.0, 1, 1, 2, 1]), np.array([0.0, 1, 0, 0, 0]), np.random.default_rng(0)
    asked = np.ones((301, 5))
    refuse_claims(takers, held, asked[0], False, rng)
    assert asked[0].tolist() == [1, 1, 0, 0, 0]
    for row in asked[1:]:
        refuse_claims(takers, held, row, True, rng)
    assert np.all(asked[1:].sum(axis=1) == 3)
    np.testing.assert_allclose(asked[1:].mean(axis=0), [1, 1, 1 / 3, 1 / 3, 1 / 3], atol=0.08)
