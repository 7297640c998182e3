"""The real driver, through pyadi-iio and libiio, against virtual Plutos."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.radio.pluto import usb
from slotpack.testbed.cli.main import main

COMMAND = str(Path(sys.executable).with_name("slotpack"))


@pytest.fixture
def lab(virtual_lab, two_links):
    return virtual_lab(two_links(signal_db=20))


def unmuted(servers):
    def silent(server):
        device = server.device
        idle = not any(tone.scale for tone in device.dac.tones) and device.dac.source != "buffer"
        return idle and device.tx_gain_db == -89.75 and not device.tx_powered

    return {name for name, server in servers.items() if not silent(server)}


def edited(scenario, old, new):
    assert old in scenario.path.read_text()
    scenario.path.write_text(scenario.path.read_text().replace(old, new))
    return scenario.path


@pytest.mark.slow
def test_three_links_settle_through_emulate(adi, three_links, tmp_path):
    written = tmp_path / "other" / "lab.toml"
    server = subprocess.Popen([COMMAND, "emulate", three_links, "--write", written])
    try:
        while server.poll() is None and not written.exists():
            time.sleep(0.05)
        result = slotpack.run(written, backend="pluto")
    finally:
        server.terminate()
    assert server.wait(30) == 0
    a, b, c = (np.array(link.power) for link in result.links)
    assert result.met and a.sum() == 2 and np.array_equal(a, b) and np.array_equal(c, 1 - a)
    assert [link.rate for link in result.links] == pytest.approx([0.39, 0.39, 1 / 3], abs=0.02)


def test_leftovers_of_another_program_change_nothing(adi, lab):
    scenario, servers = lab
    for name in ("t2", "r1"):
        adi.Pluto(servers[name].uri).dds_single_tone(100_000, 0.9)
    servers["t1"].device.tx_powered = servers["r1"].device.rx_powered = False
    servers["t1"].device.correct_reference(40_007_000)
    link = slotpack.run(scenario, backend="pluto", frames=3).links[0]
    assert [link.signal_dbm, *link.interference_dbm] == pytest.approx([-70, -90, -90], abs=0.5)
    assert not unmuted(servers)
    assert [servers[name].device.calibration_bursts for name in ("t1", "r1", "r2")] == [1, 0, 0]


@pytest.mark.parametrize(
    ("failure", "message"),
    [("busy", "t1.*busy.*cyclic.*errno 16"), ("vanish", "t1.*absent.*errno 111"), ("io-error", "t1.*errno 5")],
)
def test_a_failure_while_opening_leaves_the_rest_muted(lab, failure, message):
    scenario, servers = lab
    servers["t1"].fail(failure)
    with pytest.raises(slotpack.RadioError, match=message):
        slotpack.run(scenario, backend="pluto")
    assert unmuted(servers) <= {"t1"}


@pytest.mark.parametrize("name", ["t1", "r1"])
def test_a_dropped_connection_leaves_no_wrong_frame(lab, tmp_path, name, caplog):
    scenario, servers = lab

    def drop(played, _):
        if played == 10:
            servers[name].fail("drop")

    slotpack.run(scenario, backend="pluto", policy="ibpp", frames=14, out=tmp_path / "out", on_frame=drop)
    record = pd.read_csv(tmp_path / "out/frames.csv").query("link == 0")
    assert 10 * np.log10(record.signal_mw.to_numpy()) == pytest.approx([-70] * 14, abs=0.2)
    assert record.after_gap.tolist() == [0] * 10 + [1, 0, 0, 0]
    assert "is back" in caplog.text and not unmuted(servers)


def start_run(scenario, folder):
    process = subprocess.Popen(
        [COMMAND, "run", scenario.path, "--backend", "pluto", "--frames", "2000", "--out", folder],
        stderr=subprocess.PIPE,
        text=True,
    )
    record = folder / "frames.csv"
    while process.poll() is None and not (record.exists() and record.stat().st_size > 3000):
        time.sleep(0.05)
    return process


@pytest.mark.slow
@pytest.mark.parametrize("failure", ["hang", "vanish"])
def test_a_radio_lost_in_mid_run(lab, tmp_path, failure):
    scenario, servers = lab
    process = start_run(scenario, tmp_path / "out")
    servers["t1"].fail(failure)
    _, errors = process.communicate(timeout=90)
    assert process.returncode == 4 and "'t1' may still be sending" in errors and "Traceback" not in errors
    assert unmuted(servers) <= {"t1"}
    assert len(pd.read_csv(tmp_path / "out/frames.csv")) > 10


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_every_stop_ends_in_silence(lab, tmp_path, stop):
    scenario, servers = lab
    process = start_run(scenario, tmp_path / "out")
    process.send_signal(stop)
    process.communicate(timeout=90)
    if stop == signal.SIGKILL:
        assert (
            CliRunner().invoke(main, ["silence", str(edited(scenario, "target = 0.5", "target = -5"))]).exit_code == 0
        )
    else:
        assert process.returncode == 130
    assert not unmuted(servers)


def test_two_uris_for_one_serial_are_refused(lab):
    scenario, servers = lab
    with pytest.raises(slotpack.InputError, match="'t1' and 't2'.*subnet"):
        slotpack.run(edited(scenario, servers["t2"].uri, servers["t1"].uri), backend="pluto")


@pytest.mark.parametrize(
    ("new", "error", "message"),
    [
        ("frequency_hz = 1.5e9", slotpack.InputError, "allow_outside_ism"),
        ("max_power_dbm = -5", slotpack.InputError, "power_cap_dbm"),
        ("frequency_hz = 5.8e9", slotpack.RadioError, "325 to 3800 MHz"),
    ],
)
def test_unsafe_or_impossible_settings_are_refused(lab, new, error, message):
    with pytest.raises(error, match=message):
        slotpack.run(edited(lab[0], "frequency_hz = 2450000000.0", new), backend="pluto")


def test_a_strong_pair_draws_a_warning(virtual_lab, two_links, caplog):
    scenario, _ = virtual_lab(two_links(signal_db=70))
    path = edited(scenario, "[rf]", "[rf]\nmax_power_dbm = -2\npower_cap_dbm = 0\nallow_outside_ism = true")
    slotpack.run(path, backend="pluto", frames=1)
    assert "'r1' could receive -2.0 dBm" in caplog.text
    assert "burst of radio 't1' could reach 'r1' at 7.3 dBm" in caplog.text


def test_no_radio_is_picked_by_default(three_links):
    with pytest.raises(slotpack.InputError, match="radio.t1: expected a uri"):
        slotpack.run(three_links, backend="pluto")


def test_without_libiio_the_fix_is_named(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(slotpack.InputError, match="libiio0.*pylibiio<1"):
        slotpack.run(lab[0], backend="pluto")
    assert slotpack.run(lab[0], frames=1).frames == 1


@pytest.mark.slow
def test_doctor_and_its_self_test(lab, tmp_path, monkeypatch):
    monkeypatch.setattr("slotpack.testbed.lab.stream_checks._DURATION_S", 0.2)
    scenario, servers = lab
    command = ["doctor", str(scenario.path), "--backend", "pluto", "--json"]
    outcome = CliRunner().invoke(main, [*command, "--self-test", "--out", str(tmp_path)])
    assert outcome.exit_code == 0 and "virtual0001" in outcome.stdout and "10 dB step" in outcome.stdout
    assert json.loads(next(tmp_path.glob("self-test-*.json")).read_text()) == json.loads(outcome.stdout)
    servers["r2"].fail("vanish")
    outcome = CliRunner().invoke(main, command)
    assert outcome.exit_code == 4
    assert [check["subject"] for check in json.loads(outcome.stdout)["checks"] if not check["ok"]] == ["r2"]


def test_serials_resolve_from_a_sysfs_tree(tmp_path, monkeypatch):
    files = {"idVendor": "0456", "idProduct": "b673", "serial": "AB12", "busnum": "1", "devnum": "4"}
    files |= {"1-2:1.5/interface": "IIO", "1-2:1.5/bInterfaceNumber": "05", "1-2:1.0/interface": "RNDIS"}
    for name, text in files.items():
        (tmp_path / "1-2" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "1-2" / name).write_text(text + "\n")
    monkeypatch.setattr(usb, "SYSFS_USB", tmp_path)
    assert usb.usb_uris_with("Ab12") == ["usb:1.4.5"]
    (tmp_path / "1-2/serial").unlink()
    assert usb.usb_serials_by_uri() == {"usb:1.4.5": ""}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "value"), [("sample_rate", 4_000_000), ("rx_lo", 2_400_000_000), ("dds_scales", [0.5])]
)
def test_meddling_in_mid_run_is_not_blamed_on_the_channel(adi, lab, setting, value):
    scenario, servers = lab
    other = adi.Pluto(servers["r1"].uri)
    with pytest.raises(slotpack.RadioError, match="'r1'.*but was set to"):
        slotpack.run(scenario, backend="pluto", frames=2, on_frame=lambda *_: setattr(other, setting, value))


def test_doctor_sees_another_program_sending(adi, lab):
    other = adi.Pluto(lab[1]["r2"].uri)
    other.tx_cyclic_buffer = True
    other.tx(np.ones(64))
    outcome = CliRunner().invoke(main, ["doctor", str(lab[0].path), "--backend", "pluto"])
    other.tx_destroy_buffer()
    assert outcome.exit_code == 4 and "FAIL r2" in outcome.stdout and "busy" in outcome.stdout


def test_emulate_never_overwrites_a_scenario(three_links, write):
    mine = write("# my real lab", "mine.toml")
    assert CliRunner().invoke(main, ["emulate", str(three_links), "--write", str(mine)]).exit_code == 2
    assert mine.read_text() == "# my real lab"


def test_only_real_radios_need_no_channel(lab, write):
    uris = "".join(f'radio.{name}.uri = "{lab[1][name].uri}"\n' for name in ("t1", "r1"))
    path = write(f'mac.slots = 2\nlink = [{{name="a", tx="t1", rx="r1", target=1}}]\n{uris}', "bare.toml")
    assert slotpack.run(path, backend="pluto", frames=1).links[0].signal_dbm == pytest.approx(-70, abs=0.2)
    with pytest.raises(slotpack.InputError, match="channel: expected"):
        slotpack.run(path)
