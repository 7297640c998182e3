"""A declared amplifier counts against the cap, judged by what the simulated radio truly sends."""

import math

import pytest
from click.testing import CliRunner

import slotpack
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.testbed.bench.real_radios import check_safe_to_radiate
from slotpack.testbed.cli.main import main

LAB = """
mac.slots = 4
rf = {sample_rate_hz = 1e6, max_power_dbm = -10, power_cap_dbm = -10}
link = [{name = "a", tx = "t1", rx = "r1", target = 1.0}]
radio.t1.faults.tx_level_error_db = 15
channel.gain_db.t1.r1 = -60
"""
DECLARED = "radio.t1.tx_reference_db = 15\n"
CALIBRATED = 'channel.calibration = "cal"\n'


@pytest.fixture
def loudest_dbm(monkeypatch):
    """Gives the highest true power of t1's probe since it was last asked. The probe is at most -6 dBFS."""
    sent, setter = [], SimulatedPluto.set_tx_gain_db

    def spy(device, gain_db):
        setter(device, gain_db)
        if device.index == 0:
            sent.append(10 * math.log10(device.tx_full_scale_mw) - 6)

    def take():
        loudest = max(sent)
        sent.clear()
        return loudest

    monkeypatch.setattr(SimulatedPluto, "set_tx_gain_db", spy)
    return take


def invoke(*words):
    outcome = CliRunner().invoke(main, list(map(str, words)))
    assert outcome.exit_code == 0, outcome.output


@pytest.mark.slow
@pytest.mark.parametrize("declaration", [DECLARED, CALIBRATED])
def test_every_command_stays_at_the_cap(write, tmp_path, loudest_dbm, declaration):
    invoke("calibrate", write(LAB), "--tx-reference", "t1=15", "--out", tmp_path / "cal")
    assert loudest_dbm() == pytest.approx(-10, abs=0.25)
    assert slotpack.load_calibration(tmp_path / "cal").gain_db["t1"]["r1"] == pytest.approx(-60, abs=0.1)
    path = write(LAB + declaration)
    for command, *options in (["calibrate"], ["run"], ["survey"], ["doctor", "--self-test"]):
        invoke(command, path, *options, "--out", tmp_path / command)
        # The self-test also streams, with samples further below full scale and the attenuator higher.
        assert -10.25 < loudest_dbm() < (-4 if command == "doctor" else -9.75), command
    streamed = slotpack.run(path, timing="streamed", frames=20)
    assert streamed.links[0].signal_dbm == pytest.approx(-70, abs=0.3)


@pytest.mark.slow
def test_a_weak_receiver_that_sends_the_beacon_is_not_set_past_the_cap(write, monkeypatch):
    highest_db, setter = {}, SimulatedPluto.set_tx_gain_db

    def spy(device, gain_db):
        setter(device, gain_db)
        highest_db[device.index] = max(gain_db, highest_db.get(device.index, -math.inf))

    monkeypatch.setattr(SimulatedPluto, "set_tx_gain_db", spy)
    text = LAB.replace("radio.t1.faults.tx_level_error_db = 15", "radio.r1.tx_reference_db = -6")
    slotpack.run(write(text + 'channel.gain_db.r1.t1 = -60\nstream.reference = "r1"\n'), timing="streamed", frames=2)
    assert highest_db[1] == highest_db[0]


def test_a_receivers_amplified_burst_draws_a_warning(adi, write, caplog):
    addresses = 'radio.t1.uri = "ip:127.0.0.1:1"\nradio.r1 = {uri = "ip:127.0.0.1:2", tx_reference_db = 30}\n'
    check_safe_to_radiate(slotpack.load_scenario(write(LAB + addresses + "channel.gain_db.r1.t1 = -30\n")))
    assert "burst of radio 'r1' could reach 't1'" in caplog.text


def test_a_calibration_follows_an_amplifier_declared_later(write, tmp_path, caplog):
    assert slotpack.calibrate(write(LAB), out=tmp_path / "cal").gain_db["t1"]["r1"] == pytest.approx(-45, abs=0.1)
    scenario = slotpack.load_scenario(write(LAB + DECLARED + CALIBRATED))
    assert scenario.network.calibration.gain_db["t1"]["r1"] == pytest.approx(-60, abs=0.1)
    assert "its gains are shifted" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("declared_by", ["agent", "controller"])
def test_an_agents_cap_counts_the_amplifier_whoever_declares_it(remote_lab, write, declared_by):
    lab = remote_lab(slotpack.load_scenario(write(LAB + (DECLARED if declared_by == "agent" else ""))))
    text = lab.scenario.path.read_text().replace(
        "_dbm = -10", "_dbm = -5" if declared_by == "controller" else "_dbm = -10"
    )
    if declared_by == "controller":
        text = text.replace("[radio.t1]", "[radio.t1]\ntx_reference_db = 15")
    lab.scenario.path.write_text(text)
    for timing in ("stepped", "streamed"):
        with pytest.raises(slotpack.RadioError, match="amplifier's 15 dB, is above its agent's cap of -10"):
            slotpack.run(lab.scenario.path, backend="pluto", frames=2, timing=timing)
