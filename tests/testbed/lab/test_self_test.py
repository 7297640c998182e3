"""The self-test, through the real driver, against the faults that virtual Plutos were given."""

import json
import tomllib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.testbed.cli.main import main
from slotpack.testbed.lab import stream_checks
from slotpack.testbed.lab.fault_table import fault_table, faults_by_radio
from slotpack.testbed.lab.findings import compared
from slotpack.testbed.lab.self_test import self_test

PAIR = """
link = [{name = "a", tx = "t1", rx = "r1", target = 1}]
mac.slots = 8
rf.sample_rate_hz = 1e6
channel.gain_db = {t1 = {r1 = -35}, r1 = {t1 = -35}}
"""
T1 = {"isolation_db": 31, "carrier_leak_dbc": -28, "dc_offset_dbfs": -33, "underflow_flag_wired": False}
R1 = {"isolation_db": 66, "carrier_leak_dbc": -58, "dc_offset_dbfs": -61, "underflow_flag_wired": True}


@pytest.fixture(autouse=True)
def short_streams(monkeypatch):
    monkeypatch.setattr(stream_checks, "_DURATION_S", 0.4)


def with_faults(**by_radio):
    lines = [
        f"radio.{name}.faults.{key} = {json.dumps(value)}" for name in by_radio for key, value in by_radio[name].items()
    ]
    return PAIR + "\n".join(lines)


def found(tested, subject, quantity):
    return next(one for one in tested.findings if (one.subject, one.quantity) == (subject, quantity))


@pytest.mark.slow
@pytest.mark.parametrize(("behind_an_agent", "apart_ppm"), [(False, 0), (True, 30)])
def test_unusual_faults_are_measured_and_the_table_loads(
    virtual_lab, remote_lab, write, tmp_path, behind_an_agent, apart_ppm
):
    t1 = T1 | {"oscillator_ppm": apart_ppm / 2, "phase_noise_deg": 2}
    r1 = R1 | {"oscillator_ppm": -apart_ppm / 2, "phase_noise_deg": 2}
    truth = slotpack.load_scenario(write(with_faults(t1=t1, r1=r1)))
    lab = remote_lab(truth).scenario if behind_an_agent else virtual_lab(truth)[0]
    command = ["doctor", str(lab.path), "--backend", "pluto", "--self-test", "--json", "--out", str(tmp_path)]
    outcome = CliRunner().invoke(main, command)
    assert outcome.exit_code == 0, outcome.output
    result = json.loads(outcome.stdout)
    for name, faults in (("t1", t1), ("r1", r1)):
        measured, exact = result["faults_by_radio"][name], faults.keys() - {"carrier_leak_dbc"}
        assert {key: measured[key] for key in exact} == pytest.approx({key: faults[key] for key in exact}, abs=1)
        # The DAC drops four bits, which adds up to 8 counts on each axis to the leak, at any phase.
        amplitudes = [10 ** (one["carrier_leak_dbc"] / 20) for one in (measured, faults)]
        assert amplitudes[0] == pytest.approx(amplitudes[1], abs=8 * 2**0.5 / 2**15 + 0.02 * amplitudes[1])
        assert result["faults_by_radio"][name]["phase_noise_deg"] == pytest.approx(2, abs=0.15)
    checks = {(check["subject"], check["quantity"]): check for check in result["checks"]}
    assert checks["t1", "isolation_db"]["assumed"] == 50 and not checks["t1", "isolation_db"]["as_assumed"]
    usual = [("t1", "overflow_flag_wired"), ("r1", "rx_step_error_db"), ("t1", "tx_step_error_db")]
    assert all(checks[key]["as_assumed"] for key in [*usual, ("streaming", "frames_in_sync_share")])
    assert result["simulated"] and result["radios"]["t1"]["kind"] == "virtual"
    table = next(tmp_path.glob("self-test-*.toml")).read_text()
    pasted = slotpack.load_scenario(write(lab.path.read_text() + table, "pasted.toml")).settings.faults
    assert pasted.isolation_db == pytest.approx(48.5, abs=0.2) and pasted.underflow_flag_wired is False
    assert pasted.oscillator_ppm is None


@pytest.mark.slow
def test_bent_gain_steps_and_a_dead_overflow_flag_are_noticed(write, monkeypatch):
    output, set_gain = SimulatedPluto.tx_full_scale_mw.fget, SimulatedPluto.set_rx_gain_db

    def bent(device):  # each decibel below Pmax is really 0.95 dB
        return output(device) * 10 ** (0.005 * max(0, -24.25 - device.tx_gain_db))

    def set_even_gain(device, gain_db):
        set_gain(device, gain_db - gain_db % 2 if device.index == 1 else gain_db)

    monkeypatch.setattr(SimulatedPluto, "tx_full_scale_mw", property(bent))
    monkeypatch.setattr(SimulatedPluto, "set_rx_gain_db", set_even_gain)
    monkeypatch.setattr(SimulatedPluto, "overflowed", property(lambda _: False))
    tested = self_test(slotpack.load_scenario(write(PAIR)), "sim")
    assert found(tested, "r1", "tx_step_error_db").measured == pytest.approx(2, abs=0.6)
    assert abs(found(tested, "r1", "rx_step_error_db").measured) == pytest.approx(1, abs=0.1)
    assert found(tested, "t1", "rx_step_error_db").as_assumed
    assert found(tested, "t1", "overflow_flag_wired").measured is False


@pytest.mark.slow
def test_a_moving_room_is_not_blamed_on_the_radios(write):
    tested = self_test(
        slotpack.load_scenario(write(PAIR + "channel.fading = {deviation_db=3, coherence_s=0.5}")), "sim"
    )
    for quantity in ("tx_step_error_db", "rx_step_error_db", "phase_noise_deg"):
        assert "the channel moved" in found(tested, "t1", quantity).detail
    assert all(finding.ok for finding in tested.findings)
    assert found(tested, "t1", "carrier_leak_dbc").measured == pytest.approx(-50, abs=1.5)


def test_frames_lost_while_streaming_are_blamed_on_the_radio(write, monkeypatch):
    open_bench = stream_checks.open_bench

    @contextmanager
    def lossy_bench(*args):
        with open_bench(*args) as bench:
            yield replace(bench, start_frame=lambda frame: frame == 10 and bench.radios[1].device.lose_rx_samples())

    monkeypatch.setattr(stream_checks, "open_bench", lossy_bench)
    monkeypatch.setattr(stream_checks, "_DURATION_S", 2.0)
    kept_up, _ = stream_checks.stream_findings(slotpack.load_scenario(write(PAIR)), "sim", np.random.default_rng(0))
    assert kept_up.ok and 0.7 < kept_up.measured < 1 and "overflow" in kept_up.detail and "r1" in kept_up.detail


def test_the_table_loads_with_odd_names_and_values_past_the_simulators_range(write):
    name = "a.b 'c'"
    findings = [compared(name, "oscillator_ppm", 40, 0, 25), compared(name, "isolation_db", -4, 50, 3)]
    table = fault_table(faults_by_radio(findings, [name]), "two\nlines")
    assert slotpack.load_scenario(write(PAIR + table)).settings.faults.isolation_db == 0
    own = table.partition("above:\n")[2].replace("# ", "")
    assert tomllib.loads(own) == {"radio": {name: {"faults": {"oscillator_ppm": 25, "isolation_db": 0}}}}
