"""What commit 4ed2d71 released keeps working. Add to these tests and files; never edit them to pass."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack

from . import surface
from .surface import FILES, MAIN

RELEASED = json.loads((FILES / "surface.json").read_text())


def missing(released, present):
    lost = {key: sorted(set(names) - set(present.get(key, []))) for key, names in released.items()}
    return {key: names for key, names in lost.items() if names or key not in present}


def test_every_name_and_member_is_still_there():
    present = surface.python_surface()
    assert set(RELEASED["names"]) <= set(present["names"])
    assert missing(RELEASED["members"], present["members"]) == {}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds(name):
    released, present = RELEASED["signatures"][name], surface.python_surface()["signatures"][name]
    for argument, was in released.items():
        assert was["position"] in (None, present[argument]["position"])
        assert was["default"] in ("required", present[argument]["default"])
    assert [new for new in present.keys() - released.keys() if present[new]["default"] == "required"] == []


def test_every_command_and_flag_is_still_there():
    assert missing(RELEASED["flags"], surface.flags()) == {}


def test_every_scenario_key_is_still_there():
    assert set(RELEASED["scenario"]) - set(surface.scenario_keys()) == set()


def test_every_event_field_is_still_there():
    assert set(RELEASED["event"]) - set(surface.event_fields()) == set()


@pytest.mark.slow
def test_every_file_field_and_column_is_still_there():
    assert missing(RELEASED["output"], surface.output_surface()) == {}


@pytest.mark.parametrize("run", ["stepped-run", "packet-run", "traffic-run"])
def test_a_released_run_opens_whole(run, tmp_path):
    stored = json.loads((FILES / run / "run.json").read_text())["result"]
    page = slotpack.write_report(FILES / run, out=tmp_path).read_text("utf-8")
    text = " ".join(re.sub(r"<[^>]*>", " ", page).split())
    assert f"{stored['frames']} frames" in text
    for link in stored["links"]:
        assert f"{link['rate']:.3f}" in text
        assert not link["queue"] or f"{link['queue']['served_rate']:.3f}" in text
        assert not link["packets"] or f" {link['packets']['delivered_packets']} " in text


@pytest.mark.parametrize("example", ["three-links", "room", "traffic", "packets"])
def test_a_released_scenario_runs(example):
    result = slotpack.run(FILES / f"{example}.toml", backend="ideal", frames=5)
    assert [link.name for link in result.links] == re.findall(
        r'name = "(\w+)"', (FILES / f"{example}.toml").read_text()
    )


def test_a_released_scenario_and_seed_give_the_released_frames(tmp_path):
    slotpack.run(FILES / "traffic.toml", backend="ideal", frames=60, out=tmp_path)
    released = pd.read_csv(FILES / "traffic-run/frames.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "frames.csv")[released.columns], released)


def test_a_released_calibration_opens_and_its_twin_has_its_gains(write):
    stored = json.loads((FILES / "lab/calibration.json").read_text())
    gain_db = {tx: {rx: pair["db"] for rx, pair in heard["pairs"].items()} for tx, heard in stored["rounds"].items()}
    calibration = slotpack.load_calibration(FILES / "lab")
    assert calibration.gain_db == gain_db and calibration.complete
    links = (FILES / "room.toml").read_text().partition("[channel]")[0]
    for channel in (f"calibration = '{FILES / 'lab'}'", f"gain_db = '{FILES / 'lab/gains.csv'}'"):
        result = slotpack.run(write(f"{links}[channel]\n{channel}"), frames=3)
        expected_dbm = [gain_db["t1"]["r1"] - 20, gain_db["t2"]["r2"] - 20]
        assert [link.signal_dbm for link in result.links] == pytest.approx(expected_dbm, abs=0.2)


def test_a_released_plan_is_surveyed(tmp_path):
    arguments = ["survey", FILES / "room.toml", "--allocation", FILES / "lab/plan.json", "--frames", 1]
    outcome = CliRunner().invoke(MAIN, [*map(str, arguments), "--out", str(tmp_path), "--json"])
    played = {link["name"]: link["power"] for link in json.loads(outcome.stdout)["links"]}
    assert played == json.loads((FILES / "lab/plan.json").read_text())["allocation"]


def test_released_keys_join_a_controller_to_an_agent(write, tmp_path):
    shutil.copytree(FILES / "keys", tmp_path / "keys")
    link = 'mac.slots = 2\nlink = [{name = "a", tx = "t", rx = "r", target = 1}]\nchannel.gain_db.t.r = -50\n'
    command = [Path(sys.executable).with_name("slotpack"), "agent", write(link, "agent.toml")]
    command += ["--keys", tmp_path / "keys", "--listen", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as agent:
        try:
            address = agent.stdout.readline().split()[-1]
            remote = f'agents.keys = "keys"\nradio.t.agent = "{address}"\nradio.r.agent = "{address}"'
            result = slotpack.run(write(link + remote), backend="pluto", frames=3)
        finally:
            agent.terminate()
    assert result.links[0].signal_dbm == pytest.approx(-70, abs=0.2)
