"""Updates a second of a sweep: against loops written without slotpack, on two cores, and from 10 to 1,000 links.

Each loop runs IT-IPB-PP on fresh random networks until the targets are met. They take turns, and each one's best
round counts. One-core figures use processor time, so that other work on the computer matters less.
"""

import time

import numpy as np
from numba import njit

from slotpack.mac.engine import MISSED
from slotpack.mac.interface import Tuning
from slotpack.mac.networks import random_networks
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.testbed.studies.batch import Case, run_cases

SLOTS, ALPHA, DELTA, LIMIT, ROUNDS = 16, 0.1, 0.001, 10_000, 5


def plain_numpy(gain, targets, rng):
    """Whole-array operations, with no Python loop over links or slots."""
    own, needed = gain.diagonal()[:, None], targets * SLOTS * (1 - 1e-9)
    cross = (gain - np.diag(gain.diagonal())).T
    power, last = (rng.random((targets.size, SLOTS)) < 0.5) * 1.0, np.zeros(targets.size)
    for update in range(LIMIT):
        heard = 1 + cross @ power
        met = np.log2(1 + power * own / heard).sum(axis=1) >= needed
        if met.all():
            return update
        link = rng.integers(targets.size)
        total = heard[link].sum()
        if (not met[link] or abs(total - last[link]) > DELTA) and rng.random() < ALPHA:
            power[link] = rng.random(SLOTS) < 0.5
        elif not met[link]:
            order = np.argsort(heard[link], kind="stable")
            count = np.searchsorted(np.cumsum(np.log2(1 + own[link] / heard[link, order])), needed[link]) + 1
            power[link] = 0
            if count <= SLOTS:
                power[link, order[:count]] = 1
        last[link] = total
    return LIMIT


@njit
def naive_numba(gain, targets, rng):
    """The same in scalar loops. It skips silent slots, and stops checking at the first unmet link."""
    links, needed = targets.size, targets * SLOTS * (1 - 1e-9)
    power, last, heard = (rng.random((links, SLOTS)) < 0.5) * 1.0, np.zeros(links), np.empty(SLOTS)

    def listen_and_check(link):
        carried = 0.0
        for slot in range(SLOTS):
            level = 1.0
            for other in range(links):
                if other != link:
                    level += gain[other, link] * power[other, slot]
            heard[slot] = level
            if power[link, slot] > 0:
                carried += np.log2(1 + gain[link, link] / level)
        return carried >= needed[link]

    for update in range(LIMIT):
        for link in range(links):
            if not listen_and_check(link):
                break
        else:
            return update
        link = int(rng.random() * links)
        met, total = listen_and_check(link), heard.sum()
        if (not met or abs(total - last[link]) > DELTA) and rng.random() < ALPHA:
            for slot in range(SLOTS):
                power[link, slot] = rng.random() < 0.5
        elif not met:
            power[link], carried = 0, 0.0
            for slot in np.argsort(heard, kind="mergesort"):
                power[link, slot] = 1
                carried += np.log2(1 + gain[link, link] / heard[slot])
                if carried >= needed[link]:
                    break
            else:
                power[link] = 0
        last[link] = total
    return LIMIT


def ten_links(rng, count):
    return random_networks(rng, count, SLOTS)


def loop(run, runs):
    networks, rng = np.random.default_rng(0).spawn(2)
    return [run(gain, targets, rng) for gain, targets in zip(*ten_links(networks, runs), strict=True)]


def sweep(runs, jobs=1, networks=ten_links, slots=SLOTS, limit=LIMIT):
    case = Case(POLICIES["it-ipb-pp"], networks, slots, Tuning(ALPHA, ALPHA, DELTA), limit)
    return [limit if count == MISSED else count for count in run_cases([case], runs, 0, jobs=jobs)[0]]


def timed(clock, work, *arguments):
    """Updates a second, and the mean updates of a run."""
    start_s = clock()
    updates = work(*arguments)
    return sum(updates) / (clock() - start_s), np.mean(updates)


def compare():
    trials = {
        "plain NumPy": (time.process_time, loop, plain_numpy, 50),
        "naive numba": (time.process_time, loop, naive_numba, 1000),
        "sweep": (time.process_time, sweep, 3000),
        "sweep, one core, wall clock": (time.perf_counter, sweep, 3000),
        "sweep, two cores, wall clock": (time.perf_counter, sweep, 3000, 2),
    }
    rounds = [[timed(*trial) for trial in trials.values()] for _ in range(ROUNDS)]
    best = [max(found) for found in zip(*rounds, strict=True)]
    for name, (speed, mean) in zip(trials, best, strict=True):
        print(f"{name:<29} {speed:>11,.0f} updates/s ({mean:.0f} a run)")
    plain, naive, ours, one, two = (speed for speed, _ in best)
    print(f"{ours / plain:.0f} times plain NumPy (goal 100); {ours / naive:.1f} times naive numba (goal 3)")
    print(f"two cores: {two / one:.2f} times one (goal 1.8)")


def scale():
    for links, slots in [(10, 16), (30, 16), (100, 16), (300, 16), (1000, 16), (10, 128), (10, 1024)]:
        problem = random_networks(np.random.default_rng(0), 1, slots, links, share=1.5)  # never met, so never idle
        limit = 10**9 // (links * slots) // 10
        speed, _ = max(timed(time.process_time, sweep, 1, 1, problem, slots, limit) for _ in range(3))
        each_ns = 1e9 / speed
        print(
            f"{links:>4} links, {slots:>4} slots: {each_ns:6.0f} ns an update, {each_ns / links / slots:.2f} for each"
        )


if __name__ == "__main__":
    sweep(1), loop(naive_numba, 1)  # compiles
    compare()
    scale()
