"""Real programs on the radios' interfaces. Every interface is in a namespace that the test made.

Frames are played until a program ends, so nothing depends on keeping real time.
"""

import json
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from click.testing import CliRunner

import slotpack
from slotpack.mac.policies.lean import LeanPp
from slotpack.testbed.agents.keys import make_keys
from slotpack.testbed.bench import streamed, wall_pace
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.cli.main import main
from slotpack.testbed.runs.loop import play_frames

pytestmark = pytest.mark.slow
SLOTPACK = str(Path(sys.executable).with_name("slotpack"))
A, B, FRAME_S = "10.7.0.1", "10.7.0.2", 0.012288
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


class Namespace:
    def __init__(self, stack):
        self.name, self._stack = f"slotpack-ip-{secrets.token_hex(4)}", stack
        if (made := subprocess.run(["ip", "netns", "add", self.name], **PIPES)).returncode:
            pytest.skip(f"cannot make a network namespace: {made.stderr.strip()}")
        stack.callback(subprocess.run, ["ip", "netns", "delete", self.name], check=True)

    def start(self, line, **options):
        command = ["ip", "netns", "exec", self.name, *line.split()]
        process = self._stack.enter_context(subprocess.Popen(command, **PIPES, **options))
        self._stack.callback(process.kill)
        return process

    def interfaces(self):
        listing = json.loads(subprocess.check_output(["ip", "-json", "-netns", self.name, "link"]))
        return [link["ifname"] for link in listing if link["ifname"].startswith("slotpack")]

    def udp_socket(self):
        from pyroute2.netns import setns

        def open_inside():
            setns(self.name, flags=0)
            return socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

        with ThreadPoolExecutor(1) as thread:
            return self._stack.enter_context(thread.submit(open_inside).result())


@pytest.fixture
def ends():
    if os.geteuid() or not all(map(shutil.which, ("ip", "ping", "iperf3"))):
        pytest.skip("these need root, iproute2, ping and iperf3")
    with ExitStack() as stack:
        yield Namespace(stack), Namespace(stack)


@pytest.fixture
def example(ends):
    def between_the_ends(name="ip"):
        text = files("slotpack.testbed.scenario").joinpath(f"examples/{name}.toml").read_text()
        a, b = ({"tun": {"address": f"{ip}/24", "netns": end.name}} for ip, end in zip((A, B), ends, strict=True))
        return tomlkit.parse(text).unwrap() | {"radio": {"a": a, "b": b}, "stream": {"slot_s": 0.002, "lead_frames": 2}}

    return between_the_ends


@contextmanager
def playing(path, backend="sim"):
    """Gives the bench, and a function that plays frames until a process ends and returns its output."""
    scenario, rng = slotpack.load_scenario(path), np.random.default_rng(0)
    with open_bench(scenario, backend, rng, "streamed") as bench:
        frames = play_frames(scenario, bench, LeanPp, rng)

        def play_until_the_end_of(process):
            while process.poll() is None:
                assert next(frames).index < 10_000
            assert process.returncode == 0, process.communicate()
            return process.stdout.read()

        yield bench, play_until_the_end_of


def ping(end, play, count=3):
    """The shortest round trip, in seconds. The packets are as large as the interface allows."""
    output = play(end.start(f"ping -n -c {count} -i 0.5 -w 300 -s 1472 -M do {B}"))
    assert {int(number) for number in re.findall(r"icmp_seq=(\d+) ttl", output)} >= set(range(1, count + 1))
    assert "DUP" not in output and "wrong data" not in output
    return float(re.search(r"= ([\d.]+)/", output)[1]) / 1e3


@pytest.mark.parametrize("hops", [1, 2])
def test_ping_and_iperf3_cross_the_radios(ends, example, write, hops):
    document = example("ip" if hops == 1 else "relay")
    if hops == 2:  # with bursts and fading, and no targets
        document["channel"]["fading"] = {"deviation_db": 1, "coherence_s": 2}
        document["channel"]["interferer"] = [{"kind": "bursts", "power_dbm": -70, "burst_s": 1e-3, "interval_s": 0.3}]
        for link in document["link"]:
            del link["target_bps"]
    near, far = ends
    with playing(write(tomlkit.dumps(document))) as (bench, play):
        assert ping(near, play) > 2 * hops * 2 * FRAME_S  # each hop, each way, takes at least the lead
        server = far.start(f"iperf3 --server --one-off --bind {B} --forceflush")
        assert any("listening" in line for line in server.stdout)
        # In reverse, the client ends only once it has received every byte.
        report = json.loads(play(near.start(f"iperf3 --client {B} --reverse --bytes 40K --length 4K --json")))
        assert report["end"]["sum_received"]["bytes"] >= 40 * 1024
        counts = bench.ip_counts()
    assert counts["a"]["written"] > 28 and counts["a"]["dropped_no_route"] == counts["b"]["dropped_no_route"] == 0
    if hops == 2:
        assert counts["relay"]["forwarded"] >= counts["a"]["written"] + counts["b"]["written"]
    assert near.interfaces() == far.interfaces() == []


def test_every_packet_of_a_flood_arrives_or_is_counted(ends, example, write, tmp_path):
    document = example() | {"packets": {"queue_bytes": 2**16}}
    sender, listener = (end.udp_socket() for end in ends)
    listener.bind(("", 5000))
    sent, arrived = 0, []

    def on_frame(frame, _):
        nonlocal sent
        if frame == 1:
            sender.sendto(b"to no radio", ("10.7.0.9", 5000))
        for _ in range(5000 if frame == 10 else 4 if 10 < frame < 80 else 0):
            sender.sendto(sent.to_bytes(1000), (B, 5000))
            sent += 1
        try:
            while True:
                arrived.append(int.from_bytes(listener.recv(2000)))
        except BlockingIOError:
            pass

    result = slotpack.run(write(tomlkit.dumps(document)), frames=130, on_frame=on_frame, out=tmp_path / "run")
    counts, packets = result.ip["a"], result.links[0].packets
    drops = [counts[f"dropped_{cause}"] for cause in ("codel", "queue_full", "by_kernel")]
    assert all(drops) and sum(drops) == sent - len(arrived) and counts["dropped_no_route"] == 1
    assert arrived == sorted(set(arrived)) and len(arrived) == result.ip["b"]["written"] == packets.delivered_packets
    assert packets.dropped_packets == sum(drops[:2])
    assert 10 * FRAME_S < packets.mean_delay_s < packets.max_delay_s < 0.6  # with the wait in CoDel's queue
    assert result.met and result.links[1].packets.delivered_packets == 0  # an idle link is judged by its rate
    assert slotpack.load_run(tmp_path / "run").result.ip == result.ip
    assert CliRunner().invoke(main, ["report", str(tmp_path / "run")]).exit_code == 0
    assert "".join(f"<td>{count}" for count in counts.values()) in (tmp_path / "run" / "report.html").read_text()


def test_ping_crosses_virtual_plutos(ends, example, write, virtual_lab, monkeypatch):
    monkeypatch.setattr(streamed, "check_hosts", lambda *_: None)  # these wait for a slow host
    scenario, _ = virtual_lab(slotpack.load_scenario(write(tomlkit.dumps(example()))))
    with playing(scenario.path, "pluto") as (bench, play):
        ping(ends[0], play, count=1)
        written = bench.ip_counts()["b"]["written"]
        assert ends[0].start("ip link set slotpack0 alias mine").wait() == 0
        bench.air._restart()  # as when the lead grows
        ping(ends[0], play, count=1)
        assert "alias mine" in ends[0].start("ip link show slotpack0").stdout.read()
        assert bench.ip_counts()["b"]["written"] > written > 0
    assert ends[0].interfaces() == ends[1].interfaces() == []


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_the_interfaces_go_however_the_run_ends(ends, example, write, tmp_path, stop):
    document = example()
    del document["radio"]["a"]["tun"]["netns"]  # so it is made where the command runs
    run = ends[0].start(f"{SLOTPACK} run {write(tomlkit.dumps(document))}", cwd=tmp_path)
    assert any("Interface up" in line for line in run.stderr)
    assert [end.interfaces() for end in ends] == [["slotpack0"]] * 2
    run.send_signal(stop)
    run.wait(120)
    deadline_s = time.monotonic() + 30
    while any(end.interfaces() for end in ends):
        assert time.monotonic() < deadline_s


def test_without_the_privilege_it_says_what_is_needed(ends, example, write, tmp_path):
    unprivileged = "setpriv --bounding-set -net_admin,-sys_admin"
    run = ends[0].start(f"{unprivileged} {SLOTPACK} run {write(tomlkit.dumps(example()))}", cwd=tmp_path)
    assert run.wait(300) == 2 and re.search("radio 'a'.*root, or CAP_NET_ADMIN", run.stderr.read())


def test_a_set_up_that_cannot_work_is_refused_and_leaves_nothing(ends, example, write, tmp_path):
    for netns, message in ((ends[0].name, "could bypass the radios"), (f"{ends[1].name}-absent", "ip netns add")):
        document = example()
        document["radio"]["b"]["tun"]["netns"] = netns
        outcome = CliRunner().invoke(main, ["run", str(write(tomlkit.dumps(document))), "--out", str(tmp_path / netns)])
        assert outcome.exit_code == 2 and message in outcome.stderr
        assert ends[0].interfaces() == []


def test_an_agent_makes_only_the_interface_that_it_names(ends, example, write, tmp_path):
    make_keys(tmp_path / "keys")
    command = [SLOTPACK, "agent", write(tomlkit.dumps(example()), "agent.toml"), "--backend", "sim", "--keys", "keys"]
    with subprocess.Popen([*command, "--listen", "tcp://127.0.0.1:*"], cwd=tmp_path, **PIPES) as agent:
        try:
            document, address = example() | {"agents": {"keys": "keys"}}, agent.stdout.readline().split()[-1]
            for radio in document["radio"].values():
                radio["agent"] = address
            with playing(write(tomlkit.dumps(document)), "pluto") as (_, play):
                assert ping(ends[0], play, count=1) > 4 * FRAME_S
            assert ends[0].interfaces() == ends[1].interfaces() == []
            for wish in ({"address": "10.7.0.3/24"}, {"netns": ends[0].name}):
                document["radio"]["b"]["tun"] = example()["radio"]["b"]["tun"] | wish
                with pytest.raises(slotpack.InputError, match="only the interface that its own scenario names"):
                    slotpack.run(write(tomlkit.dumps(document)), backend="pluto", frames=1)
                assert ends[0].interfaces() == ends[1].interfaces() == []
        finally:
            agent.kill()


def test_a_run_with_interfaces_waits_for_the_wall_clock(example, write, monkeypatch):
    class FrozenClock:
        """A host so fast that only sleeping takes time."""

        now_s = 0.0

        def monotonic(self):
            return self.now_s

        def sleep(self, seconds):
            self.now_s += seconds

    monkeypatch.setattr(wall_pace, "time", clock := FrozenClock())
    slotpack.run(write(tomlkit.dumps(example())), frames=11)
    assert clock.now_s == pytest.approx(10 * FRAME_S)
