"""Radios fall silent while nothing controls them, as seen at the virtual Plutos themselves."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.calibration.listener import Listener
from slotpack.testbed.base.processes import usable_cores
from slotpack.testbed.bench import watchdog
from slotpack.testbed.bench.emulation import emulate, write_emulated_scenario
from slotpack.testbed.lab import radio_checks, self_test, survey

pytestmark = pytest.mark.slow
COMMAND = str(Path(sys.executable).with_name("slotpack"))
LAB = """
link = [{name="a", tx="t1", rx="r1", target=4}, {name="b", tx="t2", rx="r2", target=4}]
mac = {slots = 8, policy = "ibpp"}
rf.sample_rate_hz = 1e6
channel.gain_db = {t1 = {r1 = -50, r2 = -65, t2 = -55}, t2 = {r1 = -65, r2 = -50}}
"""


@pytest.fixture
def lab(remote_lab, write):
    """t1 and r1 are behind an agent, and t2 and r2 are local."""
    return remote_lab(slotpack.load_scenario(write(LAB)))


class AlwaysOn(slotpack.Policy):
    @staticmethod
    def step(view, tuning, memory, rng):
        return np.ones(8)


def sending(lab):
    return {name for name, server in lab.servers.items() if server.device.tx_powered}


def wait_until(condition, limit_s=30):
    start_s = time.monotonic()
    while not condition():
        assert time.monotonic() < start_s + limit_s
        time.sleep(0.02)
    return time.monotonic() - start_s


def stall(lab):
    """Blocks until every radio is silent. Returns those that were sending."""
    before = sending(lab)
    with patch.object(watchdog, "STALL_S", 0.3):
        wait_until(lambda: not sending(lab))
    return before


def check_gap_is_marked_and_levels_hold(folder, tolerance_db=0.3):
    record = pd.read_csv(folder / "frames.csv")
    assert record.after_gap.any()
    assert 10 * np.log10(record.signal_mw.to_numpy()[-2:]) == pytest.approx([-70, -70], abs=tolerance_db)


def test_a_blocked_callback_is_silent_within_ten_seconds_and_the_run_goes_on(lab, tmp_path):
    def block(played, _):
        if played == 8:
            assert sending(lab) == {"t1", "t2"}
            assert wait_until(lambda: not sending(lab)) < 10

    result = slotpack.run(
        lab.scenario, backend="pluto", policy=AlwaysOn, frames=12, out=tmp_path / "out", on_frame=block
    )
    assert result.frames == 12 and not sending(lab)
    assert pd.read_csv(tmp_path / "out/frames.csv").query("after_gap == 1").frame.unique().tolist() == [8]
    check_gap_is_marked_and_levels_hold(tmp_path / "out")


@pytest.mark.parametrize("timing", ["stepped", "streamed"])
def test_a_blocked_policy_silences_the_radios(lab, tmp_path, timing):
    stalls = []

    class Blocking(slotpack.Policy):
        @staticmethod
        def step(view, tuning, memory, rng):
            if view.power.any() and len(sending(lab)) == 2 and not stalls:
                stalls.append(stall(lab))
            return np.ones(8)

    slotpack.run(lab.scenario, backend="pluto", policy=Blocking, frames=16, out=tmp_path / "out", timing=timing)
    assert stalls == [{"t1", "t2"}]
    check_gap_is_marked_and_levels_hold(tmp_path / "out")


def test_a_calibration_repeats_the_round_in_which_it_stalled(lab, monkeypatch):
    stalls, measure = [], Listener.measure_probe

    def stalling(*args, **keywords):
        if len(stalls) < 2 and sending(lab) == {("t1", "t2")[len(stalls)]}:
            stalls.append(stall(lab))
        return measure(*args, **keywords)

    monkeypatch.setattr(Listener, "measure_probe", stalling)
    found = slotpack.calibrate(lab.scenario, backend="pluto")
    assert stalls == [{"t1"}, {"t2"}] and found.movement_db == 0
    assert [found.gain_db["t1"]["r1"], found.gain_db["t2"]["r1"]] == pytest.approx([-50, -65], abs=0.1)
    assert any("measuring the round of 't2' again" in warning for warning in found.warnings)
    assert found.simulated and {radio.kind for radio in found.radios.values()} == {"virtual"}


def test_a_survey_goes_on_after_a_stall(lab, tmp_path):
    stalls = []
    found = survey.survey(
        lab.scenario,
        {"a": [1] * 8, "b": [1] * 8},
        backend="pluto",
        frames=2,
        captures=tmp_path,
        on_frame=lambda: stalls.append(stall(lab)),
    )
    assert stalls == [{"t1", "t2"}] * 2
    assert [link["difference_db"][0] for link in found["links"]] == pytest.approx([0, 0], abs=0.5)


def test_the_self_test_goes_on_after_a_stall(lab, monkeypatch):
    stalls, read = [], radio_checks.read_tone

    def stalling(*args):
        if not stalls:
            stalls.append(stall(lab))
        return read(*args)

    monkeypatch.setattr(radio_checks, "read_tone", stalling)
    monkeypatch.setattr(self_test, "stream_findings", lambda *_: [])
    tested = self_test.self_test(lab.scenario, "pluto")
    assert stalls == [{"t1"}] and all(finding.ok for finding in tested.findings)
    assert tested.summary["faults_by_radio"]["t1"]["carrier_leak_dbc"] == pytest.approx(-50, abs=2)


def is_stopped(process):
    return os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG) is not None


def test_ctrl_z_mutes_the_controller_or_an_agent_first_and_the_run_goes_on(lab, tmp_path):
    record = tmp_path / "out/frames.csv"
    command = [COMMAND, "run", lab.scenario.path, "--backend", "pluto", "--frames", "100000", "--out", record.parent]
    controller = subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    def wait_for_frames():
        size = record.stat().st_size if record.exists() else 0
        wait_until(lambda: record.exists() and record.stat().st_size > size + 3000 and len(sending(lab)) == 2, 60)

    try:
        for process, left_sending in ((controller, set()), (lab.agent, {"t2"})):
            wait_for_frames()
            process.send_signal(signal.SIGTSTP)
            wait_until(lambda process=process: is_stopped(process))
            assert sending(lab) <= left_sending
            process.send_signal(signal.SIGCONT)
        wait_for_frames()
        controller.terminate()
        assert controller.wait(30) == 130
    finally:
        controller.kill()
    assert pd.read_csv(record).query("after_gap == 1").frame.nunique() == 2
    check_gap_is_marked_and_levels_hold(record.parent)


@pytest.mark.skipif(usable_cores() < 2, reason="with one core the stations stay in the controller")
@pytest.mark.parametrize("victim", ["killed controller", "stopped controller", "killed stations"])
def test_streaming_radios_fall_silent_whichever_process_fails(write, tmp_path, victim):
    scenario, record = slotpack.load_scenario(write(LAB)), tmp_path / "out/frames.csv"
    with emulate(scenario) as servers:
        write_emulated_scenario(scenario, {name: server.uri for name, server in servers.items()}, tmp_path / "lab.toml")
        command = [COMMAND, "run", tmp_path / "lab.toml", "--backend", "pluto", "--timing", "streamed"]
        controller = subprocess.Popen([*command, "--frames", "100000", "--out", record.parent], stderr=subprocess.PIPE)
        try:
            wait_until(lambda: record.exists() and record.stat().st_size > 3000, 120)
            (parent,) = children(controller.pid)
            stations = children(parent)
            assert len(stations) == 4 and servers["t1"].device.tx_powered
            if victim == "killed stations":
                for station in stations:
                    os.kill(station, signal.SIGKILL)
            else:
                controller.send_signal(signal.SIGKILL if victim == "killed controller" else signal.SIGSTOP)
            assert wait_until(lambda: not any(server.device.tx_powered for server in servers.values())) < 10
            if victim == "stopped controller":
                controller.send_signal(signal.SIGCONT)
                wait_until(lambda: pd.read_csv(record).after_gap.any(), 60)
                controller.terminate()
            errors = controller.communicate(timeout=30)[1].decode()  # it returns once no station holds the pipe
            assert ("the process of its station has ended" in errors) == (victim == "killed stations")
            assert "Traceback" not in errors
        finally:
            controller.kill()


def children(pid):
    listed = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    return [int(child) for child in " ".join(listed).split()]
