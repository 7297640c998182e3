from collections import deque

import numpy as np
import pytest
from scipy import signal, stats

from slotpack.mac.interface import LinkView
from slotpack.mac.margin import RUNG_SLACK_DB, PolicyMargins, RungMargins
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


def test_a_policy_is_asked_for_what_bursts_will_cost_it():
    margins, rng = PolicyMargins(1, 8, "auto", TABLE), np.random.default_rng(0)
    for _ in range(600):
        foreign = rng.random((1, 8)) < 0.1
        interference = np.where(foreign, 1e3, 1.0)
        margins.observe(np.array([100.0]), interference, YES[0], np.ones((1, 8), bool), foreign)
    view = margins.view(0, LinkView(1.0, np.ones(8), 100.0, interference[0], np.zeros(8), TABLE))
    assert (view.target, view.gain) == (pytest.approx(1 / 0.9, rel=0.03), 100) and not view.fades
