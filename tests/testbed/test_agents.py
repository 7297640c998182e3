"""Virtual Plutos behind an agent process, mixed with local ones."""

import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

import slotpack
from slotpack.calibration.station import Role
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.agents.keys import load_key, make_keys


@pytest.fixture
def lab(remote_lab, two_links):
    return remote_lab(two_links(signal_db=20))


def claim(lab, name="t1", keys="keys"):
    radio = RemoteRadio(name, lab.address, lab.folder / keys)
    try:
        radio.open()
    except slotpack.RadioError:
        radio.close()
        raise
    return closing(radio)


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def test_a_run_survives_a_restart_and_ends_if_the_agent_stays_away(lab):
    def restart(played, _):
        if played in (8, 14):
            lab.kill_agent()
        if played == 8:
            lab.start_agent()
            assert not lab.servers["t1"].device.tx_powered

    with pytest.raises(slotpack.RadioError, match=lab.address):
        slotpack.run(lab.scenario, backend="pluto", policy="ibpp", frames=20, out=lab.folder / "out", on_frame=restart)
    record = pd.read_csv(lab.folder / "out/frames.csv").query("link == 0")
    assert 10 * np.log10(record.signal_mw.to_numpy()) == pytest.approx([-70] * 14, abs=0.2)
    assert record.interference_dbm_0.to_numpy() == pytest.approx([-90] * 14, abs=0.6)
    assert record.after_gap.tolist() == [0] * 8 + [1] + [0] * 5
    assert not lab.servers["t2"].device.tx_powered


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGSTOP])
def test_a_lost_controller_frees_its_radios(lab, stop):
    command = [Path(sys.executable).with_name("slotpack"), "run", "controller.toml", "--backend", "pluto"]
    controller = subprocess.Popen([*command, "--frames", "2000"], cwd=lab.folder)
    sender = lab.servers["t1"].device
    try:
        wait_until(lambda: sender.tx_powered)
        with pytest.raises(slotpack.RadioError, match=f"held by process {controller.pid}"):
            claim(lab)
        controller.send_signal(stop)
        wait_until(lambda: sender.dac.source != "buffer" and not sender.tx_powered)
        with claim(lab) as radio:
            assert radio.identity["hw_serial"] == "virtual0000"
    finally:
        controller.kill()
        controller.wait()


def test_only_an_allowed_key_gets_anything_done(lab):
    make_keys(lab.folder / "other")
    shutil.copy(lab.folder / "keys/agent.key", lab.folder / "other")
    with pytest.raises(slotpack.RadioError, match="authentication"):
        claim(lab, keys="other")
    assert {path.stat().st_mode & 0o777 for path in (lab.folder / "keys").glob("*_secret")} == {0o600}
    with pytest.raises(slotpack.InputError, match="already"):
        make_keys(lab.folder / "keys")


def test_the_agent_keeps_its_limits_and_outlives_bad_messages(lab):
    with claim(lab) as radio:
        with pytest.raises(slotpack.RadioError, match="ISM"):
            radio.configure(1.5e9, 2e6)
        radio.prepare(Role(2.45e9, 2e6, -5.0, 0, ()))
        with pytest.raises(slotpack.RadioError, match="cap of -10 dBm"):
            radio.set_share(1.0)
        with radio._connect() as dealer:
            dealer.sndtimeo = dealer.rcvtimeo = 30_000
            for data, word in ((b"\xc1", "malformed"), (msgspec.msgpack.encode([2, 0]), "version 2")):
                dealer.send(data)
                assert word in wire.decode_reply(dealer.recv()).error
            dealer.send(bytes(wire.MAX_REQUEST_BYTES + 1))
            assert not dealer.poll(500)
        assert radio.capture(100).size == 100


def test_a_link_exchanges_under_2_kb_a_frame(lab):
    with claim(lab) as tx, claim(lab, "r1") as rx:
        tx.prepare(Role(2.45e9, 2e6, -20.0, 0, ()))
        rx.prepare(Role(2.45e9, 2e6, -20.0, None, (0,)))
        before = tx.bytes_exchanged + rx.bytes_exchanged
        for slot in range(16):
            rx.measure_slot(slot == 0, [tx.set_share(slot % 2)])
        assert tx.undisturbed() and rx.undisturbed()
        assert tx.bytes_exchanged + rx.bytes_exchanged - before < 2000


def test_late_and_repeated_replies_are_ignored(tmp_path):
    make_keys(tmp_path)
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.curve_publickey, router.curve_secretkey = load_key(tmp_path / "agent.key_secret")
        router.curve_server, router.linger, router.rcvtimeo = True, 0, 30_000
        port = router.bind_to_random_port("tcp://127.0.0.1")

        def stutter():
            sequence = 0
            while sequence < 3:
                peer, data = router.recv_multipart()
                sequence = wire.decode_request(data).sequence
                for answered in (sequence - 1, sequence, sequence):
                    router.send_multipart([peer, wire.encode(wire.Reply(1, answered, wire.Status.DONE, answered / 2))])

        thread = threading.Thread(target=stutter)
        thread.start()
        with closing(RemoteRadio("r", f"tcp://127.0.0.1:{port}", tmp_path)) as radio:
            assert [radio.measure_noise_mw() for _ in range(3)] == [0.5, 1.0, 1.5]
        thread.join()


@given(st.integers(0, 30), st.binary(max_size=6), st.integers(0, 6))
def test_the_decoder_gives_a_valid_request_or_a_value_error(position, noise, dropped):
    data = wire.encode(wire.Request(1, 7, 3, "t1", wire.MeasureSlot(True, (0.5, 1.0))))
    try:
        request = wire.decode_request(data[:position] + noise + data[position + dropped :])
    except ValueError:
        assert noise or dropped
    else:
        assert request.version == 1 and wire.decode_request(wire.encode(request)) == request
        assert all(0 <= share <= 1 for share in getattr(request.command, "shares", ()))
