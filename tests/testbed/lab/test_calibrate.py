import json

import numpy as np
import pytest

from slotpack import InputError, load_scenario
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.testbed.lab.calibrate import calibrate
from slotpack.testbed.scenario.calibration_file import load_calibration

PPM = [25, -25, 3.3, -11.7]


def lab(write, gain_db, extra="", names=None, rf=""):
    """Radios paired into links. A gain of -70 dB arrives at the noise level."""
    names = names or [f"n{index}" for index in range(len(gain_db))]
    if not isinstance(gain_db, str):
        rows = [",".join([name, *map(str, row)]) for name, row in zip(names, gain_db, strict=True)]
        gain_db = write("\n".join([",".join(["tx", *names]), *rows]), "gains.csv").name
    pairs = zip(names[::2], names[1::2], strict=True)
    links = ", ".join(f'{{name="l{tx}", tx="{tx}", rx="{rx}", target=0.1}}' for tx, rx in pairs)
    faults = "\n".join(f"radio.{name}.faults.oscillator_ppm = {ppm}" for name, ppm in zip(names, PPM, strict=False))
    text = f"link = [{links}]\nmac.slots = 2\n{rf}\n{faults}\n[channel]\ngain_db = '{gain_db}'\n{extra}"
    return load_scenario(write(text))


def pairs_of(calibration):
    return [pair for heard in calibration.rounds.values() for pair in heard.pairs.values()]


@pytest.mark.parametrize("extra", ["", "multipath = {taps = 3, max_delay_s = 2e-6}"])
def test_gains_noise_oscillators_and_curves_match_the_truth(write, extra):
    truth = np.random.default_rng(1).permutation(np.linspace(-80, -10, 16))
    found = calibrate(lab(write, truth.reshape(4, 4), extra))
    for pair, true_db in zip(pairs_of(found), truth, strict=True):
        assert pair.db == pytest.approx(true_db, abs=0.3 if true_db >= -60 else 1)
        assert ("noise-limited" in pair.flags) == (true_db < -60)
    assert list(found.noise_dbm.values()) == pytest.approx([-90] * 4, abs=0.1)
    assert [one.oscillator_ppm for one in found.radios.values()] == pytest.approx(np.array(PPM) - PPM[0], abs=0.1)
    for heard in found.rounds.values():
        assert [point.db for point in heard.curve[:4]] == pytest.approx([-3, -6, -10, -20], abs=0.3)
        assert heard.leakage.db is None and heard.leakage.high_db < -20


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_claim(write):
    truth = np.random.default_rng(2).uniform(-80, -10, 196)
    found = calibrate(lab(write, truth.reshape(14, 14), rf="radio.n1.faults.oscillator_drift_ppm_per_s = 0.05"))
    assert [one.oscillator_ppm for one in found.radios.values()][:4] == pytest.approx(np.array(PPM) - PPM[0], abs=0.1)
    pairs = pairs_of(found)
    assert 0.90 <= np.mean([pair.low_db <= db <= pair.high_db for pair, db in zip(pairs, truth, strict=True)]) <= 0.99


def test_a_cable_is_not_overdriven_and_an_unheard_pair_is_a_bound(write, monkeypatch):
    sent, setter = [], SimulatedPluto.set_tx_gain_db

    def spy(device, gain_db):
        setter(device, gain_db)
        if device.index == 0:
            sent.append(10 * np.log10(device.tx_full_scale_mw) - 6)

    monkeypatch.setattr(SimulatedPluto, "set_tx_gain_db", spy)
    found = calibrate(lab(write, [[-50, 0], [-130, -50]], rf="rf.max_power_dbm = 4"))
    assert -12 < max(sent) <= -10
    assert found.gain_db["n0"]["n1"] == pytest.approx(0, abs=0.3)
    unheard = found.rounds["n1"].pairs["n0"]
    assert unheard.db is None and -130 < unheard.high_db < -100 and unheard.flags == ["unheard"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["iq/usrp_wifi_11n.sigmf-meta", "iq/pluto_ble.sigmf-meta", "noise/meyer-heavy.txt"])
def test_foreign_traffic_is_survived_or_flagged(write, shared_data, source):
    kind = 'kind="sigmf", power_dbm=-70' if source.startswith("iq") else 'kind="trace"'
    truth = np.linspace(-80, -10, 16)
    found = calibrate(lab(write, truth.reshape(4, 4), f"interferer = [{{{kind}, file='{shared_data / source}'}}]"))
    for pair, true_db in zip(pairs_of(found), truth, strict=True):
        assert pair.flags or abs(pair.db - true_db) <= 1
        assert pair.db is not None or pair.high_db > true_db
    assert sum(not pair.flags for pair in pairs_of(found)) >= 6


def test_a_measured_matrix_is_found_again(write, shared_data):
    path = shared_data / "gains" / "basement_ch0_matrix.csv"
    truth = np.genfromtxt(path, delimiter=",")[1:7, 1:7]
    np.fill_diagonal(truth, -50)
    found = calibrate(lab(write, str(path), names=list("123456"), rf="rf.max_power_dbm = 0"))
    for pair, true_db in zip(pairs_of(found), truth.ravel(), strict=True):
        assert pair.db == pytest.approx(true_db, abs=0.3 if true_db >= -80 else 1)


def test_an_interrupted_calibration_keeps_its_rounds_and_reference(write, tmp_path):
    def interrupt(name):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(lab(write, [[-50, -40], [-45, -50]]), out=tmp_path, on_round=interrupt, reference_db={"N1": 3})
    kept = load_calibration(tmp_path)
    assert not kept.complete and kept.gain_db == {"n0": pytest.approx({"n0": -50, "n1": -37}, abs=0.1)}
    assert kept.noise_dbm == pytest.approx({"n0": -90, "n1": -87}, abs=0.1)


def test_a_twin_takes_its_own_lab_and_refuses_others(write, tmp_path, caplog):
    text = lab(write, [[-50, -40], [-45, -50]], "noise_dbm = -85", rf='radio.n0.serial = "abc"').path.read_text()
    calibrate(tmp_path / "scenario.toml", out=tmp_path)
    twin = text.split("[channel]")[0] + '[channel]\ncalibration = "calibration.json"'
    network = load_scenario(write(twin)).network
    assert 10 * np.log10(network.gain).ravel() == pytest.approx([-50, -40, -45, -50], abs=0.1)
    assert 10 * np.log10(network.noise_mw) == pytest.approx([-85, -85], abs=0.1)
    for other, reason in (
        (twin.replace("abc", "xyz"), "had serial 'abc'"),
        (twin.replace("n1", "n7"), "does not hold radio 'n7'"),
        ("rf.frequency_hz = 2.4e9\n" + twin, "frequency_hz = 915000000"),
    ):
        with pytest.raises(InputError, match=reason):
            load_scenario(write(other))
    document = json.loads((tmp_path / "calibration.json").read_text())
    write(json.dumps(document | {"measured_at": "2020-01-01T00:00:00Z"}), "calibration.json")
    load_scenario(write(twin))
    assert "days old" in caplog.text
    for change, reason in (
        ({"version": 3}, "version 1 or 2"),
        ({"radios": {}}, "list of radios"),
        ({"format": 1}, "by"),
    ):
        with pytest.raises(InputError, match=reason):
            load_calibration(write(json.dumps(document | change), "bad.json"))
