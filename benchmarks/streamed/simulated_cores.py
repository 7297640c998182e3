"""A simulated streamed run on one core and on all, by the wall clock. The two records must be equal."""

import os
import tempfile
import time
from pathlib import Path

from machine_lab import describe_machine
from radio_work import TWO_WAY
from stream_speed import scenario_text

import slotpack

FRAMES, UNTIMED_FRAMES = 250, 100  # by then the second process has started


def timed_run(folder: Path, cores: set[int]) -> tuple[float, bytes]:
    os.sched_setaffinity(0, cores)
    out, times_s = folder / f"on-{len(cores)}", []
    scenario = slotpack.load_scenario(folder / "links.toml")
    slotpack.run(scenario, frames=FRAMES, seed=0, out=out, on_frame=lambda *_: times_s.append(time.perf_counter()))
    return (times_s[-1] - times_s[UNTIMED_FRAMES]) / len(times_s[UNTIMED_FRAMES:-1]), (out / "frames.csv").read_bytes()


if __name__ == "__main__":
    every_core = os.sched_getaffinity(0)
    full_slots = TWO_WAY.replace("target_bps=1e6", "target_bps=2.7e6")
    for label, text in (("two links in every slot", full_slots), ("four links that share slots", scenario_text(4))):
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "links.toml").write_text(text)
            (one_s, one), (all_s, every) = (
                timed_run(Path(scratch), cores) for cores in ({min(every_core)}, every_core)
            )
        verdict = "equal" if one == every else "DIFFERENT"
        print(f"{label}: {1e3 * one_s:.1f} ms a frame on one core, {one_s / all_s:.2f} times as fast on all; {verdict}")
    print(describe_machine())
