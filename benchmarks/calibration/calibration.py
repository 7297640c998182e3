"""Time and accuracy of `calibrate` on simulated radios, and what a calibration saves at the start of a run.

Arguments: `start`, numbers of radios, or CSV matrices of gains (default: start 5 20 50).
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import slotpack
from slotpack.sim_backend.radio import SimulatedRadio
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.scenario.data_files import read_gain_matrix

NOISE_GAIN_DB = -70  # at the default power, this gain arrives at the noise level
MIN_PAIRS = 400


def write_lab(folder, gain_db, ends, extra=""):
    cells = [", ".join(f"n{rx} = {db}" for rx, db in enumerate(row) if np.isfinite(db)) for row in gain_db]
    links = ", ".join(f'{{name="l{tx}", tx="n{tx}", rx="n{rx}", target=0.1}}' for tx, rx in ends)
    rows = "\n".join(f"channel.gain_db.n{tx} = {{{row}}}" for tx, row in enumerate(cells))
    path = Path(folder) / "lab.toml"
    path.write_text(f"link = [{links}]\nmac.slots = 2\n{extra}\n{rows}")
    return path


def report(folder, label, truths, noise_gain_db=NOISE_GAIN_DB, extra=""):
    """Each of `truths` is a matrix of gains in dB, with -inf for a pair that is not coupled."""
    radios, found, start_s = len(truths[0]), [], time.process_time()
    true_ppm, errors_ppm = np.random.default_rng(0).uniform(-25, 25, radios), []
    extra += "".join(f"\nradio.n{radio}.faults.oscillator_ppm = {ppm}" for radio, ppm in enumerate(true_ppm))
    for seed, truth in enumerate(truths):
        path = write_lab(folder, truth, [(tx, (tx + 1) % radios) for tx in range(radios)], extra)
        calibration = slotpack.calibrate(path, seed=seed)
        rounds, ppm = calibration.rounds.values(), [one.oscillator_ppm for one in calibration.radios.values()]
        errors_ppm += list(np.abs(np.array(ppm, float) - (true_ppm - true_ppm[ppm.index(0)])))
        found += [(pair.db, pair.low_db, pair.high_db) for heard in rounds for pair in heard.pairs.values()]
    took_s = (time.process_time() - start_s) / len(truths)
    (db, low_db, high_db), truth = np.array(found, float).T, np.ravel(truths)
    error_db, heard = np.abs(db - truth), np.isfinite(db)
    strong, weak = truth >= noise_gain_db + 10, (truth >= noise_gain_db - 10) & (truth < noise_gain_db + 10)
    print(
        f"{label}: {took_s:.1f} s of CPU each; worst error {error_db[strong].max():.3f} dB from 10 dB above the noise, "
        f"{error_db[weak].max(initial=0):.3f} dB below; {np.mean(((low_db <= truth) & (truth <= high_db))[heard]):.1%} "
        f"of {heard.sum()} intervals cover; {np.sum((high_db >= truth)[~heard])} of {np.sum(~heard)} bounds hold; "
        f"oscillators within {np.nanmax(errors_ppm):.3f} ppm",
        flush=True,
    )


def random_labs(folder, radios):
    labs = -(-MIN_PAIRS // radios**2)
    report(folder, f"{labs} x {radios} radios", np.random.default_rng(radios).uniform(-80, -10, (labs, radios, radios)))


def measured_lab(folder, path):
    table = read_gain_matrix(path)
    truth = np.nan_to_num(np.array([[table[tx][rx] for rx in table] for tx in table], float), nan=-np.inf)
    np.fill_diagonal(truth, -50)  # a simulated radio's own leak
    report(folder, path.name, [truth], -90, "rf.max_power_dbm = 0")


def time_start(folder, links=4):
    gain_db = np.random.default_rng(0).uniform(-70, -45, (2 * links, 2 * links))
    ends = [(link, links + link) for link in range(links)]
    slotpack.calibrate(write_lab(folder, gain_db, ends), out=folder)
    for label, extra in (("without", ""), ("with", 'channel.calibration = "."')):
        scenario, start_s = slotpack.load_scenario(write_lab(folder, gain_db, ends, extra)), time.process_time()
        with (
            patch.object(SimulatedRadio, "capture", autospec=True, side_effect=SimulatedRadio.capture) as capture,
            open_bench(scenario, "sim", np.random.default_rng(0).spawn(1)[0]) as bench,
        ):
            print(
                f"{links} links start {label} a calibration: {sum(call.args[1] for call in capture.call_args_list)} "
                f"samples, {bench.time_s():.3f} s simulated, {time.process_time() - start_s:.2f} s of CPU"
            )


if __name__ == "__main__":
    for word in sys.argv[1:] or ("start", "5", "20", "50"):
        with tempfile.TemporaryDirectory() as scratch:
            if word == "start":
                time_start(scratch)
            elif word.isdigit():
                random_labs(scratch, int(word))
            else:
                measured_lab(scratch, Path(word))
