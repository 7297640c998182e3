"""How lean-pp holds beside a greedy link. With --constants, what each of its constants does, on the tuning seed."""

import argparse

import numpy as np
from numba import njit

from slotpack.mac.interface import LinkView
from slotpack.mac.listening import listen
from slotpack.mac.networks import random_networks, three_links
from slotpack.mac.policies.lean import DEFAULTS, LeanPp, lean_step
from slotpack.mac.rates import SHANNON, carries

TUNING_SEED, JUDGING_SEED, LIMIT = 1, 2029, 10_000


@njit
def play(gain, targets, memory, knobs, table, rng, met, until_met):
    """Fills `met` (frames, links), with one update a frame. Returns the frames played."""
    links, slots = targets.size, (memory.shape[1] - 3) // 2
    cross, heard, exact = gain.T.copy(), np.empty((links, slots)), np.zeros(slots)
    np.fill_diagonal(cross, 0)
    power, changed = (rng.random((links, slots)) < 0.5) * 1.0, True
    for frame in range(len(met)):
        for link in range(links):
            met[frame, link] = met[frame - 1, link]
            if changed:
                listen(cross[link], power, heard[link])
                met[frame, link] = carries(targets[link], power[link], gain[link, link], heard[link], table)
        if until_met and met[frame].all():
            return frame
        link = int(rng.random() * links)
        view = LinkView(targets[link], power[link], gain[link, link], heard[link], exact, table)
        chosen, changed = lean_step(view, 0.001, knobs, memory[link], rng), False
        for slot in range(slots):
            changed |= chosen[slot] != power[link, slot]
            power[link, slot] = chosen[slot]
    return len(met)


def played(networks, slots, frames, knobs, rng, until_met=False):
    for gain, targets in zip(*networks, strict=True):
        memory = np.tile(LeanPp.initial_memory(0, 1, slots), (targets.size, 1))
        met = np.empty((frames, targets.size), bool)
        yield met[: play(gain, targets, memory, knobs, SHANNON, rng, met, until_met)]


def copies(count, targets=None):
    gain, usual = three_links()
    return np.tile(gain, (count, 1, 1)), np.tile(usual if targets is None else targets, (count, 1))


def with_a_greedy_link(rng, count, share):
    """Link 1 asks for `share` of the rate that it would have alone in every slot."""
    gains, targets = random_networks(rng, count, 16)
    targets[:, 0] = share * np.log2(1 + gains[:, 0, 0])
    return gains, targets


def holding(seed, count):
    """The share of frames, counted from the first, in which every link but the greedy one meets its target."""
    rng = np.random.default_rng(seed)
    cases = {
        "three links, link 1 asks for 0.8": (copies(count, [0.8, 0.36, 0.3]), 3, 1000, [1, 2]),
        "three links, link 3 asks for 0.9": (copies(count, [0.36, 0.36, 0.9]), 3, 1000, [0, 1]),
    }
    for share in (2, 0.99, 0.7):
        label = f"ten links, M = 16, link 1 asks for {share} of its rate alone"
        cases[label] = with_a_greedy_link(rng, count, share), 16, 3000, slice(1, None)
    cases["ten links, M = 8, no greedy link"] = random_networks(rng, count, 8), 8, 3000, slice(None)
    for label, (networks, slots, frames, others) in cases.items():
        shares = np.array([met[:, others].all(axis=1).mean() for met in played(networks, slots, frames, DEFAULTS, rng)])
        print(f"{label}: {shares.mean():.1%} of {frames} frames; {np.mean(shares >= 0.9):.0%} of runs reach 90%")


def vary_constants():
    trials = {"defaults": DEFAULTS, "full power only": DEFAULTS._replace(crowded_share=1.0)}
    for name, value in DEFAULTS._asdict().items():
        trials |= {f"{name} {value * scale:g}": DEFAULTS._replace(**{name: value * scale}) for scale in (0.5, 2)}
    print(f"{'':<26} M = 8: missed   mean   three links   beside a greedy link")
    for label, knobs in trials.items():
        rng = np.random.default_rng(TUNING_SEED)
        ten = np.array([len(met) for met in played(random_networks(rng, 3000, 8), 8, LIMIT, knobs, rng, True)])
        three = np.mean([len(met) for met in played(copies(1000), 3, LIMIT, knobs, rng, True)])
        greedy = played(with_a_greedy_link(rng, 50, 0.99), 16, 3000, knobs, rng)
        held = np.mean([met[:, 1:].all(axis=1) for met in greedy])
        print(f"{label:<26} {np.mean(ten == LIMIT):13.2%} {ten.mean():6.0f} {three:13.0f} {held:22.1%}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constants", action="store_true")
    parser.add_argument("--seed", type=int, default=JUDGING_SEED)
    arguments = parser.parse_args()
    vary_constants() if arguments.constants else holding(arguments.seed, 100)
