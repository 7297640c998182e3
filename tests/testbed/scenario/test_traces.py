"""Traces of noise and traffic, SigMF recordings and K7 traces, as people bring them."""

import gzip
import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.io import wavfile

from slotpack import InputError, load_scenario
from slotpack.testbed.cli.main import main
from slotpack.testbed.lab.k7 import read_k7
from slotpack.testbed.lab.sigmf_slots import analyse_recording
from slotpack.testbed.scenario.data_files import read_noise_trace, read_recording
from slotpack.testbed.scenario.traffic_trace import read_traffic_trace

LEVELS = pd.Series([-98.5, -97.25, -60.5, -91], name="rssi")


def warned(caplog, warning):
    return warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('"-98,5"\n"-97,25"\n"-60,5"\n-91\n', ""),
        ("Noise, lab 2\n-98.5 dBm\n-97.25 dBm\n-60.5 dBm\n-91 dBm\n", "above the first value"),
        (LEVELS.to_csv(), ""),
        (LEVELS.rename(None).to_csv(), ""),
        (LEVELS.to_csv(sep=" ", index_label=False), ""),
        (LEVELS.to_csv(sep=";", decimal=",", header=False), ""),
        (
            "time_s,rssi,channel\n0,-98.5,11\n0.1,-97.25,11\n0.2,-60.5,11\n0.7,-91,11\n",
            "line 5: column 1 does not rise",
        ),
        ("NaN\nNaN\nNaN\n-98.5\n-97.25\n\n-60.5\n-91\n", "4 lines held gaps"),
        ('rssi\n""\n-98.5\n-97.25\n-60.5\n-91\n', "empty cell"),
        ("about -99\n-98.5\n-97.25\n-60.5\n-91\n", "line 1, 'about -99'"),
        ("-98.5\n-97.25\n-60.5\n-91", "may be cut short"),
    ],
)
def test_a_noise_trace_keeps_every_reading(write, caplog, text, warning):
    np.testing.assert_allclose(10 * np.log10(read_noise_trace(write(text, "noise.txt"))), LEVELS)
    assert warned(caplog, warning)


def test_a_noise_trace_may_be_an_array_or_a_sheet(tmp_path):
    np.save(tmp_path / "noise.npy", LEVELS)
    LEVELS.to_excel(tmp_path / "noise.xlsx")
    for name in ("noise.npy", "noise.xlsx"):
        np.testing.assert_allclose(10 * np.log10(read_noise_trace(tmp_path / name)), LEVELS)


def test_a_noise_trace_in_another_unit(write, three_links_text, caplog):
    write("1e-9\n1e-10\n", "noise.txt")
    load_scenario(write(three_links_text + '[[channel.interferer]]\nkind = "trace"\nfile = "noise.txt"'))
    assert "mW, write -90.0" in caplog.text
    with pytest.raises(InputError, match="line 1.*minus sign"):
        read_noise_trace(write("98\n97\n", "noise.txt"))


@pytest.mark.parametrize(
    ("text", "amounts", "warning"),
    [
        ("# frame,amount\n0,5\n1,3\n2,0\n3,12\n", [5, 3, 0, 12], ""),
        (",0\n0,5\n1,3\n", [5, 3], ""),
        ("0,5\n1,3\n2,0\n3,12\n", [5, 3, 0, 12], "a count and a value"),
        ("0,5\n1,3\n", [0.5, 1.3], "decimal comma"),
        ("0,5\n1,3\n0,25\n", [0.5, 1.3, 0.25], ""),
        ("frame;amount\n0;0,5\n1;3\n", [0.5, 3], ""),
        ("frame,amount\n-,kB\n0,5\n1,3\n", [5, 3], "above the first value"),
        ("amount,note\n5,start\n3,\n", [5, 3], "columns [2] are not read"),
    ],
)
def test_a_comma_in_a_traffic_trace(write, caplog, text, amounts, warning):
    assert read_traffic_trace(write(text, "trace.csv")).tolist() == amounts
    assert warned(caplog, warning)


@pytest.mark.parametrize(
    "text", ["frame,amount\n0,$5\n1,$3\n", "frame,amount\n0,\n1,\n", "frame,amount\n0,none\n1,3\n"]
)
def test_frame_numbers_are_never_taken_for_amounts(write, text):
    with pytest.raises(InputError, match="trace.csv"):
        read_traffic_trace(write(text, "trace.csv"))


K7 = "datetime,src,dst,channel,mean_rssi,pdr,tx_count\n"
AT = "2020-01-01 00:00:00"


@pytest.mark.parametrize(
    ("header", "rows", "gain_db", "warning"),
    [
        ({}, ["0,1,,-70,1.0,100"], -70, "1 row without a channel"),
        ({}, ["0,1,,-69,1.0,100", "0,1,11.0,-71,1.0,100", "0,1,12.0,-50,1.0,100"], -70, "taking 0 dBm"),
        ({"txpower": -17}, ["0,1,11,-80,1.0,100"], -63, ""),
        ({"txpower": "-17dBm"}, ["0,1,[11;12],-80,1.0"], -63, ""),
        ({"txpower": 0}, ["0.0,1.0,11,-70,1,9", ",,11,-50,1,9", "0,1,11,,0,9", "0,1,11,0,0,9"], -70, "3 lines without"),
        ({"txpower": 0, "node_count": 3}, ["0,1,11,-70,1,9"], -70, "counts 3 nodes"),
        ({"txpower": 0, "start_date": AT, "stop_date": "2020-01-02T00:00Z"}, ["0,1,11,-70,1,9"], -70, "cut short"),
    ],
)
def test_every_form_of_k7(write, caplog, header, rows, gain_db, warning):
    path = write(f"{json.dumps(header)}\n{K7}" + "".join(f"{AT},{row}\n" for row in rows), "lab.k7")
    assert read_k7(path, 11) == {"0": {"0": None, "1": gain_db}, "1": {"0": None, "1": None}}
    assert warned(caplog, warning)


def test_the_header_of_a_k7_bounds_its_channels_and_yields_to_a_given_power(write, caplog):
    text = f'{{"channels": [11, 12], "txpower": -17}}\n{K7}{AT},0,1,,-70,1,9\n{AT},0,1,,-70,1,9\n'
    assert read_k7(write(text, "lab.k7"), 12, 3)["0"]["1"] == -73 and "sent -17 dBm" in caplog.text
    with pytest.raises(InputError, match=r"nothing on channel 26; it has \[11, 12\]"):
        read_k7(write(text, "lab.k7"), 26)
    for cut in (text[:-6], text[:-12], gzip.compress(text.encode())[:-12]):
        with pytest.raises(InputError, match="cut short"):
            read_k7(write(cut, "lab.k7"), 11)


@pytest.mark.parametrize("separator", ",;")
def test_a_k7_that_a_spreadsheet_saved(write, separator):
    text = f'"{{""txpower"": -17"," ""node_count"": 2}}",,\n{K7}{AT},0,1,11,-80,1,9\n'
    assert read_k7(write(text.replace(",", separator), "lab.k7"), 11)["0"]["1"] == -63


def test_the_command_takes_the_power_from_the_header(write, tmp_path):
    path = write(f'{{"txpower": -17}}\n{K7}{AT},0,1,11,-80,1.0,100\n', "lab.k7")
    outcome = CliRunner().invoke(main, ["import-k7", str(path), "--channel", "11", "--out", str(tmp_path), "--json"])
    assert json.loads(outcome.stdout)["gain_db"]["0"]["1"] == -63


TONE = np.exp(0.25j * np.pi * np.arange(1024))


@pytest.fixture
def recording(write):
    def save(data, datatype="cf32_le", captures=(), **fields):
        write(data, "x.sigmf-data")
        fields |= {"core:datatype": datatype, "core:sample_rate": 1e6}
        return write(json.dumps({"global": fields, "captures": captures}), "x.sigmf-meta")

    return save


@pytest.mark.parametrize("amplitude", [0.5, 1])
def test_24_bits_in_32_have_their_own_full_scale(recording, amplitude):
    values = np.clip((amplitude * 2048 * TONE).view(float).round(), -2048, 2047) * 4096
    path = recording(values.astype("<i4").tobytes(), "ci32_le", **{"sdrangel:rx_bits": 24})
    result = analyse_recording(path, 1, 1e-3)
    assert result["mean_dbfs"] == pytest.approx([20 * np.log10(amplitude)], abs=0.01)
    assert result["clipped"] == [amplitude == 1]


def test_a_clipping_converter_narrower_than_its_type_is_flagged(recording, caplog):
    path = recording(np.clip(3000 * TONE.view(float), -2048, 2047).astype("<i2").tobytes(), "ci16_le")
    assert analyse_recording(path, 1, 1e-3)["clipped"] == [True] and "12-bit" in caplog.text


def test_an_interferer_plays_the_samples_and_nothing_else(recording, tmp_path):
    halves = [half.astype("<c8").tobytes() for half in np.split(TONE, 2)]
    captures = [{"core:sample_start": start, "core:header_bytes": 16} for start in (0, 512)]
    path = recording(b"".join(b"HEAD" * 4 + half for half in halves), captures=captures)
    np.testing.assert_allclose(read_recording(path, 1e6)[0], TONE, atol=1e-6)
    path = recording((128 + 64 * TONE.view(float)).round().astype("u1").tobytes(), "cu8")
    np.testing.assert_allclose(read_recording(path, 1e6)[0], TONE / 2, atol=0.01)
    wavfile.write(tmp_path / "tone.wav", 48_000, (2**14 * TONE.real).astype("<i2"))
    np.testing.assert_allclose(read_recording(tmp_path / "tone.wav", 1e6)[0], TONE.real / 2, atol=1e-4)


def test_a_cut_recording_is_noticed(recording, caplog):
    data = np.tile(TONE, 2).astype("<c8").tobytes()
    analyse_recording(recording(data[:-3]), 1, 1e-3)
    assert "ends inside a sample" in caplog.text
    analyse_recording(recording(data[:8192], captures=[{"core:sample_start": 1500}]), 1, 1e-3)
    assert "metadata describes 1501" in caplog.text
    path = recording(data[:-8], **{"core:sha512": hashlib.sha512(data).hexdigest()})
    analyse_recording(path, 1, 1e-3)
    assert "core:sha512" in caplog.text
    with pytest.raises(InputError, match="core:sha512"):
        read_recording(path, 1e6)
