"""Streamed timing against the simulator's truth: lock, slot edges over ten simulated minutes, and recovery."""

import sys

import numpy as np
from stream_lab import open_lab

MINUTES = float(sys.argv[1]) if len(sys.argv) > 1 else 10

for slots in (3, 16):
    locks = [open_lab(seed, slots=slots, top="faults.max_start_delay_s = 0.02").lock_frames for seed in range(30)]
    print(f"M = {slots}: first valid frame {min(locks)} to {max(locks)}, over 30 seeds")

for slots in (3, 16):
    lab, rng, longest = open_lab(0, slots=slots), np.random.default_rng(0), 0
    power = np.ones((2, slots))
    lab.air.play(power)
    for _ in range(40):
        name, samples = rng.choice(list(lab.stations)), int(lab.layout.frame_samples ** rng.uniform(0.2, 1))
        if name.startswith("t") and rng.random() < 0.6:
            lab.stations[name].device.stall_tx(samples / 1e6)
        else:
            lab.stations[name].device.lose_rx_samples(samples)
        invalid = []
        for frame in range(16):
            if lab.air.play(power).void:
                invalid.append(frame)
            else:
                assert lab.spread_s() < 5e-6
        longest = max(longest, invalid[-1] - invalid[0] + 1)
    print(f"M = {slots}: 40 overflows and underflows of up to a frame cost at most {longest} frames each")

for frequency_hz, minutes in ((2.45e9, MINUTES / 5), (915e6, MINUTES)):
    lab = open_lab(1, slots=16, rf=f"rf.frequency_hz = {frequency_hz}")
    spread_s, invalid_frames, frames = 0.0, 0, 0
    while lab.medium.time_s < 60 * minutes:
        frames += 1
        if lab.air.play(np.ones((2, 16))).void:
            invalid_frames += 1
        else:
            spread_s = max(spread_s, lab.spread_s())
        lab.forget()
    print(
        f"{frequency_hz / 1e6:g} MHz, {minutes:g} min: edges within {1e6 * spread_s:.2f} us,"
        f" {invalid_frames} of {frames} frames invalid"
    )
