"""Links in real time at 1 MS/s, through pyadi-iio against virtual Plutos that share the cores with the stations."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import tomlkit
from machine_lab import describe_machine

import slotpack
from slotpack.testbed.scenario.framing import frame_layout

TOTAL_BPS = 1.8e6  # as in the packets example
HALF_BUSY = """
import time
while True:
    until_s = time.process_time() + 0.05
    while time.process_time() < until_s:
        pass
    time.sleep(0.05)
"""


def scenario_text(links: int) -> str:
    """Each receiver hears every other transmitter 10 dB under its own, so the links must share the slots."""
    numbers = range(1, links + 1)
    gains_db = {
        f"t{tx}": {f"r{rx}": -45 if rx == tx else -55 for rx in numbers} | {f"t{n}": -60 for n in numbers if n > tx}
        for tx in numbers
    }
    return tomlkit.dumps(
        {
            "mac": {"policy": "it-ipb-pp", "slots": 16},
            "rf": {"frequency_hz": 915e6, "sample_rate_hz": 1e6, "max_power_dbm": -20},
            "link": [{"name": f"l{n}", "tx": f"t{n}", "rx": f"r{n}", "target_bps": TOTAL_BPS / links} for n in numbers],
            "channel": {"noise_dbm": -90, "gain_db": gains_db},
        }
    )


@contextmanager
def started(command: list[object], folder: Path) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def busy_cores_s() -> float:
    user, nice, system, _, _, interrupts, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + interrupts + soft) / 100


def in_real_time(links: int, seconds: float, half_busy: bool, stall_s: float) -> None:
    with ExitStack() as stack:
        folder, clocks_s = Path(stack.enter_context(tempfile.TemporaryDirectory())), []
        (folder / "links.toml").write_text(scenario_text(links))
        command = [Path(sys.executable).with_name("slotpack"), "emulate", "links.toml", "--real-time"]
        server = stack.enter_context(started([*command, "--write", "lab.toml"], folder))
        if half_busy:
            stack.enter_context(started([sys.executable, "-c", HALF_BUSY], folder))
        while not (folder / "lab.toml").exists():
            assert server.poll() is None
            time.sleep(0.1)
        scenario = slotpack.load_scenario(folder / "lab.toml")
        frame_s = frame_layout(scenario.settings).frame_samples / 1e6
        frames = round(seconds / frame_s)

        def note_frame(*_: object) -> None:
            clocks_s.append((time.monotonic(), time.process_time(), busy_cores_s()))
            if len(clocks_s) == frames // 2:
                time.sleep(stall_s)  # the stations wait for the controller, while the radios play on

        result = slotpack.run(
            scenario,
            backend="pluto",
            frames=frames,
            out=folder / "run",
            on_frame=note_frame,
        )
    wall_s, controller_s, busy_s = np.subtract(clocks_s[-1], clocks_s[0])
    # A restart leaves a gap and no invalid frame, so the wall clock counts what was lost.
    invalid = sum(result.invalid_frames.values())
    lost_share = 1 - (result.frames - 1 - invalid) * frame_s / wall_s
    print(
        f"{links} links{', one core half busy' if half_busy else ''}: {invalid} of "
        f"{result.frames} frames invalid, and {max(lost_share, 0):.2%} of the time lost (limit 1%); "
        f"{busy_s / wall_s:.2f} cores busy, "
        f"{controller_s / wall_s:.2f} with the controller; delivered over target "
        + ", ".join(f"{link.delivered_bps / link.target / 1e6:.2f}" for link in result.links)
    )
    print(describe_machine(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=120)
    parser.add_argument("--links", type=int, help="only this many, with no other process")
    parser.add_argument("--stall-s", type=float, default=0, help="hold the controller up once, for this long")
    options = parser.parse_args()
    for links, half_busy in [(options.links, False)] if options.links else [(4, False), (2, True)]:
        in_real_time(links, options.seconds, half_busy, options.stall_s)
