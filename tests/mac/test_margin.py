from collections import deque

import numpy as np
import pytest
from scipy import signal, stats

from slotpack.mac.deciding import Heard
from slotpack.mac.interface import LinkView
from slotpack.mac.margin import RUNG_SLACK_DB, RungMargins
from slotpack.mac.policy_margin import learn_margins, new_margins, wary_view
from slotpack.mac.rates import RateTable

THRESHOLDS_DB = np.arange(0.0, 24, 2)
TABLE = RateTable(10 ** (THRESHOLDS_DB / 10), np.log2(1 + 10 ** (THRESHOLDS_DB / 10)))
ONE, YES, NO = np.ones((1, 1)), np.ones((1, 1), bool), np.zeros((1, 1), bool)


def chosen_rungs(gain_db, interference_db, foreign, lead_frames):
    margins, rungs = RungMargins(1, 1, lead_frames, TABLE), deque()
    margins.restart(10 ** (gain_db[:1] / 10))
    for frame, (own_db, other_db) in enumerate(zip(gain_db, interference_db, strict=True)):
        while len(rungs) <= frame + lead_frames:
            rungs.append(margins.choose(ONE)[0, 0])
        margins.observe(ONE[0] * 10 ** (own_db / 10), ONE * 10 ** (other_db / 10), YES[0], YES, YES & foreign[frame])
    return np.array(rungs)[: gain_db.size]


def carried(rungs, sinr_db):
    return np.mean(TABLE.rates[rungs] * ((rungs >= 0) & (sinr_db + RUNG_SLACK_DB >= THRESHOLDS_DB[rungs])))


@pytest.mark.parametrize("pole", [0.8, 0.97])
def test_rungs_carry_nearly_as_much_as_if_the_fading_law_were_known(pole):
    frames, ahead, deviation_db = 3000, 5, 2.5
    noise = np.random.default_rng(0).standard_normal(frames)
    fade_db = signal.lfilter([deviation_db * np.sqrt(1 - pole**2)], [1, -pole], noise)
    sinr_db, seen_db = 14 + fade_db, np.roll(fade_db, ahead)[:, None]
    spread_db = deviation_db * np.sqrt(1 - pole ** (2 * ahead))
    chances = stats.norm.sf(THRESHOLDS_DB - RUNG_SLACK_DB, 14 + pole**ahead * seen_db, spread_db)
    best = carried(np.argmax(TABLE.rates * chances, axis=1), sinr_db)
    last_seen = carried(np.searchsorted(THRESHOLDS_DB, 14 + seen_db[:, 0] + RUNG_SLACK_DB) - 1, sinr_db)
    ours = carried(chosen_rungs(sinr_db, np.zeros(frames), np.zeros(frames, bool), ahead - 1), sinr_db)
    assert ours > 0.95 * best and ours > 1.1 * last_seen


def test_a_burst_does_not_lower_later_rungs_but_a_neighbour_does():
    foreign = np.arange(100) % 10 == 5
    interference_db = np.where(foreign, 30.0, np.where(np.arange(100) >= 60, 10.0, 0.0))
    rungs = chosen_rungs(np.full(100, 20.0), interference_db, foreign, 2)
    assert set(rungs[:63]) == {10} and set(rungs[63:]) == {5}


def view_after(added_levels, usual=1.0):
    """What a link with an SNR of 20 dB sees, after frames in which foreign signals added these to its slots."""
    slots = added_levels.shape[1]
    margins, every_slot, clear = new_margins(slots, ["auto"]), np.ones((1, slots)), np.zeros((1, slots))
    for added in (clear, *added_levels[:, None]):
        levels = 100 * ONE[0], usual + added, clear
        heard = Heard(every_slot, *levels, YES[0], every_slot > 0, added > 0, ONE[0], 0, ONE[0], ONE)
        learn_margins(margins, heard, TABLE)
    return wary_view(margins, 0, LinkView(1.0, every_slot[0], 100.0, usual + added[0], clear[0], TABLE))


@pytest.mark.parametrize(("neighbour", "spare"), [(30.0, 1.0), (5.0, 1.2)], ids=["loud", "faint"])
def test_a_policy_is_asked_for_what_loud_bursts_will_cost_it_and_more_if_neighbours_are_faint(neighbour, spare):
    usual = np.array([neighbour, *np.ones(7)])
    view = view_after(1e3 * (np.random.default_rng(0).random((600, 8)) < 0.1), usual)
    assert (view.target, view.gain) == (pytest.approx(spare / 0.9, rel=0.03), 100) and not view.fades
    assert view.interference == pytest.approx(usual, rel=1e-3)


def test_where_bursts_are_barely_flagged_a_link_allows_for_those_that_are_not():
    rng = np.random.default_rng(0)
    added = rng.uniform(4, 15, (600, 8)) * (rng.random((600, 8)) < 0.15)
    assert view_after(added).interference.min() == pytest.approx(5, rel=0.05)
    assert view_after(1e3 * added).interference == pytest.approx(1)


def test_frequent_weak_bursts_count_as_noise_even_three_in_a_row():
    rng = np.random.default_rng(0)
    added = rng.uniform(3, 9, (300, 4)) * (rng.random((300, 4)) < 0.5)
    added[-3:, 0] = 4, 8, 1e4
    view = view_after(added)
    assert view.interference == pytest.approx(10, rel=0.3) and view.target < 1.1


def test_a_foreign_signal_that_keeps_its_level_is_interference():
    view = view_after(np.tile([50.0, 0, 0, 0], (200, 1)))
    assert view.interference == pytest.approx([51, 1, 1, 1]) and view.target < 1.01
