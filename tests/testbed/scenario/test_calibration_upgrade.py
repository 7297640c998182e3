"""A calibration of version 1 keeps giving right levels, although real Plutos then sent 6 dB less."""

import json

import numpy as np
import pytest

import slotpack
from slotpack.testbed.bench.backends import open_bench

LINKS = """
link = [{name="a", tx="t1", rx="r1", target=1}, {name="b", tx="t2", rx="r2", target=1}]
mac.slots = 1
channel.gain_db = {t1 = {r1 = -50}, t2 = {r2 = -55}}
"""
TODAY = LINKS + "radio.t2.faults.tx_level_error_db = 2\n"
# The same boards behind the filter that halved their amplitude.
THEN = LINKS + "radio.t1.faults.tx_level_error_db = -6.02\nradio.t2.faults.tx_level_error_db = -4.02\n"


@pytest.fixture(scope="module")
def version_1(tmp_path_factory):
    """t2 was checked with a power meter, and t1 was not."""
    path = tmp_path_factory.mktemp("then") / "lab.toml"
    path.write_text(THEN)
    document = slotpack.calibrate(path, tx_reference_db={"t2": -4.02}).model_dump(mode="json")
    for key in ("simulated", "warnings", "movement_db"):
        del document[key]
    for radio in document["radios"].values():
        del radio["kind"], radio["model"], radio["firmware"]
        radio["serial"] = None
    return document | {"version": 1, "backend": "pluto"}


def test_a_hardware_calibration_gives_true_gains_and_powers(version_1, write, caplog):
    path = write(json.dumps(version_1), "old.json")
    scenario = slotpack.load_scenario(write(TODAY + 'channel.calibration = "old.json"'))
    calibration = scenario.network.calibration
    assert [calibration.gain_db["t1"]["r1"], calibration.gain_db["t2"]["r2"]] == pytest.approx([-50, -55], abs=0.05)
    assert calibration.radios["t2"].tx_reference_db == pytest.approx(2, abs=0.01)
    assert not calibration.simulated and calibration.movement_db is None
    with open_bench(scenario, "sim", np.random.default_rng(0)) as bench:
        assert 10 * np.log10(bench.air.play(np.ones((2, 1))).signal_mw) == pytest.approx([-70, -75], abs=0.1)
    assert "6 dB below nominal" in caplog.text and json.loads(path.read_text()) == version_1
    assert slotpack.load_calibration(write(calibration.model_dump_json(), "again.json")) == calibration


@pytest.mark.parametrize(
    ("change", "serial", "kind"),
    [
        ({"backend": "sim"}, None, "simulated"),
        ({}, "virtual0001", "virtual"),
        ({"sample_rate_hz": 25e6}, "a1", "hardware"),
    ],
)
def test_a_calibration_that_had_no_loss_is_unchanged(version_1, write, caplog, change, serial, kind):
    radios = {name: radio | {"serial": serial} for name, radio in version_1["radios"].items()}
    calibration = slotpack.load_calibration(write(json.dumps(version_1 | change | {"radios": radios}), "old.json"))
    assert calibration.model_dump(mode="json")["rounds"] == version_1["rounds"]
    assert calibration.radios["t2"].tx_reference_db == -4.02 and calibration.radios["t1"].kind == kind
    assert calibration.simulated == (kind != "hardware") and not caplog.text
