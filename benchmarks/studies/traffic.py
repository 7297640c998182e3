"""Queues inside and outside the scheduling region, and after the load shifts. Prints the table in docs/traffic.md."""

import math
import tempfile
from pathlib import Path

import numpy as np

import slotpack
from slotpack.mac.rates import SHANNON
from slotpack.mac.regions.region import Region

# In noise powers, from row to column.
THREE = np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]])
CHAIN = 10 ** (np.array([[20, 12, -5, -10], [14, 20, 10, -5], [-5, 12, 20, 14], [-10, -5, 10, 20]]) / 10)
RUNS = 5
ROWS = [
    ("it-ipb-pp", "known"),
    ("it-ipb-pp", "estimated"),
    ("it-ipb-pp", "queue"),
    ("lean-pp", "queue"),
    ("csma", "known"),
    ("max-weight", "known"),
]


def boundary(snr, direction):
    direction = np.array(direction, float)
    return direction * Region(snr, direction, SHANNON, math.inf).scale_low


def scenario(snr, slots, keys, rates, later=None):
    text = f"mac.slots = {slots}\n"
    for i, rate in enumerate(rates):
        change = f", change = [{{at_frame = 1000, rate = {later[i]}}}]" if later else ""
        text += f'[[link]]\nname = "{i}"\ntx = "t{i}"\nrx = "r{i}"\ntraffic = {{rate = {rate}, {keys}{change}}}\n'
    text += "[channel.gain_db]\n"
    text += "".join(f"t{j}.r{i} = {10 * np.log10(gain) - 70}\n" for (j, i), gain in np.ndenumerate(snr))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "scenario.toml").write_text(text)
        return slotpack.load_scenario(path)


def main():
    edge = boundary(THREE, [0.36, 0.36, 0.3])
    columns = {
        "90%": (scenario(THREE, 3, "size = 0.1", 0.9 * edge), 4000),
        "110%": (scenario(THREE, 3, "size = 0.1", 1.1 * edge), 1000),
        "Shift": (scenario(THREE, 3, "size = 0.1", 0.9 * edge, [0.1, 0.1, 0.45]), 5000),
        "Chain, 90%": (scenario(CHAIN, 16, "size = 0.5, epsilon = 0.2", 0.9 * boundary(CHAIN, [1] * 4)), 2000),
    }
    print(f"| Policy | Rule | {' | '.join(columns)} |")
    for policy, rule in ROWS:
        cells = []
        for loaded, frames in columns.values():
            choices = {"policies": [policy], "vary": {"target_rule": [rule]}, "runs": RUNS, "frames": frames}
            (point,) = slotpack.compare_traffic(loaded, **choices).points
            cells.append(f"{point['stable_runs']} of {RUNS} kept up; backlog {point['backlog']:,.0f}")
        print(f"| `{policy}` | `{rule}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
