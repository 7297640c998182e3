"""Time and accuracy of `calibrate` on simulated radios, and of `plan`. Arguments: numbers of radios (default 5 50)."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from slotpack.testbed.calibrating import calibrate
from slotpack.testbed.planning import plan


def write_lab(folder, gain_db, ends, target, slots):
    rows = [f"n{tx} = {{{', '.join(f'n{rx} = {db}' for rx, db in enumerate(row))}}}" for tx, row in enumerate(gain_db)]
    links = ", ".join(f'{{name="l{tx}", tx="n{tx}", rx="n{rx}", target={target}}}' for tx, rx in ends)
    path = Path(folder) / "lab.toml"
    path.write_text(f"link = [{links}]\nmac.slots = {slots}\n[channel.gain_db]\n" + "\n".join(rows))
    return path


def time_calibration(folder, radios):
    truth = np.random.default_rng(radios).uniform(-80, -10, (radios, radios))  # -70 dB arrives at the noise level
    path = write_lab(folder, truth, [(tx, (tx + 1) % radios) for tx in range(radios)], 0.1, 2)
    start_s = time.process_time()
    rounds = calibrate(path).rounds.values()
    took_s = time.process_time() - start_s
    pairs = [[(pair.db, pair.low_db, pair.high_db) for pair in heard.pairs.values()] for heard in rounds]
    db, low_db, high_db = np.array(pairs, float).transpose(2, 0, 1)
    error_db, strong = np.abs(db - truth), truth >= -60
    print(
        f"{radios} radios: {took_s:.1f} s of CPU; worst error {error_db[strong].max():.3f} dB from 10 dB above the "
        f"noise, {error_db[~strong].max(initial=0):.3f} dB below; "
        f"coverage {np.mean((low_db <= truth) & (truth <= high_db)):.1%}"
    )


def time_plan(folder, links, target):
    rng = np.random.default_rng(links)
    gain_db = rng.uniform(-85, -55, (2 * links, 2 * links))
    ends = [(link, links + link) for link in range(links)]
    gain_db[tuple(np.transpose(ends))] = rng.uniform(-55, -45, links)
    start_s = time.monotonic()
    answer = plan(write_lab(folder, gain_db, ends, target, 8))
    print(
        f"{links} links at {target}: {time.monotonic() - start_s:.1f} s; feasible {answer.feasible}, smallest M "
        f"{answer.smallest_slots_bounds}, scale {np.round(answer.region_scale, 3)}, with 8 slots "
        f"{np.round(answer.slots_scale, 3)}, A1 {answer.a1}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for count in map(int, sys.argv[1:] or (5, 50)):
            time_calibration(scratch, count)
        for count, rate in ((12, 1.0), (12, 1.5), (30, 0.5)):
            time_plan(scratch, count, rate)
