"""Start-up, demo time, memory growth, and the hot path against FFTs of the same captures."""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
import timeit
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy import fft

import slotpack

COMMAND = str(Path(sys.executable).with_name("slotpack"))
DEMO = str(files("slotpack.testbed.scenario").joinpath("examples/three-links.toml"))


def measure(*command: str) -> tuple[float, int]:
    """Seconds and peak resident memory of one process."""
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        raise SystemExit(f"{command} failed with status {process.returncode}")
    return time.perf_counter() - start_s, usage.ru_maxrss


def main() -> None:
    bare_s = min(measure(sys.executable, "-c", "")[0] for _ in range(5))
    help_s = min(measure(COMMAND, "--help")[0] for _ in range(5))
    print(f"--help: {help_s:.2f} s, {help_s / bare_s:.1f} times a bare interpreter")
    with tempfile.TemporaryDirectory() as folder:
        run = (COMMAND, "run", DEMO, "--out", folder)
        demo_s, _ = measure(*run)
        print(f"demo with its report: {demo_s:.1f} s, {demo_s / help_s:.0f} times --help")
        short, long = (measure(*run, "--frames", str(frames))[1] for frames in (200, 2000))
        print(f"peak memory, 2,000 frames over 200: {long / short:.2f}")

    slotpack.run(DEMO, frames=1)
    with cProfile.Profile() as profile:
        slotpack.run(DEMO, frames=300)
    stats = pstats.Stats(profile).stats.items()
    total_s = {name: row[3] for (file, _, name), row in stats if "slotpack" in file}
    capture = np.ones(4096, np.complex64)
    fft_s = timeit.timeit(lambda: fft.fft(capture), number=300 * 9)
    for label, name in (("channel", "render"), ("estimator", "measure_slot")):
        spent_s = total_s[name]
        print(f"{label}: {spent_s / total_s['run']:.0%} of a run, {spent_s / fft_s:.0f} FFTs a capture")


if __name__ == "__main__":
    main()
