"""Readings while the oscillators warm up. At 2.45 GHz, 0.2 ppm is one FFT bin, and a probe that far off vanishes."""

import numpy as np
import pytest

import slotpack
from slotpack.testbed.bench.backends import open_bench

SENDS, SILENT = np.array([[1.0]]), np.array([[0.0]])


def warming(write, snr_db, drift_ppm_per_s, extra=""):
    return slotpack.load_scenario(
        write(f"""
        link = [{{name="a", tx="t", rx="r", target=1}}]
        mac.slots = 1
        rf.frequency_hz = 2.45e9
        radio.t.faults = {{oscillator_ppm = 15, oscillator_drift_ppm_per_s = {drift_ppm_per_s / 2}}}
        radio.r.faults = {{oscillator_ppm = -15, oscillator_drift_ppm_per_s = {-drift_ppm_per_s / 2}}}
        channel.gain_db = {{t.r = {snr_db - 70}, r.t = {snr_db - 70}}}
        {extra}
        """)
    )


def errors_db(frames, snr_db):
    levels_mw = [(frame.signal_mw[0], frame.interference_mw[0, 0]) for frame in frames]
    return np.abs(10 * np.log10(levels_mw) + 90 - [snr_db, 0])


@pytest.mark.slow
@pytest.mark.parametrize(("snr_db", "drift_ppm_per_s"), [(25, 2), (0, 2), (-12, 2), (-17, 0.5), (-25, 0.2)])
def test_a_sending_link_follows_its_carrier(write, snr_db, drift_ppm_per_s):
    with open_bench(warming(write, snr_db, drift_ppm_per_s), "sim", np.random.default_rng(0)) as bench:
        frames = [bench.air.play(SENDS) for _ in range(300)]
        assert bench.time_s() * drift_ppm_per_s > 0.4
    assert errors_db(frames, snr_db).max() < 1


@pytest.mark.parametrize("snr_db", [25, -10])
def test_the_first_slot_after_a_silence_is_right(write, snr_db):
    """The silences leave the probe on its main lobe, on a null, on side lobes and beyond the near search."""
    frames = []
    with open_bench(warming(write, snr_db, 2), "sim", np.random.default_rng(0)) as bench:
        for silent_s in (0.02, 0.04, 0.06, 0.08, 0.1, 0.15, 0.25, 0.35, 0.55, 0.75, 1.5):
            until_s = bench.time_s() + silent_s
            while bench.time_s() < until_s:
                bench.air.play(SILENT)
            frames.append(bench.air.play(SENDS))
    assert errors_db(frames, snr_db).max() < 1


@pytest.mark.slow
def test_a_link_that_returns_on_another_carrier_is_found(write):
    changes = 'channel.change = [{tx="t", rx="r", gain_db=-200, at_s=0.3}, {tx="t", rx="r", gain_db=-50, at_s=1.5}]'
    with open_bench(warming(write, 20, 2, changes), "sim", np.random.default_rng(0)) as bench:
        while bench.time_s() < 1.5:
            bench.air.play(SENDS if bench.time_s() < 0.4 else SILENT)
        frames = [bench.air.play(SENDS) for _ in range(22)]
    assert errors_db(frames[-1:], 20).max() < 0.3


@pytest.mark.parametrize("drift_ppm_per_s", [0, 2])
def test_a_calibration_keeps_its_gains_and_flags_the_drift(write, caplog, drift_ppm_per_s):
    found = slotpack.calibrate(warming(write, 35, drift_ppm_per_s, "faults.isolation_db = 200"))
    assert [found.gain_db["t"]["r"], found.gain_db["r"]["t"]] == pytest.approx([-35, -35], abs=0.05)
    assert [point.db for point in found.rounds["t"].curve] == pytest.approx([-3, -6, -10, -20, -30, -40], abs=0.3)
    assert found.radios["r"].oscillator_ppm == pytest.approx(-30, abs=0.3 if drift_ppm_per_s else 0.01)
    assert ("drifting" in found.radios["t"].flags) == ("warm up" in caplog.text) == bool(drift_ppm_per_s)


def test_a_carrier_that_leaks_while_silent_is_measured(write):
    # The tone lies on t's carrier as r hears it, 30 ppm up, and 55 dB below t's probe.
    leak = 'channel.interferer = [{kind="tone", power_dbm=-105, offset_hz=73500, at=["r"]}]\nfaults.isolation_db = 200'
    rounds = slotpack.calibrate(warming(write, 40, 0, leak)).rounds
    assert rounds["t"].carrier_leakage.db == pytest.approx(-55, abs=0.5) and rounds["t"].leakage.db is None
    assert rounds["r"].carrier_leakage.db is None and rounds["r"].carrier_leakage.high_db < -65
