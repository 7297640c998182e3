import numpy as np
import pytest

from . import stepped_cases as cases


@pytest.mark.parametrize(("before_db", "after_db"), [(35, 55), (55, 35), (75, 55)])
def test_a_receiver_ranges_again_after_a_jump(before_db, after_db):
    assert cases.frames_to_recover(0, before_db, after_db) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("burst_s", [0.0005, 0.02])
def test_a_burst_is_foreign_and_costs_only_its_slots(burst_s):
    flagged, clear_right, signal_miss_db = cases.under_bursts(0, 25, burst_s)
    assert flagged.size > 10 and flagged.mean() > 0.9 and clear_right.all() and signal_miss_db.max() < 1


@pytest.mark.slow
def test_interference_is_right_up_to_35_db_and_a_bound_beyond():
    assert cases.at_high_sinr(10, 35)[0].max() < 0.5  # its oscillators are 48 ppm apart
    assert all(cases.at_high_sinr(0, sinr_db)[1].all() for sinr_db in (37, 55))


def test_readings_follow_rician_fading():
    signal_miss_db, miss_db, flagged = cases.while_walking(0, 30, 15, k_db=0)
    assert max(signal_miss_db.max(), np.quantile(miss_db, 0.99)) < 1 and not flagged.any()
