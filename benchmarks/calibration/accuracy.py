"""Per-slot errors against the simulator's truth: default faults, radios 50 ppm apart at 2.45 GHz."""

import tempfile
from pathlib import Path

import numpy as np

import slotpack
from slotpack.testbed.bench.backends import open_bench

NOISE_DBM = -90
SCENARIO = """
link = [{name = "a", tx = "t", rx = "r", target = 1}]
mac.slots = 2
rf.frequency_hz = 2.45e9
radio.t.faults.oscillator_ppm = 25
radio.r.faults.oscillator_ppm = -25
channel.gain_db.t.r = %d
"""


def main() -> None:
    print("95th percentile of the error, dB\nSINR  gain  sending  silent")
    for sinr_db in (-25, -10, 0, 10, 25, 35, 45):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "pair.toml")
            path.write_text(SCENARIO % (sinr_db - 70))
            scenario = slotpack.load_scenario(path)
        levels_mw = []
        for seed in range(3):
            with open_bench(scenario, "sim", np.random.default_rng(seed)) as bench:
                frames = [bench.air.play(np.array([[1.0, 0.0]])) for _ in range(100)]
            levels_mw += [[frame.signal_mw[0], *frame.interference_mw[0]] for frame in frames]
        errors_db = np.abs(10 * np.log10(levels_mw) - NOISE_DBM - [sinr_db, 0, 0])
        print("{:4}  {:4.2f}  {:7.2f}  {:6.2f}".format(sinr_db, *np.quantile(errors_db, 0.95, axis=0)))


if __name__ == "__main__":
    main()
