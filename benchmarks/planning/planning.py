"""How often `plan` is exact on random 12-link networks. Arguments: networks for each M (default 3), seconds (10).

Targets are set to parts of the best scale that a first search finds for M slots, so that they lie near the edge.
"""

import sys
import time

import numpy as np

from slotpack.mac.rates import SHANNON
from slotpack.mac.regions.assumptions import check_a1
from slotpack.mac.regions.region import Region
from slotpack.mac.regions.tree import compile_search

LINKS = 12
CROSS_DB = ((-15, 15), (-5, 25), (-25, 5))  # medium, strong and weak interference, over the noise
PARTS = (0.9, 0.97, 0.99, 1.01, 1.03, 1.1)


def network(seed):
    rng = np.random.default_rng(seed)
    snr_db = rng.uniform(*CROSS_DB[seed % 3], (LINKS, LINKS))
    np.fill_diagonal(snr_db, rng.uniform(15, 25, LINKS))
    return 10 ** (snr_db / 10), rng.uniform(0.5, 1.5, LINKS)


def main(networks=3, limit_s=10):
    compile_search()
    for slots in (4, 8, 16):
        gaps, decided, times_s, a1_decided = [], [], [], []
        for snr, targets in map(network, range(networks)):
            low, high = Region(snr, targets, SHANNON, np.inf).slot_scale(slots, time.monotonic() + 0.4 * limit_s)
            gaps.append(high / low - 1)
            for part in PARTS:
                start_s = time.monotonic()
                reach = Region(snr, targets * low * part, SHANNON, np.inf).reach(slots, start_s + 0.7 * limit_s)
                decided.append(reach.feasible is not None)
                times_s.append(time.monotonic() - start_s)
            a1_decided.append(check_a1(snr, targets * low, SHANNON, slots, time.monotonic() + 1)[0] is not None)
        counts = dict(zip(PARTS, np.reshape(decided, (networks, -1)).sum(axis=0).tolist(), strict=True))
        print(
            f"{slots} slots, {networks} networks: decided at each part of the edge {counts}, in a median of "
            f"{np.median(times_s):.2f} s; scale known to {np.median(gaps):.1%} (worst {max(gaps):.1%}); "
            f"A1 decided in {sum(a1_decided)}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
