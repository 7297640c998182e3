import itertools
import math

import numpy as np
import pytest

from slotpack import load_scenario
from slotpack.mac.rates import RateTable
from slotpack.mac.regions.assumptions import check_a1
from slotpack.testbed.lab.calibrate import calibrate
from slotpack.testbed.lab.survey import survey
from slotpack.testbed.planning.a1_between import check_a1_between
from slotpack.testbed.planning.plan import plan, warn_if_out_of_reach


def lab(power_dbm, target, cross_db=(-72, -75), channel=None):
    gains = f"gain_db = {{t1 = {{r1=-48, r2={cross_db[0]}}}, t2 = {{r1={cross_db[1]}, r2=-48}}}}"
    return f"""
    link = [{{name="a", tx="t1", rx="r1", target={target}}}, {{name="b", tx="t2", rx="r2", target={target}}}]
    mac.slots = 4
    rf.max_power_dbm = {power_dbm}
    [channel]
    {channel or "noise_dbm = -95" + chr(10) + gains}
    """


@pytest.fixture(scope="module")
def faint(tmp_path_factory):
    """Sounded so weakly that both cross pairs are only known to lie below -60 dB."""
    folder = tmp_path_factory.mktemp("faint")
    (folder / "lab.toml").write_text(lab(-45, 1))
    calibrate(folder / "lab.toml", out=folder)
    return folder


@pytest.mark.parametrize(("target", "feasible"), [(2, True), (8, None), (13, False)])
def test_a_plan_holds_for_every_gain_up_to_the_bounds(faint, write, caplog, target, feasible):
    answer = plan(write(lab(-10, target)), calibration=faint)
    assert answer.feasible is feasible and sorted(answer.unheard) == [("t1", "r2"), ("t2", "r1")]
    assert "'t1' to 'r2'" in caplog.text and "Calibrate again" in caplog.text
    for cross_db in ((-72, -75), (-60.1, -60.1), (-150, -150), (-60.1, -150)):
        truth = plan(write(lab(-10, target, cross_db)))
        for verdict in ("feasible", "in_region", "a1", "a2"):
            assert getattr(answer, verdict) in (None, getattr(truth, verdict))
        for span in ("region_scale", "slots_scale", "delta_max"):
            low, high = getattr(answer, span)
            assert 0.99 * low <= getattr(truth, span)[0] <= 1.01 * high  # the measured gains have their own error
        if truth.smallest_slots:
            low, high = answer.smallest_slots_bounds
            assert low <= truth.smallest_slots <= (high or math.inf)


def test_bounds_far_below_the_noise_leave_a_plan_decided(faint, write, caplog):
    answer = plan(write(lab(-45, 0.6)), calibration=faint)
    assert (answer.feasible, answer.smallest_slots, answer.a1, answer.a2, answer.unheard) == (True, 1, True, False, [])
    assert not caplog.text
    assert plan(write(lab(-45, 1.33)), calibration=faint).feasible and "tight" in caplog.text


def test_twins_runs_and_surveys_warn(faint, write, caplog):
    use = f"calibration = '{faint}'"
    load_scenario(write(lab(-10, 8, channel=use)))
    assert "twin leaves them uncoupled" in caplog.text
    beside = load_scenario(write(lab(-10, 8) + use))
    warn_if_out_of_reach(beside)
    assert "may be out of reach" in caplog.text
    survey(beside, {"a": [1, 0, 0, 0]}, frames=1)
    assert "may be too low" in caplog.text


def test_a1_over_a_range_agrees_with_points_inside_it():
    rng, shannon, seen = np.random.default_rng(0), RateTable(np.empty(0), np.empty(0)), set()
    for _ in range(25):
        best = 10 ** rng.uniform(-1, 1.3, (3, 3)) + 30 * np.eye(3)
        headroom, targets = rng.uniform(0, 8, (3, 3)) * np.roll(np.eye(3), 1, axis=1), rng.uniform(0.5, 3, 3)
        verdict = check_a1_between(best + headroom, best, targets, shannon, 2, math.inf)[0]
        seen.add(verdict)
        for shares in itertools.product((0, 0.4, 1), repeat=3) if verdict is not None else ():
            assert check_a1(best + headroom * shares, targets, shannon, 2, math.inf)[0] is verdict
    assert seen == {True, False, None}
