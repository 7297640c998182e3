import gzip
import tarfile

import pytest

import slotpack
from slotpack.testbed.base.documents import parse_toml, read_json
from slotpack.testbed.lab.k7 import read_k7
from slotpack.testbed.lab.survey import read_allocation
from slotpack.testbed.scenario.data_files import read_gain_matrix, read_noise_trace, read_recording

DEEP = '{"a":' * 50_000 + "1" + "}" * 50_000
HOSTILE = {
    "dotted key": ("a" + ".a" * 20_000 + " = 1", "at most 32 dotted parts"),
    "dotted table": ("[a" + " . 'a'" * 20_000 + "]", "at most 32 dotted parts"),
    "key after a string": ('x = """\\""""\ny = {a' + ".1" * 20_000 + " = 1}", "at most 32 dotted parts"),
    "nested lists": ("a = " + "[" * 50_000, "nested too deeply"),
    "nested tables": ("a = " + "{a = " * 200 + "1" + "}" * 200, "nested too deeply"),
    "many tables": ("[[a.b.c.d]]\n" * 110_000, "at most 500,000 tables"),
    "long number": ("mac.slots = 0x" + "f" * 100_000, "at most 400 characters"),
    "open quotes": ('a = "' + '\\"' * 100_000, "cut short"),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_toml_past_a_limit_is_refused(write, kind):
    text, cause = HOSTILE[kind]
    with pytest.raises(slotpack.InputError, match=cause):
        slotpack.load_scenario(write(text))


def test_strings_and_comments_count_towards_no_limit():
    wild = "[a." * 500
    assert parse_toml(f"a = '{wild}'  # {wild}\nb = '''\n{wild}\u2212'''") == {"a": wild, "b": wild + "\u2212"}


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("x.json", slotpack.load_calibration),
        ("x.json", read_allocation),
        ("x.k7", lambda path: read_k7(path, 11)),
        ("x.sigmf-meta", lambda path: read_recording(path, 1e6)),
    ],
)
def test_deep_json_is_refused(write, name, read):
    with pytest.raises(slotpack.InputError, match="nested too deeply"):
        read(write(DEEP, name))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": [1, 0', "cut short"),
        ('{"a": [1, 0],\n}', "comma before"),
        ("{\u201ca\u201d: 1}", "straight quotes"),
        ('{"a": 1, "a": 2}', "'a' appears twice"),
    ],
)
def test_a_slip_in_json_is_named(write, text, cause):
    with pytest.raises(slotpack.InputError, match=cause):
        read_json(write(text, "x.json"))


def test_tables_past_a_limit_are_refused(write):
    with pytest.raises(slotpack.InputError, match="2,000,000 lines"):
        read_gain_matrix(write("a,b\n" * 2_000_001, "x.csv"))
    with pytest.raises(slotpack.InputError, match="20,000,000 cells"):
        read_gain_matrix(write("tx," + "rx," * 20_000 + "\n" + "a,b\n" * 20_000, "x.csv"))
    with pytest.raises(slotpack.InputError, match="x.txt"):
        read_noise_trace(write("-90\n" + "1" * 100_000 + "x\n", "x.txt"))


def test_a_huge_compressed_recording_is_refused_before_it_is_unpacked(write):
    member = tarfile.TarInfo("a/a.sigmf-data")
    member.size = 2**32
    path = write(gzip.compress(member.tobuf()), "a.sigmf.gz")  # reading past the header would find it cut
    with pytest.raises(slotpack.InputError, match="unpack to at most 320 MiB"):
        read_recording(path, 1e6)
