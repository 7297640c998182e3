"""What is stored is whole, says where it came from, and is never lost or misread."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack import InputError
from slotpack.testbed.agents.keys import make_keys
from slotpack.testbed.base.provenance import describe_known, source_line
from slotpack.testbed.cli.main import main
from slotpack.testbed.lab.sigmf_slots import append_capture
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.run import check_size
from slotpack.testbed.runs.stored_result import result_of
from slotpack.testbed.studies import reproduce
from slotpack.testbed.studies.store import Journal

COMMAND = Path(sys.executable).with_name("slotpack")
LINK = 'mac.slots = 2\nlink = [{name = "a", tx = "t", rx = "r", target = 1}]\n'


@pytest.fixture
def folder(three_links, tmp_path):
    return slotpack.run(three_links, backend="ideal", frames=12, out=tmp_path / "out").folder


def edit_lines(folder, change):
    path = folder / "frames.csv"
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *change(rows)]))


def rates(folder):
    return [frame.rate.tolist() for frame in StoredRun(folder).frames()]


@pytest.mark.parametrize(
    "resave",
    [
        lambda table, path: table.sort_values(["link", "rate"]).to_csv(path, index=False),
        lambda table, path: table[table.columns[::-1]].to_csv(path),
        lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", lineterminator="\r\n"),
        lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16", quoting=1),
    ],
)
def test_a_record_sorted_or_saved_again_reads_the_same(folder, resave):
    before = rates(folder), result_of(StoredRun(folder))
    resave(pd.read_csv(folder / "frames.csv"), folder / "frames.csv")
    assert (rates(folder), result_of(StoredRun(folder))) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:-3], "cut short: it holds 11 frames, and run.json says 12"),
        (lambda rows: rows[:-1], "link 2 in frame 11 is missing"),
        (lambda rows: [*rows[:-1], rows[-1][:40]], "line 37 .* cut"),
        (lambda rows: rows[:4] + rows[5:], "link 1 in frame 1 is missing"),
        (lambda rows: [*rows, rows[7]], "repeats link 1 of frame 2"),
        (lambda rows: [rows[0].replace("0,0,0,0,", "0,0,0,7,", 1), *rows[1:]], "no link 7"),
        (lambda rows: [rows[0].replace("0,0,0,0,", "0,0,0,0,x", 1), *rows[1:]], "line 2: expected a number"),
    ],
)
def test_a_damaged_record_is_refused(folder, change, message):
    edit_lines(folder, change)
    with pytest.raises(InputError, match=f"frames.csv: .*{message}"):
        slotpack.write_report(folder)


def test_another_run_s_frames_are_refused(folder, three_links, tmp_path):
    other = slotpack.run(three_links, backend="ideal", frames=12, policy="tdma", out=tmp_path / "other").folder
    (other / "frames.csv").replace(folder / "frames.csv")
    with pytest.raises(InputError, match="does not match run.json"):
        slotpack.write_report(folder)


def test_a_record_too_large_to_hold_is_streamed(folder, monkeypatch):
    before = rates(folder)
    monkeypatch.setattr("slotpack.testbed.runs.reading.MAX_FILE_BYTES", 100)
    assert rates(folder) == before
    edit_lines(folder, reversed)
    with pytest.raises(InputError, match="out of order"):
        rates(folder)


@pytest.mark.parametrize("depth", [40, 900, 100_000])
def test_a_deeply_nested_description_is_refused(folder, depth):
    (folder / "run.json").write_text('{"format_version": 1, "scenario": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(InputError, match="run.json: is nested too deeply"):
        slotpack.write_report(folder)


def test_runs_past_the_limits_are_refused_before_anything_is_written(write, three_links, tmp_path):
    with pytest.raises(InputError, match="frames: expected .* to 1000000000"):
        slotpack.run(three_links, frames=10**11, out=tmp_path / "out")
    links = ", ".join(f'{{name="{k}", tx="t{k}", rx="r{k}", target=1}}' for k in range(600))
    with pytest.raises(InputError, match="at most 3495 slots for 600 links"):
        slotpack.run(write(f"mac.slots = 4096\nlink = [{links}]"), backend="ideal", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_failed_write_keeps_the_good_page_and_names_it(folder):
    page = slotpack.write_report(folder).read_bytes()
    outcome = subprocess.run(
        [COMMAND, "report", folder],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 2 and "report.html: cannot be written" in outcome.stderr
    assert (folder / "report.html").read_bytes() == page and len(list(folder.iterdir())) == 3


@pytest.mark.slow
def test_a_name_that_the_terminal_cannot_encode_is_escaped(write, tmp_path):
    scenario = write(LINK.replace('"a"', '"链路"') + "channel.gain_db.t.r = -50")
    command = [COMMAND, "run", scenario, "--backend", "ideal", "--out", tmp_path / "résultat"]
    outcome = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "latin-1"}, capture_output=True)
    assert outcome.returncode == 0 and rb"\u94fe\u8def" in outcome.stdout


def test_a_page_does_not_replace_someone_else_s(write, tmp_path):
    folder = slotpack.run(write(LINK + "channel.gain_db.t.r = -50"), frames=2, out=tmp_path / "out").folder
    theirs = write("theirs", "report.html")
    assert slotpack.write_report(folder, out=tmp_path) == tmp_path / "report-2/report.html"
    assert theirs.read_text() == "theirs"


def test_an_earlier_plan_is_kept(write, tmp_path):
    for gain_db in (-50, -90):
        scenario = write(f"{LINK}channel.gain_db.t.r = {gain_db}")
        CliRunner().invoke(main, ["plan", str(scenario), "--out", str(tmp_path / "lab")])
    plans = (tmp_path / "lab/earlier-plan-2/plan.json", tmp_path / "lab/plan.json")
    assert [json.loads(path.read_text())["feasible"] for path in plans] == [True, False]


@pytest.mark.slow
def test_a_sweep_resumes_by_what_its_calibration_holds_and_not_by_its_name(write, tmp_path):
    def sweep_calibrated(gain_db, name):
        slotpack.calibrate(write(f"{LINK}channel.gain_db.t.r = {gain_db}"), out=tmp_path / "new")
        (tmp_path / "new/calibration.json").replace(tmp_path / name)
        twin = write(f'{LINK}channel.calibration = "{name}"')
        return slotpack.sweep(twin, runs=3, limit=5, policy="max-weight", jobs=1, out=tmp_path / "sweep")

    assert sweep_calibrated(-50, "lab.json").missed == 0
    assert sweep_calibrated(-50, "renamed.json").resumed_runs == 3
    with pytest.raises(InputError, match="other settings, gains, calibration"):
        sweep_calibrated(-75, "lab.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "run --frames 2",
        "run --frames 2 --backend ideal",
        "survey --frames 1",
        "calibrate",
        "plan",
        "doctor --self-test",
        "compare --policies max-weight --runs 1 --limit 5 --jobs 1",
    ],
)
def test_every_result_record_and_page_has_its_provenance_and_warnings(write, tmp_path, command):
    scenario = write(LINK + 'channel.gain_db.t = {r = -50, "<typo>" = -60}')
    outcome = CliRunner().invoke(main, [*command.split(), str(scenario), "--out", str(tmp_path / "out"), "--json"])
    (record,) = (tmp_path / "out").glob("*.json")
    for result in map(json.loads, (outcome.stdout, record.read_text("utf-8"))):
        assert result["simulated"] is True and any("<typo>" in warning for warning in result["warnings"])
        assert {name: radio["kind"] for name, radio in result["radios"].items()} == dict.fromkeys("tr", "simulated")
    for page in (path.read_text("utf-8") for path in (tmp_path / "out").glob("*.html")):
        assert "not a hardware result" in page and "&lt;typo&gt;" in page


def test_warnings_from_loading_reach_a_later_run_and_no_other(write, three_links):
    scenario = slotpack.load_scenario(write(LINK + "channel.gain_db.t = {r = -50, typo = -60}", "typo.toml"))
    assert slotpack.run(three_links, backend="ideal", frames=1).warnings == []
    (warning,) = slotpack.run(scenario, backend="ideal", frames=1).warnings
    assert "'typo'" in warning


@pytest.mark.slow
def test_virtual_plutos_here_and_behind_an_agent_are_not_hardware(remote_lab, two_links, tmp_path):
    result = slotpack.run(remote_lab(two_links(10)).scenario, backend="pluto", frames=2, out=tmp_path / "out")
    assert result.simulated and {radio["kind"] for radio in result.radios.values()} == {"virtual"}
    assert any("'t1' is virtual" in warning for warning in result.warnings)
    assert "on virtual radios; this is not a hardware result" in slotpack.write_report(result.folder).read_text()


def test_one_stand_in_makes_a_result_simulated():
    real = {"kind": "hardware", "model": "ADALM-Pluto", "serial": "1", "firmware": "v0.38"}
    assert not describe_known({"t": real, "r": real})["simulated"]
    mixed = describe_known({"t": real, "r": real | {"kind": "virtual"}})
    assert mixed["simulated"] and "r is virtual" in source_line(mixed["radios"])


@pytest.fixture
def journal(tmp_path):
    def reopen():
        return Journal(tmp_path, "fingerprint", points=1, blocks=3, is_whole=lambda _, found: len(found) == 2)

    reopen().add(0, 0, [3, -1])
    return tmp_path / "journal.jsonl", reopen


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_journal_from_an_editor_keeps_its_last_line_and_can_grow(journal, encoding):
    path, reopen = journal
    path.write_text(path.read_text().rstrip(), encoding)
    reopen().add(0, 1, [4, 5])
    assert reopen().done == {(0, 0): [3, -1], (0, 1): [4, 5]}


@pytest.mark.parametrize("line", ["[0, 0, [3, 4]]", "[0, 1, [3]]", "[" * 10**5], ids=["conflict", "short", "deep"])
def test_a_damaged_journal_line_is_named(journal, line):
    path, reopen = journal
    path.write_text(f"{path.read_text()}{line}\n")
    with pytest.raises(InputError, match="line 3 is damaged"):
        reopen()


@pytest.mark.slow
def test_a_second_reproduction_keeps_the_first(tmp_path, monkeypatch):
    def three_updates_each(cases, runs, *_, **__):
        return [[3] * runs for _ in cases]

    monkeypatch.setattr(reproduce, "run_cases", three_updates_each)
    monkeypatch.setattr("slotpack.testbed.reports.plot.Plot.data_uri", lambda *_, **__: "")
    pages = [Path(reproduce.reproduce(tmp_path, runs=2, seed=seed)["report"]) for seed in (1, 2)]
    assert [json.loads(page.with_name("reproduce.json").read_text())["seed"] for page in pages] == [1, 2]


@pytest.mark.slow
def test_a_run_through_a_simulating_agent_says_so(write, tmp_path):
    make_keys(tmp_path / "keys")
    hosted = write(LINK + "channel.gain_db.t.r = -50", "agent.toml")
    command = [COMMAND, "agent", hosted, "--keys", tmp_path / "keys", "--listen", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as agent:
        try:
            address = agent.stdout.readline().split()[-1]
            remote = f'agents.keys = "keys"\nradio.t.agent = "{address}"\nradio.r.agent = "{address}"'
            result = slotpack.run(write(LINK + remote), backend="pluto", frames=2, out=tmp_path / "out")
        finally:
            agent.terminate()
    record = json.loads((result.folder / "run.json").read_text())
    assert record["simulated"] and record["radios"]["t"]["kind"] == "simulated"
    assert any("not a hardware result" in warning for warning in record["warnings"])


def test_a_capture_on_a_full_disk_names_its_file(tmp_path):
    (tmp_path / "receiver-1.sigmf-data").symlink_to("/dev/full")
    with pytest.raises(InputError, match=r"receiver-1.sigmf-data: cannot be written"):
        append_capture(tmp_path / "receiver-1", np.zeros(4096, np.complex64))


def test_a_run_without_a_record_may_be_larger(write):
    links = ", ".join(f'{{name="{k}", tx="t{k}", rx="r{k}", target=1}}' for k in range(1000))
    scenario = slotpack.load_scenario(write(f"mac.slots = 4096\nlink = [{links}]"))
    check_size(scenario, 1, recorded=False)
    with pytest.raises(InputError, match="at most 2097 slots for 1000 links"):
        check_size(scenario, 1, recorded=True)


def test_an_edited_result_is_not_believed(folder):
    document = json.loads((folder / "run.json").read_text())
    document["result"] |= {"simulated": False, "radios": {"t1": {}}}
    (folder / "run.json").write_text(json.dumps(document))
    assert result_of(StoredRun(folder)).simulated
    document["result"]["met"] = not document["result"]["met"]
    (folder / "run.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="contradicts its links"):
        result_of(StoredRun(folder))
