"""Scenarios on the boards that labs own."""

from typing import get_args

import numpy as np
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.radio.pluto.profile import MODELS
from slotpack.sim_backend.datasheet import BOARDS
from slotpack.testbed.bench import real_radios
from slotpack.testbed.bench.rig import open_rig
from slotpack.testbed.bench.streamed import check_streamed
from slotpack.testbed.cli.main import main
from slotpack.testbed.scenario.schema.radios import RadioSection

RADIOS = ("t1", "r1", "t2", "r2")


@pytest.fixture
def lab_of(write):
    def load(keys, top=""):
        return slotpack.load_scenario(
            write(f"""
            link = [{{name="a", tx="t1", rx="r1", target=0.5}}, {{name="b", tx="t2", rx="r2", target=0.5}}]
            radio = {{{", ".join(f"{name} = {{{keys}}}" for name in RADIOS)}}}
            channel.gain_db = {{t1 = {{r1 = -50}}, t2 = {{r2 = -55}}}}
            mac.slots = 2
            {top}
            """)
        )

    return load


def signals_dbm(scenario, backend):
    return [link.signal_dbm for link in slotpack.run(scenario, backend=backend, frames=2).links]


def test_driver_simulator_and_scenario_know_the_same_models():
    assert list(MODELS) == list(BOARDS) == list(get_args(RadioSection.model_fields["model"].annotation))


@pytest.mark.parametrize("model", ["pluto-ad9364", "pluto-2r2t", "libresdr"])
def test_5_8_ghz_can_be_rehearsed(lab_of, virtual_lab, model):
    scenario = lab_of(f'model = "{model}"', "rf.frequency_hz = 5.8e9")
    assert signals_dbm(scenario, "sim") == pytest.approx([-70, -75], abs=0.2)
    assert signals_dbm(virtual_lab(scenario)[0], "pluto") == pytest.approx([-70, -75], abs=0.2)


@pytest.mark.parametrize(
    ("keys", "top", "message"),
    [
        ("", "rf.frequency_hz = 5.8e9", "rf.frequency_hz: expected.*3.8e"),
        ('model = "pluto-2r2t"', "rf.sample_rate_hz = 40e6", "rf.sample_rate_hz: expected.*3.072e"),
        ('model = "libre"', "", "radio.t1.model.*libresdr"),
    ],
)
def test_what_a_model_cannot_do_is_refused(lab_of, keys, top, message):
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.run(lab_of(keys, top))


def test_usb_limits_spare_a_clone_unless_it_is_on_usb(lab_of):
    def check(keys, rate_hz):
        check_streamed(lab_of(keys, f'rf.sample_rate_hz = {rate_hz}\nrun.timing = "streamed"'))

    check('model = "libresdr"', 5e6)
    for keys, rate_hz, limit in (
        ("", 5e6, "USB sustains 4"),
        ('model = "libresdr", uri = "usb:1.4.5"', 5e6, "USB sustains 4"),
        ('model = "libresdr"', 6e6, "Ethernet sustains 11"),
    ):
        with pytest.raises(slotpack.InputError, match=limit):
            check(keys, rate_hz)


def test_an_opened_clone_keeps_its_speed_and_has_no_serial(lab_of, virtual_lab):
    scenario, _ = virtual_lab(lab_of('model = "libresdr"'))
    with open_rig(scenario, "pluto", np.random.default_rng(0)) as rig:
        assert {(radio.profile.stream_samples_per_s, radio.profile.serial) for radio in rig.radios} == {(11e6, None)}


@pytest.mark.parametrize("keys", ['serial = "same"', 'model = "libresdr"'], ids=["repeated", "blank"])
def test_boards_are_told_apart_without_serials(lab_of, virtual_lab, keys):
    scenario, servers = virtual_lab(lab_of(keys))
    assert signals_dbm(scenario, "pluto") == pytest.approx([-70, -75], abs=0.2)
    scenario.path.write_text(scenario.path.read_text().replace(servers["r2"].uri, servers["r1"].uri))
    with pytest.raises(slotpack.InputError, match="'r1' and 'r2' are one Pluto"):
        slotpack.run(scenario.path, backend="pluto")
    assert {tone.phase_deg for server in servers.values() for tone in server.device.dac.tones} == {90}


@pytest.mark.parametrize("keys", ['serial = "same"', 'model = "libresdr"'], ids=["repeated", "blank"])
def test_doctor_tells_boards_apart_without_serials(lab_of, virtual_lab, keys):
    scenario, servers = virtual_lab(lab_of(keys))
    command = ["doctor", str(scenario.path), "--backend", "pluto"]
    outcome = CliRunner().invoke(main, command)
    assert outcome.exit_code == 0, outcome.output
    scenario.path.write_text(scenario.path.read_text().replace(servers["r2"].uri, servers["r1"].uri))
    outcome = CliRunner().invoke(main, command)
    assert outcome.exit_code == 4 and "'r1' and 'r2' are one Pluto" in outcome.output


def test_silence_is_not_troubled_by_a_program_that_only_receives(adi, lab_of, virtual_lab):
    scenario, servers = virtual_lab(lab_of(""))
    other = adi.Pluto(servers["r1"].uri)
    other.rx()
    try:
        assert real_radios.silence(scenario.path) == dict.fromkeys(RADIOS)
    finally:
        other.rx_destroy_buffer()
    assert not servers["r1"].device.sending


@pytest.mark.slow
def test_one_board_is_not_both_local_and_behind_an_agent(lab_of, remote_lab):
    lab = remote_lab(lab_of('model = "libresdr"'))
    assert signals_dbm(lab.scenario, "pluto") == pytest.approx([-70, -75], abs=0.2)
    path = lab.scenario.path
    path.write_text(path.read_text().replace(lab.servers["t2"].uri, lab.servers["t1"].uri))
    with pytest.raises(slotpack.InputError, match="'t1' and 't2' are one Pluto"):
        slotpack.run(path, backend="pluto")


def test_a_serial_that_two_boards_share_needs_a_uri(monkeypatch):
    monkeypatch.setattr(real_radios, "usb_uris_with", lambda _: ["usb:1.4.5", "usb:1.7.5"])
    with pytest.raises(slotpack.InputError, match="radio.t1: several boards.*usb:1.4.5, usb:1.7.5"):
        real_radios.locate_local("t1", RadioSection(serial="same"))
