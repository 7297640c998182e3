"""Streamed timing against the simulator's truth: interference in each slot, and the three links."""

from importlib.resources import files

import numpy as np
from stream_lab import load, open_lab

import slotpack

POWER = np.array([[1.0, 0.0], [1.0, 1.0]])
INTERFERENCE_DB = 10 * np.log10(1 + 10**0.5)  # link b, 5 dB above the noise


def errors_db(sinr_db: float, target: str) -> list[float]:
    errors = []
    for seed in range(3):
        choices = {"a": target, "slots": 2, "rf": "rf.frequency_hz = 2.45e9"}
        lab = open_lab(seed, signal_db=sinr_db + INTERFERENCE_DB, rival_db=5, **choices)
        truth_mw = lab.true_interference_mw(POWER)[0]
        errors += [10 * np.log10(lab.air.play(POWER).interference_mw[0] / truth_mw) for _ in range(100)]
    return np.quantile(np.abs(errors), 0.95, axis=0).tolist()


print("95th percentile of the error, dB\nSINR  probes  packets  silent")
for sinr_db in (-10, 0, 10, 25):
    (probes, silent), (packets, _) = errors_db(sinr_db, "target=1"), errors_db(sinr_db, "target_bps=1")
    print(f"{sinr_db:4}  {probes:6.2f}  {packets:7.2f}  {silent:6.2f}")

scenario = load(
    files("slotpack.testbed.scenario").joinpath("examples/three-links.toml").read_text().replace("2e6", "1e6")
)
gain, frames = np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]]), []
for seed in range(10):
    result = slotpack.run(scenario, timing="streamed", seed=seed)
    power = np.array([link.power for link in result.links])
    own = np.diag(gain)[:, None] * power
    if result.held and np.all(np.log2(1 + own / (1 + gain.T @ power - own)).mean(axis=1) >= [0.36, 0.36, 0.30]):
        frames.append(result.frames)
print(f"three links: {len(frames)} of 10 seeds settle on their true rates, in {min(frames)} to {max(frames)} frames")
