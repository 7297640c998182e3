"""The central schedulers on the ITU-1411 layout, beside a separate implementation, as in docs/rivals.md."""

import tempfile
from pathlib import Path

from slotpack.testbed.studies.saturated import compare_saturated
from slotpack.testbed.studies.seeded_runs import Work

RUNS, SEED, BAND_MHZ = 500, 1000, 5
# The policy, what is varied, and the percentage of fplinq's sum rate that the separate implementation gave.
ROWS = [
    ("wmmse", {}, 102.6),
    ("greedy", {}, 97.7),
    ("flashlinq", {}, 97.6),
    ("flashlinq", {"order": "random"}, 73.9),
    ("itlinq-plus", {}, 87.5),
    ("itlinq-plus", {"order": "random"}, 74.8),
    ("itlinq", {}, 67.4),
    ("itlinq", {"order": "random"}, 62.0),
    ("aloha", {"alpha": 1.0}, 54.0),
    ("aloha", {"alpha": 0.5}, 47.3),
]


def main():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "itu.toml").write_text('mac.slots = 1\nchannel.layout = {kind = "itu-1411"}')

        def measure(policy, varied):
            frames, vary = 1000 if policy == "aloha" else 10, {key: [value] for key, value in varied.items()}
            return compare_saturated(path, Work(), policies=[policy], runs=RUNS, frames=frames, seed=SEED, vary=vary)

        (best,) = measure("fplinq", {}).points
        print(f"fplinq: {BAND_MHZ * best['sum_rate']:.0f} Mbit/s, with {best['served_share']:.0%} of links on")
        print("| Policy | Setting | Percent of `fplinq` | The separate implementation |")
        for policy, varied, reference in ROWS:
            share = measure(policy, varied).points[0]["sum_rate"] / best["sum_rate"]
            setting = ", ".join(f"{key} {value}" for key, value in varied.items())
            print(f"| `{policy}` | {setting} | {100 * share:.1f} | {reference} |", flush=True)


if __name__ == "__main__":
    main()
