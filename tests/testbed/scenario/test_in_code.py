"""Scenarios made in code, and the arguments of the public calls."""

import json
import tomllib
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.testbed.cli.main import main

LINKS = [{"name": name, "tx": f"t{name}", "rx": f"r{name}", "target": np.float32(0.5)} for name in "ab"]


def made(links=LINKS, **channel):
    return slotpack.load_scenario({"mac": {"slots": np.int64(2)}, "link": links, "channel": channel})


def test_a_dict_runs_as_its_file_does(three_links, three_links_text):
    results = [
        slotpack.run(slotpack.load_scenario(one), backend="ideal", frames=50)
        for one in (three_links, tomllib.loads(three_links_text))
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize("labelled", [False, True])
def test_rows_of_gains_are_transmitters(labelled):
    gains = np.array([[-60, -80], [-np.inf, -50]])
    scenario = made(gain_db=pd.DataFrame(gains, ["ta", "tb"], ["ra", "rb"]) if labelled else gains)
    np.testing.assert_allclose(scenario.snr, [[10, 0.1], [0, 100]])


def test_rows_of_positions_follow_the_links():
    places = np.array([[0, 0], [1, 0], [0, 10], [2, 10]])
    by_name = made(positions=dict(zip(["ta", "ra", "tb", "rb"], places, strict=True)))
    np.testing.assert_array_equal(made(positions=places).snr, by_name.snr)
    assert by_name.snr[0, 0] / by_name.snr[1, 1] == pytest.approx(2**3)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"gain_db": np.zeros((4, 4))}, r"shape \(2, 2\); found \(4, 4\)"),
        ({"gain_db": np.full((2, 2), np.nan)}, "finite number"),
        ({"gain_db": np.ones((2, 2), complex)}, r"gain_db\[1\]\[1\]: expected text, a number"),
        ({"gain_db": [[-60], [-60, -60]]}, "rows of one length"),
        ({"gain_db": {1: {}}}, "names as keys"),
        ({"positions": np.zeros((3, 2))}, "each of the 4 radios"),
        ({"noise_dbm": object()}, "channel.noise_dbm: expected"),
    ],
)
def test_bad_values_are_named(channel, words):
    with pytest.raises(slotpack.InputError, match=words):
        made(**channel)


def test_a_shared_radio_cannot_have_two_gains_to_one_receiver():
    with pytest.raises(slotpack.InputError, match="both -60 and -70 from 'ta' to 'ra'"):
        made([LINKS[0], LINKS[1] | {"tx": "TA"}], gain_db=[[-60, -65], [-70, -65]])


def test_a_copy_changes_only_what_is_named(three_links):
    first = slotpack.load_scenario(three_links)
    before = first.as_dict()
    second = first.changed(mac={"slots": 6, "policy": None}, link={"C": {"target": 0.1}, "b": {"name": "z"}})
    assert first.as_dict() == before
    assert second.as_dict()["mac"] == {"slots": 6, "alpha": 0.4, "delta": "auto"}
    result = slotpack.run(second, backend="ideal", frames=1)
    assert [(link.name, link.target, len(link.power)) for link in result.links] == [
        ("a", 0.36, 6),
        ("z", 0.36, 6),
        ("c", 0.1, 6),
    ]
    for change, words in (({"mac": {"slot": 1}}, "did you mean 'slots'"), ({"link": {"q": {}}}, "no link is named")):
        with pytest.raises(slotpack.InputError, match=words):
            first.changed(**change)


def test_saved_elsewhere_it_still_finds_its_files(tmp_path, write, monkeypatch):
    write(",ra,rb\nta,-60,-80\ntb,-75,-50\n", "gains.csv")
    monkeypatch.chdir(tmp_path)
    scenario = made(gain_db="gains.csv")
    assert 'gain_db = "gains.csv"' in scenario.save("beside.toml").read_text()
    np.testing.assert_array_equal(slotpack.load_scenario(scenario.save("deep/er/x.toml")).snr, scenario.snr)


def test_every_example_fits_the_schema_and_survives_saving(tmp_path):
    schema = json.loads(CliRunner().invoke(main, ["schema"]).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    for example in files("slotpack.testbed.scenario").joinpath("examples").iterdir():
        scenario = slotpack.load_scenario(example)
        jsonschema.validate(scenario.as_dict(), schema)
        assert slotpack.load_scenario(scenario.save(tmp_path / "saved.toml")).settings == scenario.settings
    for wrong in ({"slots": 0}, {"slots": 2, "alfa": 0.1}, {"slots": 2, "alpha1": None}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"mac": wrong}, schema)


CALLS = {
    "run": (
        {"backend": "ideal", "frames": 2},
        "scenario backend seed policy frames out on_frame publish control timing",
    ),
    "sweep": ({"runs": 1, "limit": 2}, "scenario runs limit seed policy vary jobs cluster out on_progress backend"),
    "compare_traffic": ({}, "scenario policies runs frames vary out"),
    "capacity": ({}, "scenario policies runs frames step max_delay_frames vary out"),
    "calibrate": ({}, "scenario backend seed out reference_db on_round tx_reference_db"),
    "plan": ({}, "scenario calibration time_limit_s"),
    "survey": ({}, "scenario allocation calibration backend seed frames captures on_frame"),
    "parallel_env": ({}, "scenario backend frames timing"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_an_input_error(name, three_links):
    usual, arguments = CALLS[name]
    for argument in [*arguments.split(), "sead"]:
        for wrong in (object(), 1j, {1: 2}):
            with pytest.raises(slotpack.InputError):
                getattr(slotpack, name)(**{"scenario": three_links} | usual | {argument: wrong})


@pytest.mark.parametrize("name", ["load_scenario", "load_calibration", "load_run", "write_report", "LinkControl"])
def test_what_is_no_path_is_an_input_error(name):
    for wrong in (None, 3, [1]):
        with pytest.raises(slotpack.InputError):
            getattr(slotpack, name)(wrong)
