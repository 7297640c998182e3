"""A calibration in a room that moves, against the channel's true mean."""

import numpy as np
import pytest

import slotpack
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.testbed.bench.backends import open_bench

ROOM = """
mac = {slots = 1, policy = "ipp"}
rf = {frequency_hz = 2.437e9, sample_rate_hz = 1e6}
link = [{name = "a", tx = "t1", rx = "r1", target = 3.0}]
channel.gain_db.t1.r1 = -45
"""
BUSY = ROOM + "channel.fading = {deviation_db = 3, coherence_s = 0.5}\n"


def test_fading_is_flagged_and_not_taken_for_a_bent_attenuator(write, tmp_path):
    found = slotpack.calibrate(write(BUSY), out=tmp_path / "cal")
    pair, curve = found.rounds["t1"].pairs["r1"], found.rounds["t1"].curve
    assert pair.low_db < -45 < pair.high_db and "moving" in pair.flags
    assert curve and all("moving" in point.flags for point in curve)
    assert "the channel moved" in slotpack.load_calibration(tmp_path / "cal").warnings[0]
    scenario = slotpack.load_scenario(write(BUSY + 'channel.calibration = "cal"'))
    with open_bench(scenario, "sim", np.random.default_rng(0)) as bench:
        recorded, true_mw = [], []
        for share in (1.0, 0.3, 0.05, 0.002):
            recorded.append(bench.air.play(np.array([[share]])).power[0, 0])
            true_mw.append(bench.radios[0].device.tx_full_scale_mw)
    assert recorded == pytest.approx(np.array(true_mw) / true_mw[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fading",
    [
        "deviation_db = 3, coherence_s = 0.02",
        "deviation_db = 3, coherence_s = 10",
        "rician_k_db = 6, speed_m_per_s = 0.33",
    ],
)
def test_intervals_cover_the_mean_gain_or_are_flagged(write, fading):
    path = write(ROOM + f"channel.fading = {{{fading}}}")
    pairs = [slotpack.calibrate(path, seed=seed).rounds["t1"].pairs["r1"] for seed in range(3)]
    assert all("moving" in pair.flags or pair.low_db <= -45 <= pair.high_db for pair in pairs)


def test_a_change_on_a_path_that_no_curve_uses_is_seen(write):
    text = ROOM + 'channel.gain_db.r1.t1 = -60\nchannel.change = [{tx = "r1", rx = "t1", gain_db = -61, at_s = 2.5}]'
    found = slotpack.calibrate(write(text))
    pair = found.rounds["r1"].pairs["t1"]
    assert found.movement_db == pytest.approx(2**-0.5, abs=0.05) and pair.low_db < -61 < -60 < pair.high_db


def test_someone_who_passes_during_the_curve_is_seen(write, monkeypatch):
    read_at_s = slotpack.calibrate(write(ROOM)).rounds["t1"].pairs["r1"].time_s
    exact = SimulatedPluto.tx_full_scale_mw.fget

    def shadowed(device):
        return exact(device) * (0.5 if device.index == 0 and 0.1 < device._medium.time_s - read_at_s < 0.3 else 1)

    monkeypatch.setattr(SimulatedPluto, "tx_full_scale_mw", property(shadowed))
    found = slotpack.calibrate(write(ROOM))
    assert found.gain_db["t1"]["r1"] == pytest.approx(-45, abs=0.1)
    assert "moving" in found.rounds["t1"].curve[0].flags


@pytest.mark.slow
def test_foreign_bursts_in_a_still_room_are_not_movement(write):
    bursts = 'channel.interferer = [{kind = "bursts", power_dbm = -55, burst_s = 0.002, interval_s = 0.05}]'
    for seed in range(3):
        assert slotpack.calibrate(write(ROOM + bursts), seed=seed).movement_db == 0
