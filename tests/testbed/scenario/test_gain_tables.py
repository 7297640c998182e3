"""Gain tables as other programs write them. Where the program is at hand, it writes the file."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import slotpack
from slotpack.testbed.base.text import name_key
from slotpack.testbed.lab.gain_exchange import write_gain_matrix
from slotpack.testbed.scenario.gain_tables import read_gain_matrix

# Not symmetric, so that a transposed reading shows.
GAINS = np.array([[-70.5, np.nan, -91], [-80, -68.25, -85], [-99, -77, -60.5]])
FRAME = pd.DataFrame(GAINS, ["t1", "t2", "t3"], ["r1", "r2", "r3"])
LONG = FRAME.rename_axis(index="tx", columns="rx").stack().rename("gain").reset_index()
MATRIX = FRAME.to_csv()


@pytest.fixture
def gains_of(write):
    def load(name, links=(("t1", "r1"), ("t2", "r2"), ("t3", "r3"))):
        tables = "".join(f'[[link]]\nname = "{tx}"\ntx = "{tx}"\nrx = "{rx}"\ntarget = 1\n' for tx, rx in links)
        network = slotpack.load_scenario(write(f'mac.slots = 2\nchannel.gain_db = "{name}"\n{tables}')).network
        gain = network.gain[np.ix_(network.tx, network.rx)]
        return 10 * np.log10(np.where(gain > 0, gain, np.nan))

    return load


def as_r(table, separator=" ", header='"r1" "r2" "r3"'):
    rows = [f'"{name}" ' + " ".join(f"{value:g}" for value in row) for name, row in zip(table, GAINS, strict=True)]
    return "\n".join([header, *rows, ""]).replace("nan", "NA").replace(" ", separator)


def workbook_with_notes(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"measured in": [2026]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Gains", startrow=2, startcol=1)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (MATRIX, ""),
        (MATRIX.rstrip(), ""),
        (FRAME.to_csv(sep=";", decimal=","), ""),
        (FRAME.to_csv(na_rep="N/A"), "1 pair with no value"),
        (FRAME.to_csv(na_rep="#N/A"), "'#N/A' on line 2"),
        (FRAME.to_csv(na_rep="-inf"), ""),
        (FRAME.to_string(), "'NaN'"),
        (FRAME.reset_index(names="tx").to_csv(), ""),
        (FRAME.reset_index(names="tx").iloc[:, ::-1].to_csv(index=False), ""),
        (FRAME.assign(remarks=["door open; 3 people", "", ""]).to_csv(), "not read: remarks"),
        (FRAME.assign(room="lab")[["room", "r1", "r2", "r3"]].to_csv(), "not read: room"),
        ("Bench 2\nDate,2026-01-05\n,a,b,c\n" + MATRIX, "3 lines above the header"),
        (MATRIX.replace("\nt1", "\n,dB,dB,dB\nt1") + "Measured twice\n", "2 lines without a gain"),
        (f"```csv\n{MATRIX}```\n", ""),
        (as_r(FRAME.index), "'NA'"),
        (as_r(FRAME.index, ","), "'NA'"),
        (as_r("123", ",", '"" "V1" "V2" "V3"'), "links' order"),
        (LONG.to_csv(index=False), ""),
        (LONG.to_csv(), ""),
        (LONG.to_csv(index_label=False), ""),
        (LONG[["gain", "rx", "tx"]].assign(note="ok").to_csv(index=False, sep=";", decimal=","), ""),
        (LONG.set_axis(["Source", "Dst", "RSSI (dBm)"], axis=1).assign(pdr=1).to_csv(), "only 'rssi (dbm)'"),
        (LONG.to_csv(index=False, header=False), "column 1 is read as the transmitter"),
        (LONG.set_axis(["Var1", "Var2", "Freq"], axis=1).to_csv(), "column 2 is read as the transmitter"),
        (FRAME.stack().to_csv(), "column 1 is read as the transmitter"),
        (FRAME.stack().reset_index().to_csv(index=False), "column 1 is read as the transmitter"),
        (FRAME.to_csv(index=False, header=False), "links' order"),
        (pd.DataFrame(GAINS).to_csv(), "links' order"),
        (pd.DataFrame(GAINS).to_csv(index=False), "links' order"),
        (FRAME.to_csv(index=False, header=["Var1", "Var2", "Var3"], na_rep="NaN"), "links' order"),
        ("".join("".join(f"{value:16.7e}" for value in row) + "\n" for row in GAINS), "links' order"),
    ],
)
def test_a_text_table_gives_the_clean_gains(write, gains_of, caplog, text, warning):
    write(text, "gains.csv")
    np.testing.assert_allclose(gains_of("gains.csv"), GAINS)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("name", "save", "warning"),
    [
        ("g.xlsx", FRAME.to_excel, ""),
        ("g.xlsx", LONG.to_excel, ""),
        ("g.xlsx", workbook_with_notes, "only 'Gains' is read"),
        ("g.npy", lambda path: np.save(path, np.asfortranarray(GAINS, ">f4")), "links' order"),
        ("g.npz", lambda path: np.savez_compressed(path, gains=GAINS, places=np.eye(3)), "only gains.npy"),
        ("g.mat", lambda path: savemat(path, {"G": GAINS, "n": 3, "note": "x"}, do_compression=True), "links' order"),
        ("g.mat", lambda path: savemat(path, {"G": GAINS}, format="4"), "links' order"),
    ],
)
def test_a_binary_table_gives_the_clean_gains_unless_cut(tmp_path, gains_of, caplog, name, save, warning):
    save(path := tmp_path / name)
    np.testing.assert_allclose(gains_of(name), GAINS)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(slotpack.InputError, match="cut short"):
        gains_of(name)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (",1,2\n1,,-70\n2,-75,\n", [("1", "2")]),
        ("2026\n;node;1;2\n;1;;-70\n;2;-75;\n", [("1", "2")]),
        ("src,dst,gain\n1,2,-70\n2,1,-75\n", [("1", "2")]),
        ("tx,rx,other\ntx,-70,-80\n", [("tx", "rx")]),
        ("tx,rx,gain\ntx,rx,-70\n", [("tx", "rx")]),
        (",t,r\nt,,-70\nr,-75,\n", [("t", "r")]),
        ("t,r,-70\n", [("t", "r")]),
        ("x;r\nt;-70,0\n", [("t", "r")]),
    ],
)
def test_names_that_look_like_numbers_or_headings(write, gains_of, text, links):
    write(text, "gains.csv")
    np.testing.assert_allclose(gains_of("gains.csv", links), [[-70]])


def test_a_bare_matrix_has_one_column_for_a_shared_receiver(write, gains_of):
    write("-70\n-80\n", "gains.csv")
    np.testing.assert_allclose(gains_of("gains.csv", [("t1", "ap"), ("t2", "ap")]), [[-70, -70], [-80, -80]])
    write("-70,-71\n-80,-80\n", "gains.csv")
    with pytest.raises(slotpack.InputError, match="two gains from 't1' to 'ap'"):
        gains_of("gains.csv", [("t1", "ap"), ("t2", "ap")])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FRAME.T.to_csv(), "transpose"),
        (FRAME.to_csv(index=False), "transmitters' names in a first column"),
        ("-70,-75\n-80,-68\n", "names no radios.*found 2 by 2"),
        (MATRIX.replace(".", ","), "decimal comma"),
        (MATRIX.replace("-80.0", "about -80"), "line 3, column 2"),
        (MATRIX.replace("-80.0", "-999"), "t2.r1: expected gains from -300"),
        (FRAME.assign(note=["5 cm", "", ""]).to_csv().replace("5 cm", '"5 cm'), "quote is left open"),
        (LONG.to_csv(index=False) + "t1,r1,-71\n", "second gain from 't1' to 'r1'"),
        (LONG.assign(gain_2=-1).to_csv(), "one column of numbers"),
        (MATRIX + "\0" * 4000, "cut short"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(write, gains_of, text, cause):
    write(text, "gains.csv")
    with pytest.raises(slotpack.InputError, match=cause):
        gains_of("gains.csv")


@pytest.mark.parametrize("text", [MATRIX, LONG.to_csv(index=False), FRAME.to_csv(index=False, header=False)])
def test_a_cut_at_any_byte_is_noticed(write, gains_of, caplog, text):
    for length in range(len(text) - 1):
        write(text[:length], "gains.csv")
        caplog.clear()
        try:
            gains_of("gains.csv")
        except slotpack.InputError:
            continue
        assert "cut short" in caplog.text, text[:length]


def test_a_misspelt_name_in_long_form_draws_a_warning(write, gains_of, caplog):
    write(LONG.to_csv(index=False).replace("t2,r1", "t2,rl"), "gains.csv")
    gains_of("gains.csv")
    assert "only one row names 'rl'" in caplog.text


def npy_claiming(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue()


def workbook(path, cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)


def inflated_workbook(path):
    workbook(path, {"A1": 1})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(65 * 2**20))


@pytest.mark.parametrize(
    ("name", "save", "cause"),
    [
        ("g.xlsx", inflated_workbook, "unpacks to more than 64 MiB"),
        ("g.xlsx", lambda path: workbook(path, {f"XFD{row}": 1 for row in range(1, 999)}), "at most 4,194,304 cells"),
        ("g.xlsx", lambda path: workbook(path, {"B1": "r1", "A2": "t1", "B2": "=-70"}), "B2 holds a formula"),
        ("g.npy", lambda path: path.write_bytes(npy_claiming((10**6, 10**6))), "4,194,304 numbers"),
        ("g.npy", lambda path: np.save(path, np.array([{}], object)), "plain numbers"),
        ("g.npy", lambda path: np.save(path, np.eye(3) * 1j), "complex"),
        ("g.mat", lambda path: savemat(path, {"a": GAINS, "b": GAINS}), "one array of numbers, found a, b"),
        ("g.mat", lambda path: savemat(path, {"G": np.zeros((3000, 3000))}, do_compression=True), "unpacks to more"),
        ("g.mat", lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512)), "save it with -v7"),
    ],
)
def test_an_unusable_binary_table_is_refused(tmp_path, gains_of, name, save, cause):
    save(tmp_path / name)
    with pytest.raises(slotpack.InputError, match=cause):
        gains_of(name)


AWKWARD = st.sampled_from(
    ["a;b", "1;2;3;4", "a|b", 'a"b', "a, b", "tx", "rx", "gain", "nan", "1", "-70", "sep=;", "#n/a"]
)
NAMES = (AWKWARD | st.text(" ;,|\"'#=-.\\`1aé\u2028", min_size=1, max_size=5)).map(name_key).filter(bool)


@given(
    st.lists(NAMES, min_size=1, max_size=4, unique=True),
    st.lists(NAMES, min_size=1, max_size=4, unique=True),
    st.data(),
)
def test_what_we_write_is_read_back(tmp_path_factory, senders, receivers, data):
    table = {tx: {rx: data.draw(st.none() | st.floats(-300, 100)) for rx in receivers} for tx in senders}
    write_gain_matrix(table, path := tmp_path_factory.getbasetemp() / "gains.csv")
    assert read_gain_matrix(path) == read_gain_matrix(path, [(senders[0], receivers[-1])]) == table


@pytest.mark.parametrize(
    ("rows", "is_cut"),
    [
        ("t1,-70.5,-75.25\nt2,-80,-68", False),
        ("t1,-70,-105\nt2,-80,-68", False),
        ("t1,1,0.1\nt2,0.25,1", False),
        ("t1,1e-7,2.5e-8\nt2,1e-8,2e-7", False),
        ("t1,-70,-75\nt2,-80,-6", True),
        ("t1,-70.50,-75.25\nt2,-80.00,-68.2", True),
        ("t1,-70,-75\nt2,-80,-68.", True),
        ("t1,1e-7,2e-8\nt2,1e-8,2.125", True),
    ],
)
def test_a_table_without_a_final_line_end_is_cut_only_if_its_last_number_is_unlike_the_rest(
    write, caplog, rows, is_cut
):
    read_gain_matrix(write(f",r1,r2\n{rows}", "gains.csv"))
    assert ("may be cut short" in caplog.text) == is_cut


@pytest.mark.parametrize(("other", "warns"), [("10", True), ("0,25", False)])
def test_a_comma_that_may_mark_thousands_is_not_guessed_in_silence(write, caplog, other, warns):
    read_gain_matrix(write(f";r1;r2\nt1;1,000;{other}\nt2;10;2,000\n", "gains.csv"))
    assert ("'1,000' is read as a decimal mark" in caplog.text) == warns


@pytest.mark.parametrize("text", [",r1\nt1,-70 dBm\n", "RSSI,r1\nt1,-70\n", "tx,rx,level_dbm\nt1,r1,-70\n"])
@pytest.mark.parametrize("unit", [None, "db"])
def test_received_levels_are_not_taken_for_gains_in_silence(write, caplog, text, unit):
    assert read_gain_matrix(write(text, "gains.csv"), [("t1", "r1")], unit) == {"t1": {"r1": -70}}
    assert ("Subtract the power" in caplog.text) == (unit is None)


def test_a_mean_gain_is_told_from_its_spread(write, gains_of):
    write(LONG.assign(gain_std=1.5).to_csv(index=False), "gains.csv")
    np.testing.assert_allclose(gains_of("gains.csv"), GAINS)
