"""The streamed channel against a GNU Radio flowgraph with the same coupling, oscillator errors and noise.

Every radio sends without pause and hears every radio. Needs Debian's gnuradio package.
On a processor with AVX-512, the simulator is compiled afresh without it, unless `--native` is given.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from llvmlite import binding

from slotpack.sim_backend.channel import Channel, Floats
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.helper_thread import HelperThread
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio
from slotpack.testbed.bench.simulated import second_core

sys.path.insert(0, str(Path(__file__).parents[1] / "streamed"))
from machine_lab import describe_machine  # noqa: E402

SYSTEM_PYTHON = "/usr/bin/python3"
CARRIER_HZ, RATE_HZ = 915e6, 1e6
FRAME_SAMPLES, FRAMES_AHEAD = 81_920, 3
BLOCK_SIZES = (8192, 20_480)
REPEATS = 3


def simulator_s(
    gain: Floats, ppm: Floats, frames: int, block_samples: int, helper: HelperThread | None
) -> tuple[float, float]:
    """Wall and CPU seconds, through the radios' public calls."""
    rng, count, frame_blocks = np.random.default_rng(0), len(ppm), FRAME_SAMPLES // block_samples
    medium = Medium(Channel(gain, [], None, rng), np.full(count, 1e-9), [[]] * count, None, rng, helper)
    medium.warm_up()
    radios = [SimulatedRadio("", SimulatedPluto(medium, Faults(error), rng)) for error in ppm]
    for radio in radios:
        radio.configure(CARRIER_HZ, RATE_HZ)
        radio.set_rx_gain_db(40)
        radio.set_tx_gain_db(-10)
    block = (0.5 * np.exp(2j * np.pi * rng.random(block_samples))).astype(np.complex64)
    for radio in radios:
        radio.start_streams(block_samples, 64, 64)
        for _ in range(FRAMES_AHEAD * frame_blocks):
            radio.write_block(block)
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    for _ in range(frames):
        for radio in radios:
            for _ in range(frame_blocks):
                radio.write_block(block)
            for _ in range(frame_blocks):
                radio.read_block()
    spent_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    if any(any(radio.stream_faults()) for radio in radios):
        raise SystemExit("a stream broke, so some samples were never computed")
    return spent_s


def flowgraph_s(gain: Floats, ppm: Floats, samples: int) -> tuple[float, float]:
    job = {"gain": gain.tolist(), "ppm": ppm.tolist(), "samples": samples, "carrier_over_rate": CARRIER_HZ / RATE_HZ}
    command = [SYSTEM_PYTHON, "-E", str(Path(__file__).with_name("channel_flowgraph.py"))]
    done = subprocess.run(command, input=json.dumps(job), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"the flowgraph failed; is Debian's gnuradio installed?\n{done.stderr}")
    wall_s, cpu_s = json.loads(done.stdout.splitlines()[-1])
    return wall_s, cpu_s


def again_without_avx512() -> None:
    features = "+64bit,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2"
    with tempfile.TemporaryDirectory() as cache:
        numba = {"NUMBA_CPU_NAME": "skylake", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, __file__, "--native"], env=os.environ | numba, check=True)


def main(helper: HelperThread | None) -> None:
    print(describe_machine())
    for count, frames in ((4, 50), (16, 12)):
        gain, ppm = 10 ** np.random.default_rng(0).uniform(-7, -4, (count, count)), np.linspace(-25, 25, count)
        samples = frames * FRAME_SAMPLES
        runs = [
            [flowgraph_s(gain, ppm, samples), *(simulator_s(gain, ppm, frames, size, helper) for size in BLOCK_SIZES)]
            for _ in range(REPEATS)
        ]
        (their_s, their_cpu_s), *ours = np.min(runs, axis=0)
        print(f"{count} radios: GNU Radio {samples / their_s / 1e6:.2f} MS/s per radio")
        for size, (our_s, our_cpu_s) in zip(BLOCK_SIZES, ours, strict=True):
            print(
                f"  blocks of {size}: {samples / our_s / 1e6:.2f} MS/s per radio, {their_s / our_s:.1f} times as fast; "
                f"{their_cpu_s / our_cpu_s:.1f} times by CPU time",
                flush=True,
            )


if __name__ == "__main__":
    if binding.get_host_cpu_features().get("avx512f") and "--native" not in sys.argv:
        again_without_avx512()
    else:
        with second_core() as thread:
            main(thread)
