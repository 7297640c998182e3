"""ping and iperf3 over one hop at 1 MS/s, through pyadi-iio against virtual Plutos in real time. It needs root.

The interfaces are in two network namespaces that it makes and removes.
"""

import argparse
import json
import re
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

import pandas as pd
import tomlkit
from machine_lab import describe_machine

import slotpack
from slotpack.testbed.scenario.framing import frame_layout

FAR_END = "10.7.0.2"
SETTLING_S, SLOW_START_S, SPARE_S = 2, 2, 5
PING_INTERVAL_S = 0.053  # no multiple of the frame, so that pings fall all over it


@contextmanager
def namespace() -> Iterator[str]:
    name = f"slotpack-bench-{secrets.token_hex(4)}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        yield name
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@contextmanager
def started(command: list[str], folder: Path) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def inside(netns: str, line: str) -> list[str]:
    return ["ip", "netns", "exec", netns, *line.split()]


def write_scenario(path: Path, near: str, far: str, options: argparse.Namespace) -> None:
    document = tomlkit.parse(files("slotpack.testbed.scenario").joinpath("examples/ip.toml").read_text())
    document["radio"]["a"]["tun"]["netns"], document["radio"]["b"]["tun"]["netns"] = near, far
    document["run"]["seed"] = options.seed
    if options.lead_frames:
        document["stream"]["lead_frames"] = options.lead_frames
    document["packets"] = {"packet_bytes": 1500}  # so that the link's rate is that of full IP packets
    path.write_text(tomlkit.dumps(document))


class Clients:
    """Pings the idle link, then fills it with TCP."""

    def __init__(self, near: str, far: str, options: argparse.Namespace, folder: Path) -> None:
        self._near, self._far, self._options, self._folder = near, far, options, folder
        self.frame = 0  # the run's latest

    def run(self) -> tuple[str, dict, int]:
        """ping's output, iperf3's report, and the frame in which it ended."""
        seconds = self._options.seconds
        time.sleep(SETTLING_S)
        count = round(seconds / PING_INTERVAL_S)
        pinged = self._output(f"ping -n -q -i {PING_INTERVAL_S} -c {count} {FAR_END}")
        with started(inside(self._far, f"iperf3 --server --one-off --bind {FAR_END}"), self._folder):
            time.sleep(0.5)
            line = f"iperf3 --client {FAR_END} --congestion {self._options.congestion} --json"
            report = json.loads(self._output(f"{line} --omit {SLOW_START_S} --time {seconds}"))
        return pinged, report, self.frame

    def _output(self, line: str) -> str:
        limit_s = self._options.seconds + SLOW_START_S + 3 * SPARE_S
        return subprocess.run(inside(self._near, line), capture_output=True, text=True, timeout=limit_s).stdout


def measure(options: argparse.Namespace) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        near, far = stack.enter_context(namespace()), stack.enter_context(namespace())
        write_scenario(folder / "ip.toml", near, far, options)
        emulate = [str(Path(sys.executable).with_name("slotpack")), "emulate", "ip.toml", "--real-time"]
        server = stack.enter_context(started([*emulate, "--write", "lab.toml"], folder))
        while not (folder / "lab.toml").exists():
            assert server.poll() is None
            time.sleep(0.1)
        scenario, clients = slotpack.load_scenario(folder / "lab.toml"), Clients(near, far, options, folder)
        frame_s = frame_layout(scenario.settings).frame_samples / 1e6
        thread, pending = stack.enter_context(ThreadPoolExecutor(1)), []

        def on_frame(frame: int, _: int) -> None:
            clients.frame = frame
            if not pending:
                pending.append(thread.submit(clients.run))

        frames = round((SETTLING_S + 2 * options.seconds + SLOW_START_S + SPARE_S) / frame_s)
        result = slotpack.run(scenario, backend="pluto", frames=frames, out=folder / "run", on_frame=on_frame)
        pinged, report, last_frame = pending[0].result()
        record = pd.read_csv(folder / "run" / "frames.csv").query("link == 0")
    print(f"{sum(result.invalid_frames.values())} of {result.frames} frames invalid")
    print_ping(pinged)
    # iperf3 ends with a few round trips of its own, in which the link is idle.
    busy = record[(record.frame < last_frame) & (record.delivered_bytes > 1000)].frame.max()
    print_tcp(report, record[(record.frame > busy - options.seconds / frame_s) & (record.frame <= busy)])
    print(f"radio a: {result.ip['a']}")
    print(describe_machine())


def print_ping(output: str) -> None:
    if not (times := re.search(r"= ([\d.]+)/([\d.]+)/([\d.]+)/", output)):
        print(f"ping had no answer: {output}")
        return
    least, mean, most = map(float, times.groups())
    lost = re.search(r"([\d.]+%) packet loss", output)[1]
    print(f"ping: mean {mean:.1f} ms (goal: under 100), from {least:.1f} to {most:.1f}; {lost} lost")


def print_tcp(report: dict, frames: pd.DataFrame) -> None:
    if "error" in report:
        print(f"iperf3 failed: {report['error']}")
        return
    tcp_bps, sender = report["end"]["sum_received"]["bits_per_second"], report["end"]["streams"][0]["sender"]
    delivered_bps, full_bps = 8 * frames.delivered_bytes.sum() / frames.duration_s.sum(), 1e6 * frames.rate.mean()
    print(
        f"TCP ({report['end']['sender_tcp_congestion']}): {tcp_bps / 1e6:.3f} Mbit/s (goal: over 1), "
        f"{tcp_bps / delivered_bps:.0%} of what the link delivered (goal: 85%), and {tcp_bps / full_bps:.0%} of what "
        f"its slots carry when full and valid; mean round trip {sender['mean_rtt'] / 1e3:.0f} ms"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, help="of ping, and then of TCP")
    parser.add_argument("--lead-frames", type=int, help="by default the run finds the least that the host needs")
    parser.add_argument("--congestion", default="cubic")
    parser.add_argument("--seed", type=int, default=0)
    measure(parser.parse_args())
