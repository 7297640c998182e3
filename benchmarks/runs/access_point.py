"""An access point with three clients, up and down, at 80% of `plan`'s limit, on simulated radios.

Each seed places the clients anew, 2 to 5 m away. A downlink asks for twice as much as an uplink.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

import slotpack

SHARE_OF_LIMIT = 0.8
RATE_HZ = 1e6
MOVING = {
    "fading": {"rician_k_db": 10, "speed_m_per_s": 0.33, "deviation_db": 3, "coherence_s": 1},
    "interferer": [{"kind": "bursts", "power_dbm": -65, "burst_s": 0.002, "interval_s": 0.1}],
}
# The policy, the key of a target, whether the room moves, and the frames to play.
ROWS = {
    "stepped": ("lean-pp", "target", False, 140),
    "stepped-moving": ("lean-pp", "target", True, 140),
    "packets": ("lean-pp", "target_bps", False, 200),
    "packets-moving": ("lean-pp", "target_bps", True, 200),
    "paper-stepped": ("it-ipb-pp", "target", False, 700),
}


def access_point(seed: int, policy: str, key: str, moving: bool, uplink: float) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(2, 5, 3) * np.exp(2j * np.pi * rng.random(3))
    clients = {f"c{number}": [float(place.real), float(place.imag)] for number, place in enumerate(places_m, 1)}
    links = [{"name": f"to-{name}", "tx": "ap", "rx": name, key: 2 * uplink} for name in clients]
    links += [{"name": f"from-{name}", "tx": name, "rx": "ap", key: uplink} for name in clients]
    return {
        "mac": {"policy": policy, "slots": 12},
        "rf": {"frequency_hz": 2.45e9, "sample_rate_hz": RATE_HZ},
        "stream": {"slot_s": 0.002},
        "link": links,
        "channel": {"noise_dbm": -95, "positions": {"ap": [0, 0], **clients}, **(MOVING if moving else {})},
    }


def measure(row: str, seed: int, path: Path) -> str:
    policy, key, moving, frames = ROWS[row]
    uplink = 1e5 if key == "target_bps" else 0.1
    path.write_text(tomlkit.dumps(access_point(seed, policy, key, moving, uplink)))
    limit = slotpack.plan(path, time_limit_s=5).slots_scale
    assert limit
    uplink *= SHARE_OF_LIMIT * limit[1]
    path.write_text(tomlkit.dumps(access_point(seed, policy, key, moving, uplink)))
    result = slotpack.run(path, seed=seed, frames=frames)
    carried = [link.mean_rate if link.delivered_bps is None else link.delivered_bps / RATE_HZ for link in result.links]
    worst = min(rate / link.target for rate, link in zip(carried, result.links, strict=True))
    return (
        f"{row}, seed {seed}: uplinks ask {uplink:.3g}; met {result.met}; the worst link has {worst:.2f} of its target"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(200, 203))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for seed in arguments.seeds:
            for row in arguments.rows:
                print(measure(row, seed, Path(folder) / "access-point.toml"), flush=True)
