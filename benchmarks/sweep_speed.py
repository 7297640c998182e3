"""Updates a second of a sweep: against plain NumPy, on two cores, and from 10 to 1,000 links."""

import time

import numpy as np

from slotpack.mac.engine import MISSED
from slotpack.mac.networks import random_links
from slotpack.mac.policies import POLICIES, LinkView, Tuning
from slotpack.mac.rates import SHANNON, interference_at_links
from slotpack.testbed.studies.batch import Case, run_cases

SLOTS, TUNING, POLICY = 16, Tuning(0.1, 0.1, 0.001), POLICIES["it-ipb-pp"]


def compiled(draw, runs, jobs, limit=10_000):
    case = Case(POLICY, draw, SLOTS, TUNING, limit)
    start_s = time.perf_counter()
    found = run_cases([case], runs, 0, jobs=jobs)[0]
    return sum(limit if count == MISSED else count for count in found) / (time.perf_counter() - start_s)


def plain_numpy(runs=10):
    rng, updates, start_s = np.random.default_rng(0), 0, time.perf_counter()
    for _ in range(runs):
        gain, targets = random_links(rng, SLOTS)
        power, memory = (rng.random((10, SLOTS)) < 0.5) * 1.0, np.zeros((10, 1))
        for _ in range(10_000):
            heard = interference_at_links(gain, power, np.ones(1))
            if np.all(np.log2(1 + power * gain.diagonal()[:, None] / heard).mean(axis=1) >= targets * (1 - 1e-9)):
                break
            link = rng.integers(10)
            view = LinkView(targets[link], power[link], gain[link, link], heard[link], np.zeros(SLOTS), SHANNON)
            power[link] = POLICY.step(view, TUNING, memory[link], rng)
            updates += 1
    return updates / (time.perf_counter() - start_s)


def ten_links(rng):
    return random_links(rng, SLOTS)


if __name__ == "__main__":
    compiled(ten_links, 1, 1)  # compiles
    plain, one, two = plain_numpy(), compiled(ten_links, 2000, 1), compiled(ten_links, 2000, 2)
    print(f"plain NumPy {plain:,.0f}/s; one core {one:,.0f}/s ({one / plain:.0f}x); two cores {two / one:.2f}x one")
    for links in (10, 100, 1000):
        gain, targets = random_links(np.random.default_rng(0), SLOTS, links)
        speed = compiled(lambda _, problem=(gain, 1.5 * targets): problem, 2, 1, limit=50_000)
        print(f"{links} links: {1e9 / speed / links / SLOTS:.2f} ns an update for each link and slot")
