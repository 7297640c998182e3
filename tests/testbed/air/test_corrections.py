"""A run that starts from a calibration, against the simulator's truth."""

import json

import numpy as np
import pytest

import slotpack
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.testbed.bench.backends import open_bench

LINKS = """
link = [{name="a", tx="t1", rx="r1", target=1}, {name="b", tx="t2", rx="r2", target=1}]
mac.slots = 2
radio.t1.faults = {oscillator_ppm = 24, tx_level_error_db = -3}
radio.t2.faults = {oscillator_ppm = -20, tx_level_error_db = 2}
radio.r1.faults = {oscillator_ppm = -9, rx_level_error_db = 2.5}
radio.r2.faults = {oscillator_ppm = 5, rx_level_error_db = -4}
"""
LAB = LINKS + "channel.gain_db = {t1 = {r1 = -50, r2 = -62}, t2 = {r1 = -58, r2 = -55}}\n"
USE = 'channel.calibration = "cal"\n'
REFERENCES = {"reference_db": {"r1": -2.5, "r2": 4}, "tx_reference_db": {"t1": -3, "t2": 2}}
LEVEL_MW = 10 ** (np.array([[-70, -82], [-78, -75]]) / 10)
POWER = np.array([[1, 0.3], [0.1, 1]])


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "lab.toml"
    path.write_text(LAB)
    return slotpack.calibrate(path, **REFERENCES).model_dump_json()


@pytest.fixture
def calibrated(measured, write, tmp_path):
    (tmp_path / "cal").mkdir()
    write(measured, "cal/calibration.json")
    return lambda text: slotpack.load_scenario(write(text))


def start(scenario, backend="sim"):
    """The time that the set-up took, the worst level error in dB, and the spread of the carriers in Hz."""
    with open_bench(scenario, backend, np.random.default_rng(1)) as bench:
        took_s, frame = bench.time_s(), bench.air.play(POWER)
        devices = [radio.device for radio in bench.radios] if backend == "sim" else []
    true_mw = [LEVEL_MW.diagonal(), [1e-9] * 2, *(1e-9 + LEVEL_MW[[1, 0], [0, 1]] * frame.power[::-1].T)]
    error_db = 10 * np.log10(np.array([frame.signal_mw, frame.noise_mw, *frame.interference_mw.T]) / true_mw)
    return took_s, np.abs(error_db).max(), np.ptp([device.true_tx_frequency_hz for device in devices] or [0])


def test_a_calibration_makes_levels_true_carriers_equal_and_the_start_short(calibrated, caplog):
    cold_s, cold_error_db, cold_spread_hz = start(calibrated(LAB))
    assert cold_error_db > 3 and cold_spread_hz > 40e3
    twin = LINKS.split("radio.")[0] + USE
    for text in (LAB + USE, twin):
        took_s, error_db, spread_hz = start(calibrated(text))
        assert took_s < 0.65 * cold_s and error_db < 0.3 and spread_hz < 91.5  # 0.1 ppm
    assert not caplog.text


@pytest.mark.parametrize(("ppm", "restarts"), [(21, False), (-25, True)])
def test_a_wrong_carrier_hint_costs_only_time(calibrated, caplog, ppm, restarts):
    assert start(calibrated(LAB.replace("ppm = 24", f"ppm = {ppm}") + USE))[1] < 0.3
    assert ("starting again untuned" in caplog.text) == restarts


@pytest.mark.parametrize("gain_db", [-15, -80])
def test_a_wrong_level_hint_is_ranged_afresh_and_reported(calibrated, caplog, gain_db):
    link = slotpack.run(calibrated(LAB.replace("-50", str(gain_db)) + USE), frames=2).links[0]
    assert link.signal_dbm == pytest.approx(gain_db - 20, abs=0.3) and not any(link.clipped)
    assert "link 'a' is over 1 dB from its calibrated gain" in caplog.text


def test_a_bent_attenuator_is_straightened(write, tmp_path, monkeypatch):
    exact = SimulatedPluto.tx_full_scale_mw.fget

    def bent(device):  # each decibel below Pmax is really 0.85 dB
        return exact(device) * 10 ** (0.015 * max(0, -24.25 - device.tx_gain_db))

    monkeypatch.setattr(SimulatedPluto, "tx_full_scale_mw", property(bent))
    text = LAB.replace("tx_level_error_db = -3", "tx_level_error_db = 0").replace("_db = 2}", "_db = 0}")
    slotpack.calibrate(write(text), out=tmp_path / "cal")
    errors_db = []
    for scenario in (text, text + USE):
        with open_bench(slotpack.load_scenario(write(scenario)), "sim", np.random.default_rng(0)) as bench:
            full, low = (bench.air.play(np.array([[share], [0]])).power[0, 0] for share in (1.0, 0.03))
            low_mw = bench.radios[0].device.tx_full_scale_mw
            bench.air.play(np.array([[1.0], [0]]))
            errors_db.append(10 * np.log10(low_mw / bench.radios[0].device.tx_full_scale_mw / low))
        assert full == 1 and 0.03 <= low < 0.032
    assert errors_db[0] > 2 and abs(errors_db[1]) < 0.1


def test_a_correction_past_the_transmitters_range_is_refused(calibrated):
    with pytest.raises(slotpack.InputError, match=r"radio 't1' must be set to 6\.0 dBm"):
        slotpack.run(calibrated(LAB + USE + "rf.max_power_dbm = 3"))


def test_the_record_can_hold_the_gains(calibrated):
    kept = json.loads(json.dumps(calibrated(LAB + USE).network.recorded_calibration()))["calibration"]
    assert kept["gain_db"]["t2"]["r1"] == pytest.approx(-58, abs=0.1)
    assert kept["radios"]["r2"]["noise_dbm"] == pytest.approx(-90, abs=0.1)


def test_plutos_and_agents_are_corrected_and_their_serials_checked(calibrated, remote_lab, write, caplog):
    lab = remote_lab(calibrated(LAB + USE))
    assert start(lab.scenario, "pluto")[1] < 0.3 and "untuned" not in caplog.text
    assert np.ptp([server.device.true_tx_frequency_hz for server in lab.servers.values()]) < 200
    for name in ("r1", "r2"):  # behind the agent, and local
        document = lab.scenario.network.calibration.model_dump(mode="json")
        document["radios"][name]["serial"] = "another"
        write(json.dumps(document), "cal/calibration.json")
        with pytest.raises(slotpack.InputError, match=f"'{name}' had serial 'another'.*connected has 'virtual"):
            slotpack.run(lab.scenario.path, backend="pluto", frames=1)
