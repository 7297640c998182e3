"""Streamed timing at 1 MS/s: one radio's whole work, and two links in real time through pyadi-iio."""

import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import numpy as np

import slotpack
from slotpack.station.streamed.station import LocalStreamedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed.air import StreamedAir
from slotpack.testbed.base.fan_out import for_each
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.scenario.framing import frame_layout

REAL_TIME_S = float(sys.argv[1]) if len(sys.argv) > 1 else 60
# Each radio sends and receives in every slot, at the top rung.
TWO_WAY = """
link = [{name="a", tx="x", rx="y", target_bps=1e6}, {name="b", tx="y", rx="x", target_bps=1e6}]
mac.slots = 16
rf.sample_rate_hz = 1e6
faults.isolation_db = 60
channel.gain_db = {x = {y = -25}, y = {x = -25}}
"""


class TimedStation(LocalStreamedStation):
    """Times all that is done for a radio, less the simulated device's own work."""

    def __init__(self, radio):
        super().__init__(radio)
        self.work_s, self.device_s = [], 0.0
        for name in ("read", "stream_tx"):
            setattr(radio.device, name, self.timed(getattr(radio.device, name)))

    def timed(self, call):
        def wrapper(*arguments):
            start_s = time.perf_counter()
            result = call(*arguments)
            self.device_s += time.perf_counter() - start_s
            return result

        return wrapper

    def exchange(self, orders):
        start_s, self.device_s = time.perf_counter(), 0.0
        report = super().exchange(orders)
        self.work_s.append(time.perf_counter() - start_s - self.device_s)
        return report


def one_radio(folder: Path) -> None:
    (folder / "two-way.toml").write_text(TWO_WAY)
    scenario, rng = slotpack.load_scenario(folder / "two-way.toml"), np.random.default_rng(0)
    medium, radios = simulate_radios(scenario, make_channel(scenario, rng), rng)
    stations = [TimedStation(radio) for radio in radios]
    air, frames = StreamedAir(scenario, stations, for_each(None), lambda: medium.time_s, Corrections()), 300
    delivered_bytes = [air.play(np.ones((2, 16))).delivery["delivered_bytes"][0] for _ in range(frames)]
    frame_s = frame_layout(scenario.settings).frame_samples / 1e6
    shares = np.array(stations[1].work_s[-frames:]) / frame_s
    print(
        f"one radio, {8e-6 * np.mean(delivered_bytes) / frame_s:.2f} Mbit/s each way: {shares.mean():.1%} of a core "
        f"(limit 25%); of a frame's length, 99% of frames take at most {np.quantile(shares, 0.99):.0%}, "
        f"and all {shares.max():.0%}"
    )


def two_links_in_real_time(folder: Path) -> None:
    (folder / "packets.toml").write_bytes(
        files("slotpack.testbed.scenario").joinpath("examples/packets.toml").read_bytes()
    )
    command = [Path(sys.executable).with_name("slotpack"), "emulate", "packets.toml", "--real-time"]
    with subprocess.Popen(
        [*command, "--write", "lab.toml"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        try:
            while not (folder / "lab.toml").exists():
                assert server.poll() is None
                time.sleep(0.1)
            scenario, clocks_s = slotpack.load_scenario(folder / "lab.toml"), []
            frame_s = frame_layout(scenario.settings).frame_samples / 1e6
            result = slotpack.run(
                scenario,
                backend="pluto",
                frames=round(REAL_TIME_S / frame_s),
                out=folder / "run",
                on_frame=lambda *_: clocks_s.append((time.monotonic(), time.process_time())),
            )
        finally:
            server.terminate()
    wall_s, processor_s = np.subtract(clocks_s[-1], clocks_s[0])
    invalid = sum(result.invalid_frames.values())
    print(
        f"two links in real time: {invalid} of {result.frames} frames invalid (limit 1%); "
        f"wall time over sample time {wall_s / frame_s / (result.frames - 1):.3f}; "
        f"the controller took {processor_s / wall_s:.0%} of a core for four radios; delivered over target "
        + ", ".join(f"{link.delivered_bps / link.target / 1e6:.2f}" for link in result.links)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        one_radio(Path(scratch))
        two_links_in_real_time(Path(scratch))
