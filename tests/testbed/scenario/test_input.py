import numpy as np
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.testbed.cli.main import main

MATRIX = "tx\\rx,r1,ré\nt1,-70.5,\nt2,-80,-60.25\n"
SCENARIO = """link = [{name="a", tx="t1", rx="r1", target=1}, {name="b", tx="t2", rx="ré", target=1}]
mac.slots = 2
channel = {noise_dbm = -90, gain_db = "gains.csv"}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("target = 0.30", "target = nan", "link[3].target: expected a finite"),
        ("target = 0.30", "target = -1", "link[3].target: expected greater"),
        ("target = 0.30", "target = 0,30", "write decimals with a point"),
        ("target = 0.30", "traget = 0.3", "link[3].traget: unknown key; did you mean 'target'"),
        ('name = "b"', 'name = "A"', "link.name: 'A' appears twice"),
        ('rx = "r2"', 'rx = "r9"', "link[2].rx: radio 'r9' is missing"),
        ("slots = 3", "slots = 1000000000", "mac.slots: expected less than or equal to 4096"),
        ("slots = 3", "slots = true", "mac.slots: expected a valid integer"),
        ('delta = "auto"', 'delta = "atuo"', 'or "auto"'),
        ('= "it-ipb-pp"', '= "it-ipbpp"', "did you mean 'it-ipb-pp'"),
        ('= "it-ipb-pp"', '= "absent:Class"', "mac.policy: cannot load"),
        ("915e6", "5.8e9", "rf.frequency_hz: expected"),
        ("r1 = -73.0103", "r1 = inf", "channel.gain_db.t3.r1: expected a finite"),
        ("version = 1", "version = 2", "version: expected 1"),
        ("[run]", "[radio.t1.faults]\nppm = 1\n[run]", "radio.t1.faults.ppm: unknown key"),
    ],
)
def test_a_wrong_scenario_is_explained(write, three_links_text, tmp_path, old, new, message):
    path = write(three_links_text.replace(old, new))
    outcome = CliRunner().invoke(main, ["run", str(path), "--out", str(tmp_path / "out")])
    assert outcome.exit_code == 2
    assert str(path) in outcome.stderr and message in outcome.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX.replace("\n", "\r\n"),
        MATRIX.replace(",", ";").replace(".", ","),
        MATRIX.replace(",", "\t").upper(),
        "Gains, bench 2\n\n" + MATRIX.replace("\nt2", "\n,,\nt2"),
        "Gains;;\n" + MATRIX.replace("tx\\rx", "").replace(",", ";"),
        MATRIX.replace("-70.5", '"\u201370,5"'),
    ],
)
def test_files_as_people_save_them(write, matrix, encoding):
    write(matrix.encode(encoding), "gains.csv")
    gain = slotpack.load_scenario(write(SCENARIO.replace("\n", "\r\n").encode(encoding))).network.gain
    np.testing.assert_allclose(gain[::2, 1::2], [[10**-7.05, 0], [1e-8, 10**-6.025]])


def test_a_unicode_minus(write):
    write(MATRIX.replace("-", "\u2212"), "gains.csv")
    scenario = slotpack.load_scenario(write(SCENARIO.replace("-90", "\u221291")))
    assert scenario.settings.channel.noise_dbm == -91
    assert scenario.network.gain[2, 1] == pytest.approx(1e-8)


@pytest.mark.parametrize("row", ["t2,#DIV/0!,-60", "t2,-80", "t2,-80,5,-60,25", "t1,-80,-60"])
def test_a_damaged_matrix_is_refused(write, row):
    write(MATRIX.replace("t2,-80,-60.25", row), "gains.csv")
    with pytest.raises(slotpack.InputError, match="gains.csv"):
        slotpack.load_scenario(write(SCENARIO))
