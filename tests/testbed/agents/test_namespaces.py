"""A controller and an agent in two network namespaces, joined by a link that loses packets and is cut."""

import ctypes
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

from slotpack.testbed.agents.keys import make_keys

SLOTPACK = Path(sys.executable).with_name("slotpack")
AGENT = "tcp://192.0.2.1:5570"


class Host:
    def __init__(self, name):
        self.name = name

    def command(self, *words):
        return ["ip", "netns", "exec", self.name, *words]

    def drop(self, match):
        """Replace the rule for packets that arrive on the wire. Dropped here, they vanish unknown to the sender."""
        rules = f"""flush ruleset
        table inet faults {{
            chain arrivals {{ type filter hook input priority 0; iifname "wire" {match} counter drop; }}
        }}"""
        subprocess.run(self.command("nft", "-f", "-"), input=rules, text=True, check=True)

    def packets_dropped(self):
        listing = json.loads(subprocess.check_output(self.command("nft", "--json", "list", "ruleset")))
        return listing["nftables"][-1]["rule"]["expr"][-2]["counter"]["packets"]

    @contextmanager
    def entered(self):
        """Sockets that this thread opens meanwhile stay in the namespace."""
        setns = ctypes.CDLL(None).setns
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert setns(there.fileno(), 0) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), 0) == 0


@pytest.fixture
def hosts():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    lab, desk = (Host(f"slotpack-{role}-{secrets.token_hex(4)}") for role in ("lab", "desk"))
    with ExitStack() as stack:
        for host in (lab, desk):
            made = subprocess.run(["ip", "netns", "add", host.name], capture_output=True, text=True)
            if made.returncode:
                pytest.skip(f"cannot make a network namespace: {made.stderr.strip()}")
            stack.callback(subprocess.run, ["ip", "netns", "delete", host.name], check=True)
        for host, line in (
            (lab, f"link add wire type veth peer name wire netns {desk.name}"),
            (lab, "address add 192.0.2.1/24 dev wire"),
            (desk, "address add 192.0.2.2/24 dev wire"),
            *((host, f"link set {device} up") for host in (lab, desk) for device in ("lo", "wire")),
        ):
            subprocess.run(["ip", "-netns", host.name, *line.split()], check=True)
        yield lab, desk


@pytest.fixture
def start(hosts, tmp_path):
    with ExitStack() as stack:

        def start_slotpack(host, line):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = subprocess.Popen(host.command(SLOTPACK, *line.split()), cwd=tmp_path, text=True, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start_slotpack


@pytest.mark.slow
def test_a_run_rides_out_loss_and_a_partition_and_ends_if_it_lasts(hosts, start, virtual_lab, two_links, tmp_path):
    lab, desk = hosts
    with lab.entered():
        scenario, servers = virtual_lab(two_links(signal_db=20))
    make_keys(tmp_path / "keys")
    document = tomlkit.parse(scenario.path.read_text()).unwrap()
    document |= {"radio": {name: {"agent": AGENT} for name in servers}, "agents": {"keys": "keys"}}
    (tmp_path / "desk.toml").write_text(tomlkit.dumps(document))
    assert AGENT in start(lab, f"agent lab.toml --backend pluto --keys keys --listen {AGENT}").stdout.readline()
    run = start(desk, "run desk.toml --backend pluto --policy ibpp --frames 100000 --out out")
    sender, record_path = servers["t1"].device, tmp_path / "out/frames.csv"

    def wait_until(condition):
        deadline_s = time.monotonic() + 120
        while not condition():
            assert run.poll() is None, run.stderr.read()
            assert time.monotonic() < deadline_s
            time.sleep(0.05)

    def frames_played():
        return max(0, record_path.read_text().count("\n") - 1) // 2 if record_path.exists() else 0

    def play(frames):
        goal = frames_played() + frames
        wait_until(lambda: frames_played() >= goal)

    def cut():
        assert sender.dac.source == "buffer"
        for host in hosts:
            host.drop("")
        wait_until(lambda: sender.dac.source != "buffer" and not sender.tx_powered)

    def lose_one_packet_in_20():
        for host in hosts:
            host.drop("numgen inc mod 20 0")

    lose_one_packet_in_20()
    play(5)
    assert lab.packets_dropped() > 5 and desk.packets_dropped() > 5
    cut()
    frames_before_cut = frames_played()
    lose_one_packet_in_20()
    play(3)
    cut()
    successor = start(lab, "doctor desk.toml --backend pluto")
    assert successor.wait(120) == 0, successor.stdout.read()
    assert run.wait(120) == 4 and AGENT in run.stderr.read().splitlines()[-1]

    record = pd.read_csv(record_path).query("link == 0")
    # If only a frame's last reply was held up, that frame is whole and the next one shows the gap.
    assert record.after_gap.iloc[frames_before_cut : frames_before_cut + 2].any()
    assert 10 * np.log10(record.signal_mw.to_numpy()) == pytest.approx(-70, abs=0.2)
    assert record.interference_dbm_0.to_numpy() == pytest.approx(-90, abs=0.6)
    assert not any(server.device.tx_powered for server in servers.values())
