import json

import pytest
from click.testing import CliRunner

from slotpack import InputError
from slotpack.testbed.cli import lab as commands
from slotpack.testbed.lab.calibrate import calibrate, load_for_calibration
from slotpack.testbed.lab.survey import DRIFT_DB, read_allocation, survey
from slotpack.testbed.scenario.data_files import read_gain_matrix

LINK = 'link = [{name="a", tx="t", rx="r", target=1}]\nmac.slots = 2\nrf.max_power_dbm = -10\n'
STRONG = LINK + "channel.noise_dbm = -95\nchannel.gain_db = {t = {r = -35}}\n"


def call(command, *words):
    return CliRunner().invoke(command, [str(word) for word in words], catch_exceptions=False).stdout


def test_calibrating_keeps_a_gain_matrix_in_its_folder(write, tmp_path, caplog):
    own = write("tx,r\nt,-60\n", "gains.csv")
    lab = write(LINK + 'channel.gain_db = "gains.csv"')
    found = json.loads(call(commands.calibrate, lab, "--out", tmp_path, "--json"))
    assert own.read_text() == "tx,r\nt,-60\n" and "gains-2.csv" in caplog.text
    assert read_gain_matrix(tmp_path / "gains-2.csv") == found["gain_db"]
    with pytest.raises(InputError, match="exists already"):
        call(commands.calibrate, lab, "--out", tmp_path)
    (tmp_path / "calibration.json").rename(tmp_path / "earlier.json")
    assert "gains-3.csv" in call(commands.calibrate, lab, "--out", tmp_path)


def test_a_survey_keeps_an_earlier_one(write, tmp_path):
    earlier = write("{}", "survey.json")
    with pytest.raises(InputError, match=r"survey\.json exists already"):
        call(commands.survey, write(STRONG), "--out", tmp_path)
    assert earlier.read_text() == "{}"


def test_a_strong_links_own_distortion_is_not_foreign_traffic(write, caplog):
    (link,) = survey(write(STRONG), {"a": [1, 0]}, frames=2)["links"]
    assert link["difference_db"][0] > 3 * DRIFT_DB  # far enough out to be called foreign, were it not excused
    assert link["own_distortion"] == [True, False] and not caplog.text
    jammed = write(STRONG + 'channel.interferer = [{kind="tone", power_dbm=-75, offset_hz=2e5}]')
    assert survey(jammed, {"a": [1, 1]}, frames=2)["links"][0]["unexpected"] == [True, True]
    assert "foreign traffic" in caplog.text


def test_an_old_calibration_counts_only_as_the_simulated_channel(write, tmp_path):
    calibrate(write(STRONG), out=tmp_path / "old")
    moved = 'rf.frequency_hz = 2.45e9\nchannel.calibration = "old"\n'
    assert calibrate(write(STRONG + moved)).frequency_hz == 2.45e9
    assert load_for_calibration(write(LINK + moved), "pluto").network.calibration is None
    with pytest.raises(InputError, match="frequency_hz"):
        calibrate(write(LINK + moved))


def test_an_allocation_names_each_link_once(write):
    for second in ("a", "A"):
        with pytest.raises(InputError, match=f"'{second}' appears twice") as refusal:
            read_allocation(write(f'{{"a": [1, 0], "{second}": [0, 1]}}', "shares.json"))
        assert "JSON" not in str(refusal.value)
    with pytest.raises(InputError, match="appears twice"):
        survey(write(STRONG), {"a": [1, 0], "A": [0, 1]})
    with pytest.raises(InputError, match=r'JSON such as \{"a": \[1, 0\]\}'):
        read_allocation(write("a,1,0", "shares.json"))


def test_the_plans_page_names_the_links_beside_the_regions(write, tmp_path):
    links = 'link = [{name="<up>", tx="t", rx="r", target=1}, {name="down", tx="u", rx="s", target=1}]\nmac.slots = 2\n'
    call(commands.plan, write(links + "channel.gain_db = {t = {r = -50}, u = {s = -50}}"), "--out", tmp_path)
    caption = (tmp_path / "plan.html").read_text().partition("Rate regions")[2]
    assert caption.index("&lt;up&gt;") < caption.index("down up")
