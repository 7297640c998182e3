import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from sigmf import sigmffile

from slotpack import InputError, load_scenario
from slotpack.testbed.cli.lab import COMMANDS
from slotpack.testbed.lab.gain_exchange import read_k7, write_gain_matrix
from slotpack.testbed.lab.sigmf_slots import analyse_recording
from slotpack.testbed.lab.survey import survey, warn_if_drifted
from slotpack.testbed.planning.plan import plan, warn_if_out_of_reach
from slotpack.testbed.scenario.data_files import read_gain_matrix

LINKS = """
link = [{name="<i>a", tx="<i>t", rx="r1", target=1.5}, {name="b", tx="t2", rx="r2", target=1.5}]
mac.slots = 3
"""
LAB = LINKS + 'channel.gain_db = {"<i>t" = {r1 = -55, r2 = -57}, t2 = {r1 = -52, r2 = -54}}\n'


def call(name, *arguments):
    command = next(command for command in COMMANDS if command.name == name)
    runner, words = CliRunner(), [str(word) for word in arguments]
    assert "--json" in runner.invoke(command, ["--help"]).stdout
    return json.loads(runner.invoke(command, [*words, "--json"], catch_exceptions=False).stdout)


@pytest.mark.slow
def test_a_lab_is_calibrated_planned_and_matched_by_its_twin(write, tmp_path, caplog):
    lab = write(LAB + "radio.r1.faults.rx_level_error_db = 2\nradio.t2.faults.tx_level_error_db = -3")
    found = call("calibrate", lab, "--out", tmp_path)
    assert found["gain_db"]["t2"]["r1"] == pytest.approx(-53, abs=0.1) and found["gain_db"]["r1"]["t2"] is None
    assert read_gain_matrix(tmp_path / "gains.csv") == found["gain_db"]
    twin = write(LINKS + 'channel.calibration = "calibration.json"', "twin.toml")
    assert call("plan", twin, "--out", tmp_path)["feasible"] is True
    planned = call("survey", twin, "--allocation", tmp_path / "plan.json", "--sigmf", "--frames", 2, "--out", tmp_path)
    assert np.abs([link["difference_db"] for link in planned["links"]]).max() < 0.5
    recording = sigmffile.fromfile(str(tmp_path / "receiver-1.sigmf-meta"))
    recording.validate()
    assert recording.sample_count == 2 * 3 * 4096
    shares = {"<i>a": [1, 0, 0.5], "b": [0, 1, 0.25]}
    for real, copy in zip(survey(lab, shares)["links"], survey(twin, shares, seed=5)["links"], strict=True):
        assert copy["interference_dbm"] == pytest.approx(real["interference_dbm"], abs=0.5)
    warn_if_drifted(load_scenario(twin), 10 ** (np.array([-73.2, -80]) / 10), np.zeros(2))
    assert [record.args[0] for record in caplog.records if "calibrated gain" in record.msg] == ["b"]
    for page in ("calibration", "plan", "survey"):
        text = (tmp_path / f"{page}.html").read_text()
        assert "&lt;i&gt;" in text and "<i>" not in text
    call("calibrate", write(lab.read_text().replace("-57", "-61")), "--out", tmp_path / "later")
    changes = call("compare-calibrations", tmp_path, tmp_path / "later")
    assert [(pair["tx"], pair["rx"]) for pair in changes["drifted"]] == [("<i>t", "r2")]
    assert changes["gain_change_db"]["<i>t"]["r2"] == pytest.approx(-4, abs=0.1)


def test_a_silent_survey_shows_foreign_power(write, caplog):
    lab = write(LAB + 'channel.interferer = [{kind="tone", power_dbm=-80, offset_hz=2e5, at=["r2"]}]')
    quiet, loud = survey(lab, frames=3)["links"]
    assert quiet["difference_db"] == pytest.approx([0] * 3, abs=0.2)
    assert loud["difference_db"] == pytest.approx([10 * np.log10(11)] * 3, abs=0.2)
    assert "foreign traffic" in caplog.text
    for bad in ({"c": [0, 0, 0]}, {"b": [1]}, {"b": [2, 0, 0]}, {"b": "abc"}):
        with pytest.raises(InputError, match="allocation"):
            survey(lab, bad)


def test_a_plan_matches_a_worked_example(write, caplog):
    # Alone, each link carries 5 bit/s/Hz or more; together, neither carries 1.6.
    answer = plan(write(LAB), radio_limits=False)
    assert (answer.feasible, answer.smallest_slots, answer.a2) == (True, 2, True)
    assert answer.delta_max == pytest.approx((3 * 10**1.3,) * 2)
    assert answer.region_scale[0] == pytest.approx(1 / (1.5 / np.log2(1 + 10**1.5) + 1.5 / np.log2(1 + 10**1.6)))
    warn_if_out_of_reach(load_scenario(write(LAB)))
    assert not caplog.text
    greedy = load_scenario(write(LAB.replace("1.5", "3")))
    warn_if_out_of_reach(greedy)
    assert "slotpack plan" in caplog.text
    assert (plan(greedy).feasible, plan(greedy).in_region) == (False, False)
    assert plan(write(LAB.replace("1.5", "0"))).feasible


def test_a_k7_trace_gives_the_published_matrix(shared_data, tmp_path, write):
    call("import-k7", shared_data / "gains" / "grenoble.k7.gz", "--channel", 26, "--out", tmp_path)
    table = read_gain_matrix(tmp_path / "gains.csv")
    for tx, row in read_gain_matrix(shared_data / "gains" / "grenoble_ch26_matrix.csv").items():
        assert table[tx] == pytest.approx(row, abs=0.011)
    resaved = write("{}\r\nsrc,dst,channel,mean_rssi\r\n1,2,26,-70\r\n".encode("utf-16"), "resaved.k7")
    assert read_k7(resaved, 26)["1"]["2"] == -70
    with pytest.raises(InputError, match="K7"):
        read_k7(write("a,b\n1,2"), 26)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    table = {"=1+1": {"@b": -3.0, "'c": None}, "#d": {"@b": None, "'c": -4.0}}
    write_gain_matrix(table, tmp_path / "gains.csv")
    assert '"\'=1+1"' in (tmp_path / "gains.csv").read_text()
    assert read_gain_matrix(tmp_path / "gains.csv") == table


@pytest.mark.parametrize(
    ("datatype", "stored", "scale", "middle"),
    [("cf32_le", "<f4", 1, 0), ("ci16_le", "<i2", 2**15, 0), ("ci32_be", ">i4", 2**31, 0), ("cu8", "u1", 128, 128)],
)
def test_a_recording_is_read_per_slot(write, datatype, stored, scale, middle):
    amplitude = np.tile(np.repeat([0.5, 0.25], 70_000), 2)
    values = (amplitude * np.exp(0.6j * np.arange(amplitude.size))).view(np.float64) * scale + middle
    write((values if scale == 1 else values.round()).astype(stored).tobytes(), "x.sigmf-data")
    meta = write(json.dumps({"global": {"core:datatype": datatype, "core:sample_rate": 1e6}}), "x.sigmf-meta")
    result = call("analyse", meta, "--slots", 2, "--slot-s", 0.07)
    assert result["frames"] == 2 and result["mean_dbfs"] == pytest.approx([-6.02, -12.04], abs=0.03)
    with pytest.raises(InputError, match="no whole frame"):
        analyse_recording(meta, 2, 1.0)


TWO_LEVELS = (np.tile(np.repeat([0.5, 0.25], 1000), 2) * np.exp(0.2j * np.pi * np.arange(4000))).astype("<c8")
FIELDS = {"core:datatype": "cf32_le", "core:sample_rate": 1e6}


@pytest.mark.parametrize("kind", ["library", "gztar", "xztar", "zip"])
def test_an_archive_reads_like_its_files(write, tmp_path, kind):
    (tmp_path / "x").mkdir()
    data, path = write(TWO_LEVELS.tobytes(), "x/x.sigmf-data"), tmp_path / f"x.sigmf.{kind.removesuffix('tar')}"
    if kind == "library":
        recording = sigmffile.SigMFFile(data_file=data, global_info=FIELDS)
        recording.add_capture(0)
        recording.archive(path := path.with_suffix(""))
    else:
        write(json.dumps({"global": FIELDS}), "x/x.sigmf-meta")
        shutil.move(shutil.make_archive(tmp_path / "packed", kind, tmp_path, "x"), path)
    progress = []
    result = analyse_recording(path, 2, 1e-3, on_progress=lambda *counts: progress.append(counts))
    assert result["mean_dbfs"] == pytest.approx([-6.02, -12.04], abs=0.01) and progress[-1] == (4000, 4000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match="SigMF"):
        analyse_recording(path, 2, 1e-3)


def test_headers_in_another_recorders_file_are_skipped(write):
    write(b"\x7f" * 5 + TWO_LEVELS[:1500].tobytes() + b"\x7f" * 3 + TWO_LEVELS[1500:].tobytes() + b"\x7f" * 9, "x.dat")
    captures = [{"core:sample_start": 0, "core:header_bytes": 5}, {"core:sample_start": 1500, "core:header_bytes": 3}]
    document = {"global": FIELDS | {"core:dataset": "x.dat", "core:trailing_bytes": 9}, "captures": captures}
    result = analyse_recording(write(json.dumps(document), "x.sigmf-meta"), 2, 1e-3)
    assert result["highest_dbfs"] == pytest.approx([-6.02, -12.04], abs=0.01)
