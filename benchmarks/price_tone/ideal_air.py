"""price-tone on the ideal air, for docs/price-tone.md. Arguments choose among the parts; all are run by default."""

import sys
import time

import numpy as np
from price_lab import CHAIN, FIRST_SEED, THREE, from_levels, load, random_layout, targets

import slotpack
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.studies.capacity import at_rates, boundary_rates
from slotpack.testbed.studies.frames import new_player, rates_alone
from slotpack.testbed.studies.saturated import compare_saturated
from slotpack.testbed.studies.seeded_runs import Work

FRAMES, MAX_DELAY_FRAMES = 4000, 50
SEEDS = range(FIRST_SEED, FIRST_SEED + 100)
FEW_SEEDS = SEEDS[:30]


def stretches(scenario, seed, frames, policy="price-tone", saturated=False):
    player = new_player(scenario, ALL_POLICIES[policy], 10**6)
    return player.play(np.random.default_rng(seed), frames, np.zeros(1), saturated)


def backlogs(scenario, seed, frames=FRAMES, policy="price-tone"):
    return np.concatenate([played.backlog for played in stretches(scenario, seed, frames, policy)])


def delays(scenario, rates, seed, policy="price-tone"):
    """Each link's mean over the last half, in frames."""
    return backlogs(at_rates(scenario, rates), seed, FRAMES, policy)[FRAMES // 2 :].mean(axis=0) / rates


def carried(scenario, seed, policy="price-tone"):
    """As `capacity` finds it, but from 110% down, which takes a fifth of the runs."""
    boundary = boundary_rates(scenario)
    for percent in range(110, 0, -5):
        if delays(scenario, percent / 100 * boundary, seed, policy).max() <= MAX_DELAY_FRAMES:
            return percent
    return 0


def spread(values):
    return f"median {np.median(values):.3g}, lowest {np.min(values):.3g}, highest {np.max(values):.3g}"


def still():
    """On all cores, and timed on the wall clock."""
    start_s = time.perf_counter()
    (point,) = slotpack.capacity(random_layout(), policies=["price-tone"], runs=len(SEEDS), seed=FIRST_SEED).points
    loads = np.rint(100 * np.array(point["loads"]))
    print(
        f"load: {spread(loads)}; {(loads >= 90).sum()} of {len(loads)} carry 90%, and {(loads >= 95).sum()} carry 95%"
    )
    print(f"{time.perf_counter() - start_s:.0f} s on the wall clock")


def fading():
    layout = random_layout(fading={"deviation_db": 3, "coherence_s": 11.5})  # 350 frames
    layout = layout.changed(mac={"policy": "max-weight", "params": {"gains": "told"}})
    policies = "price-tone", "max-weight"
    ours, best = np.array([[carried(layout.drawn(seed), seed, policy) for seed in SEEDS] for policy in policies])
    ratio = ours / np.maximum(best, 1)
    print(f"price-tone: {spread(ours)}\nmax-weight: {spread(best)}\nratio: {spread(ratio)}")
    print(f"its mean is {ratio.mean():.3f}, and {(ratio >= 0.95).sum()} of {len(ratio)} networks reach 0.95")


def named():
    for name, snr, direction in (("three links", THREE, [0.36, 0.36, 0.3]), ("chain", CHAIN, [1] * 4)):
        print(name, [carried(from_levels(snr, targets(direction)), seed) for seed in SEEDS[:10]])


def shift():
    """At frame 1,000 the links' shares are drawn anew. It is back once the delay, over 20 frames, stays under 3."""
    for share in (0.6, 0.8):
        means, worst, back = [], [], []
        for seed in SEEDS:
            drawn = random_layout().drawn(seed)
            direction = rates_alone(drawn) * np.random.default_rng(seed).uniform(0.1, 1, 8)
            before = share * boundary_rates(drawn)
            after = share * boundary_rates(from_levels(drawn.snr, targets(direction)))
            traffic = [
                {"traffic": {"rate": old, "size": min(old, new) / 4, "change": [{"at_frame": 1000, "rate": new}]}}
                for old, new in zip(before.tolist(), after.tolist(), strict=True)
            ]
            backlog = backlogs(from_levels(drawn.snr, traffic), seed, 2000)
            means.append(backlog[:1000].sum(axis=1).mean() / before.sum())
            worst.append((backlog[:1000].mean(axis=0) / before).max())
            delay = np.convolve(backlog[1000:].sum(axis=1) / after.sum(), np.full(20, 1 / 20))
            back.append(np.flatnonzero(delay > 3).max(initial=0))
        print(f"{share:.0%}: mean delay {spread(means)}; worst link's {spread(worst)}")
        print(f"  frames until back: {spread(back)}; within 200: {(np.array(back) <= 200).sum()}")


def overload():
    for share, beyond in ((0.6, "alone"), (0.8, "boundary")):
        worst = []
        for seed in SEEDS:
            drawn, greedy = random_layout().drawn(seed), seed % 8
            rates = share * (boundary := boundary_rates(drawn))
            rates[greedy] = 2 * (rates_alone(drawn) if beyond == "alone" else boundary)[greedy]
            worst.append(np.delete(delays(drawn, rates, seed), greedy).max())
        kept_up = (np.array(worst) <= MAX_DELAY_FRAMES).sum()
        print(f"others at {share:.0%}, one at twice its rate {beyond}: {kept_up} kept up; worst delay {spread(worst)}")


def saturated():
    layout = load({"mac": {"slots": 1}, "channel": {"layout": {"kind": "itu-1411"}}})
    choices = {"policies": ["fplinq", "price-tone"], "runs": len(SEEDS), "frames": 400, "seed": FIRST_SEED}
    print(*compare_saturated(layout, Work(jobs=1), **choices).table(), sep="\n")


def reverse():
    """Each reverse gain is its forward gain with an error of its own."""
    for deviation_db in (0, 3, 6):
        loads = []
        for seed in FEW_SEEDS:
            drawn = random_layout().drawn(seed)
            error = 10 ** (np.random.default_rng(seed).normal(0, deviation_db, (8, 8)) / 10)
            loads.append(carried(from_levels(drawn.snr, targets(rates_alone(drawn)), drawn.snr * error), seed))
        print(f"{deviation_db} dB: {spread(loads)}")


PARTS = still, named, shift, overload, saturated, reverse, fading

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            start_s = time.process_time()
            print(f"## {part.__name__}")
            part()
            print(f"({time.process_time() - start_s:.0f} s of CPU)", flush=True)
