"""Margins, independent links and plans in an office. benchmarks/office uses these too."""

from itertools import islice

import numpy as np
import tomlkit

import slotpack
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.layouts import random_office

from .stepped_cases import load

WALKING = {"rician_k_db": 10, "speed_m_per_s": 0.33, "deviation_db": 3, "coherence_s": 1}
EIGHT_LINKS = {
    "t1": [1, 1], "r1": [3, 1.5], "t2": [10, 1], "r2": [11, 3], "t3": [1, 7], "r3": [3.5, 6.5],
    "t4": [9, 7], "r4": [11, 6], "t5": [5.5, 3.5], "r5": [6.5, 5], "t6": [5, 0.5], "r6": [7, 0.8],
    "t7": [0.5, 3.5], "r7": [2, 4.5], "t8": [6, 7.5], "r8": [7.5, 6.8],
}  # fmt: skip
_WINDOW_S, _START_S = 5.0, 2.0


def office(positions, target, fading=None, slots=4, mac=(), **sections):
    """Links under lean-pp at 2.45 GHz and 1 MS/s. `target` is the links' own key and its value."""
    numbers = range(1, len(positions) // 2 + 1)
    document = {
        "link": [{"name": f"link {n}", "tx": f"t{n}", "rx": f"r{n}"} | target for n in numbers],
        "mac": {"policy": "lean-pp", "slots": slots} | dict(mac),
        "rf": {"frequency_hz": 2.45e9, "sample_rate_hz": 1e6},
        "channel": {"noise_dbm": -95, "positions": positions} | ({"fading": fading} if fading else {}),
    }
    return load(tomlkit.dumps(document | sections))


def planned_office(seed, share, fading, key="target_bps", links=4, radio_limits=True):
    """A random office, with equal targets at `share` of the most that `plan` allows."""
    positions, trial = random_office(links, np.random.default_rng(seed)), 1e5 if key == "target_bps" else 0.1
    answer = slotpack.plan(office(positions, {key: trial}, fading), time_limit_s=3, radio_limits=radio_limits)
    return office(positions, {key: share * trial * answer.slots_scale[0]}, fading)


def met_in_noise(seed, share, noise_path):
    """Whether a still random office meets `share` of its plan beside a trace of noise: stepped, and then streamed."""
    quiet = planned_office(seed, share, None)
    noisy = quiet.changed(channel={"interferer": [{"kind": "trace", "file": str(noise_path)}]})
    return [slotpack.run(noisy, seed=seed, timing=timing, frames=200).met for timing in ("stepped", "streamed")]


def frames_of(scenario, seed, backend, policy="lean-pp"):
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, backend, air_rng, None if backend == "ideal" else "streamed") as bench:
        yield from play_frames(scenario, bench, ALL_POLICIES[policy], mac_rng)


def windows_on_target(scenario, seed, duration_s):
    """For each 5 s window after the first 2 s, whether every link's receiver was handed its target."""
    frame_s = frame_layout(scenario.settings).frame_samples / scenario.settings.rf.sample_rate_hz
    frames = islice(frames_of(scenario, seed, "sim"), round(_START_S / frame_s), round(duration_s / frame_s))
    total_bits = 8 * np.cumsum([frame.feedback.delivery["delivered_bytes"] for frame in frames], axis=0)
    length = round(_WINDOW_S / frame_s)
    delivered_bps = (total_bits[length:] - total_bits[:-length]) / (length * frame_s)
    return (delivered_bps >= [link.target_bps for link in scenario.settings.link]).all(axis=1)


def frames_to_settle(seed, updates, backend, limit):
    """Eight links at 250 kbit/s, until all stay on target for 30 frames. On the ideal air, feedback is as late."""
    scenario = office(EIGHT_LINKS, {"target_bps": 250e3}, slots=8, mac={"updates": updates}, ideal={"late_frames": 4})
    settled_at = 0
    for frame in islice(frames_of(scenario, seed, backend), limit):
        if not frame.met.all():
            settled_at = frame.index + 1
        elif frame.index + 1 - settled_at == 30:
            return settled_at
    return limit
