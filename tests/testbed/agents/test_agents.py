"""Virtual Plutos behind an agent process, mixed with local ones."""

import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
import zmq
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import slotpack
from slotpack.radio.band import Band
from slotpack.station.stepped import SlotReport, SteppedRole
from slotpack.station.streamed.orders import Orders, SendOrder, StreamedRole
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.agents.keys import load_key, make_keys
from slotpack.testbed.agents.remote_stream import RemoteStreamedStation
from slotpack.testbed.agents.slot_reports import pack_reports, unpack_reports
from slotpack.testbed.air.slot_groups import group_slots
from slotpack.testbed.bench.agent_host import make_agent
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.cli.main import main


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


@pytest.mark.slow
def test_a_run_survives_a_restart_and_ends_if_the_agent_stays_away(lab):
    address, subscriber = f"ipc://{lab.folder}/events", zmq.Context.instance().socket(zmq.SUB)
    subscriber.subscribe(b"")
    subscriber.connect(address)

    def restart(played, _):
        if played in (8, 14):
            lab.kill_agent()
        if played == 8:
            lab.start_agent()
            assert not lab.servers["t1"].device.tx_powered

    with pytest.raises(slotpack.RadioError, match=lab.address):
        slotpack.run(
            lab.scenario,
            backend="pluto",
            policy="ibpp",
            frames=20,
            out=lab.folder / "out",
            on_frame=restart,
            publish=address,
        )
    with subscriber:
        while subscriber.poll(200):
            radios = subscriber.recv_json()["radios"]
    assert {radio["name"]: radio["last_gap"] for radio in radios} == {"t1": 8, "r1": 8, "t2": None, "r2": None}
    record = pd.read_csv(lab.folder / "out/frames.csv").query("link == 0")
    assert 10 * np.log10(record.signal_mw.to_numpy()) == pytest.approx([-70] * 14, abs=0.2)
    assert record.interference_dbm_0.to_numpy() == pytest.approx([-90] * 14, abs=0.6)
    assert record.after_gap.tolist() == [0] * 8 + [1] + [0] * 5
    assert not lab.servers["t2"].device.tx_powered


@pytest.mark.slow
def test_a_streaming_radio_keeps_its_agents_limits_and_is_silenced_without_heartbeats(lab):
    def role(frequency_hz=915e6, power_dbm=-20.0):
        return StreamedRole(Band(frequency_hz, 1e6, 25.0), power_dbm, 2, 5000, 2, 0, (0,), (), None)

    sender = lab.servers["t1"].device
    with claim(lab) as radio:
        station = RemoteStreamedStation(radio)
        for refused, word in ((role(frequency_hz=1.5e9), "ISM"), (role(power_dbm=-5.0), "cap of -10 dBm")):
            with pytest.raises(slotpack.RadioError, match=word):
                station.prepare_stream(refused)
        station.prepare_stream(role())
        station.start_stream(reference=True)
        with pytest.raises(slotpack.RadioError, match="streaming"):
            radio.set_tx_gain_db(0)
        assert sender.tx_powered and sender.tx_gain_db < -19
        radio._closed.set()  # the heartbeats stop, and nothing is released
        wait_until(lambda: not sender.tx_powered)
        radio._closed.clear()


@pytest.mark.slow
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
            assert radio.profile.serial == "virtual0000"
    finally:
        controller.kill()
        controller.wait()


@pytest.mark.slow
def test_only_an_allowed_key_gets_anything_done(lab):
    make_keys(lab.folder / "other")
    shutil.copy(lab.folder / "keys/agent.key", lab.folder / "other")
    with pytest.raises(slotpack.RadioError, match="authentication"):
        claim(lab, keys="other")
    assert {path.stat().st_mode & 0o777 for path in (lab.folder / "keys").glob("*_secret")} == {0o600}
    with pytest.raises(slotpack.InputError, match="already"):
        make_keys(lab.folder / "keys")


@pytest.mark.slow
def test_the_agent_keeps_its_limits_and_outlives_bad_messages(lab):
    with claim(lab) as radio:
        with pytest.raises(slotpack.RadioError, match="ISM"):
            radio.configure(1.5e9, 2e6)
        radio.prepare(SteppedRole(Band(2.45e9, 2e6, 25.0), -5.0, 0, ()))
        with pytest.raises(slotpack.RadioError, match="cap of -10 dBm"):
            radio.set_share(1.0)
        with radio._connect(b"test") as dealer:
            dealer.sndtimeo = dealer.rcvtimeo = 30_000
            for data, word in ((b"\xc1", "malformed"), (msgspec.msgpack.encode([99, 0]), "version 99")):
                dealer.send(data)
                assert word in wire.decode_reply(dealer.recv()).error
            dealer.send(bytes(wire.MAX_REQUEST_BYTES + 1))
            assert not dealer.poll(500)
        assert radio.capture(100).size == 100


@contextmanager
def meddling(lab, forward_request, forward_reply):
    """Stands between a controller and the real agent, with their keys. Yields a scenario that goes through it."""
    keys, done = lab.folder / "keys", threading.Event()
    with zmq.Context() as context, ExitStack() as stack:
        front = stack.enter_context(context.socket(zmq.ROUTER))
        front.curve_publickey, front.curve_secretkey = load_key(keys / "agent.key_secret")
        front.curve_server, front.linger = True, 0
        address = f"tcp://127.0.0.1:{front.bind_to_random_port('tcp://127.0.0.1')}"
        backs, poller = {}, zmq.Poller()
        poller.register(front, zmq.POLLIN)

        def back_for(peer):
            if peer not in backs:
                back = backs[peer] = stack.enter_context(context.socket(zmq.DEALER))
                back.curve_publickey, back.curve_secretkey = load_key(keys / "controller.key_secret")
                back.curve_serverkey, back.routing_id, back.linger = load_key(keys / "agent.key")[0], peer, 0
                back.connect(lab.address)
                poller.register(back, zmq.POLLIN)
            return backs[peer]

        def relay():
            while not done.is_set():
                for ready, _ in poller.poll(50):
                    if ready is front:
                        peer, request = front.recv_multipart()
                        for data in forward_request(peer, request):
                            back_for(peer).send(data)
                    else:
                        for data in forward_reply(ready.routing_id, ready.recv()):
                            front.send_multipart([ready.routing_id, data])

        thread = threading.Thread(target=relay)
        thread.start()
        path = lab.folder / "meddled.toml"
        path.write_text(lab.scenario.path.read_text().replace(lab.address, address))
        try:
            yield slotpack.load_scenario(path)
        finally:
            done.set()
            thread.join()


def stutter(lost):
    """Sends a connection's last three messages again before each new one, and that twice. Some it loses instead."""
    history = {}

    def forward(peer, data):
        earlier = history.setdefault(peer, [])
        earlier.append(data)
        return [] if len(earlier) in lost else [*earlier[-4:], data]

    return forward


@pytest.mark.slow
def test_late_repeated_and_lost_messages_never_change_a_reading(remote_lab, two_links):
    lab = remote_lab(two_links(signal_db=20, rival_db=10, slots=4))
    rng = np.random.default_rng(0)
    with meddling(lab, stutter(lost={30}), stutter(lost={90})) as scenario, open_bench(scenario, "pluto", rng) as bench:
        for _ in range(6):
            power = rng.choice([0, 0.3, 1], (2, 4))
            feedback = bench.air.play(power)
            assert not feedback.after_gap and feedback.power == pytest.approx(power, rel=0.06)
            assert feedback.interference_mw[0] == pytest.approx(1e-9 + 1e-8 * feedback.power[1], rel=0.15)


@pytest.mark.slow
def test_a_link_exchanges_under_2_kb_a_frame(remote_lab, two_links):
    lab, sizes = remote_lab(two_links(signal_db=20, rival_db=10, slots=16)), []

    def weigh(_, data):
        sizes.append(len(data) + 35)  # CURVE's box and ZMTP's header
        return [data]

    rng = np.random.default_rng(0)
    with meddling(lab, weigh, weigh) as scenario, open_bench(scenario, "pluto", rng) as bench:
        sizes.clear()
        for _ in range(4):
            bench.air.play(rng.integers(2, size=(2, 16)).astype(float))
        assert 200 < sum(sizes) / 4 < 2000  # only link a is behind the agent


@pytest.mark.slow
def test_doctor_mixes_local_and_remote_radios(lab, monkeypatch):
    monkeypatch.setattr("slotpack.testbed.lab.stream_checks._DURATION_S", 0.2)

    def doctor(*words):
        words = ["doctor", str(lab.scenario.path), "--backend", "pluto", "--json", *map(str, words)]
        outcome = CliRunner().invoke(main, words, catch_exceptions=False)
        return outcome.exit_code, json.loads(outcome.stdout)

    status, result = doctor("--self-test", "--out", lab.folder)
    details = [f"{check['subject']}: {check['detail']}" for check in result["checks"]]
    assert status == 0 and sum("10 dB step" in detail for detail in details) == 2
    assert any(line.startswith("r1") and "virtual0001" in line and lab.address in line for line in details)
    assert any(line.startswith("r2") and "virtual0003" in line and "agent" not in line for line in details)
    with claim(lab, "t1"):
        lab.servers["r1"].fail("vanish")
        status, result = doctor()
    failures = {check["subject"]: check["detail"] for check in result["checks"] if not check["ok"]}
    assert status == 4 and failures.keys() == {"t1", "r1"}
    assert "held by" in failures["t1"] and "absent" in failures["r1"]


def test_an_agent_simulates_every_radio_of_a_scenario_without_addresses(three_links):
    scenario = slotpack.load_scenario(three_links)
    assert list(make_agent(scenario, "sim")._desks) == ["t1", "r1", "t2", "r2", "t3", "r3"]
    with pytest.raises(slotpack.InputError, match="uri or a serial"):
        make_agent(scenario, "pluto")


REQUESTS = [
    wire.Claim("t1", "someone"),
    wire.Prepare(SteppedRole(Band(2.45e9, 2e6, 25.0), -20.0, 0, (1, 2))),
    wire.SetTxGain(-10.0),
    wire.Exchange(Orders(7, (SendOrder((0.5, 1.0), (3, -1), ((2, True),), None),), ())),
    wire.MeasureSlots(True, (0.5, 1), 3),
]


@given(st.sampled_from(REQUESTS), st.integers(0, 30), st.binary(max_size=6), st.integers(0, 6))
def test_the_decoder_gives_a_valid_request_or_a_value_error(command, position, noise, dropped):
    data = wire.encode(wire.Request(wire.PROTOCOL_VERSION, 3, command))
    try:
        request = wire.decode_request(data[:position] + noise + data[position + dropped :])
    except ValueError:
        assert noise or dropped
    else:
        assert request.version == wire.PROTOCOL_VERSION and wire.decode_request(wire.encode(request)) == request
        assert all(0 <= share <= 1 for share in getattr(request.command, "shares", ()))


@given(st.lists(st.just(0.0) | st.floats(1e-30, 1e20), min_size=4, max_size=4), st.tuples(*[st.booleans()] * 3))
def test_packing_keeps_levels_and_never_shrinks_an_error(levels_mw, flags):
    sent = SlotReport(*levels_mw, *flags)
    (received,) = unpack_reports(pack_reports([sent]))
    assert received[:4:2] == pytest.approx(sent[:4:2], rel=1e-7, abs=0) and received[4:] == flags
    assert all(0.999999 * old <= new <= 1.01 * old for old, new in zip(sent[1:4:2], received[1:4:2], strict=True))


@given(st.integers(1, 4), st.integers(1, 200), st.integers(0, 99))
def test_groups_hold_each_slot_once_with_its_like(links, slots, seed):
    power = np.random.default_rng(seed).choice([0, 0.5, 1], (links, slots), p=[0.7, 0.05, 0.25])
    groups = group_slots(power)
    assert sorted(sum(groups, [])) == list(range(slots))
    assert all((power[:, group] == power[:, group[:1]]).all() and len(group) <= 64 for group in groups)
    assert sum(len(group) < 64 for group in groups) <= len({tuple(column) for column in power.T})
