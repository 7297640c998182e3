"""Judges lean-pp against IT-IPB-PP, or with --tune searches for its constants on other seeds."""

import sys

import numpy as np
from numba import njit

from slotpack.mac.engine import MISSED, UNIFORM, Rules, settle
from slotpack.mac.lean import DEFAULTS, LeanConstants, LeanPp, lean_step
from slotpack.mac.networks import random_links, three_links
from slotpack.mac.rates import SHANNON

TUNING_SEED, JUDGING_SEED = 1, 2027
LOWEST, HIGHEST = np.array([0, 0.2, 0.5, 0.1, 0]), np.array([0.6, 1, 2.5, 0.6, 0.3])


def tune(generations=5, population=20):
    """A cross-entropy search with fresh networks in each generation."""
    rng, run = np.random.default_rng(TUNING_SEED), njit(settle)
    decide = njit(lambda _, link, knobs, memory, rng: lean_step(link, 0.001, knobs, memory, rng))

    def mean_updates(knobs, problems, slots):
        total, rules = 0, Rules(slots, 10_000, UNIFORM, True)
        for gain, targets in problems:
            memory = np.zeros((targets.size, LeanPp.initial_memory(0, 1, slots).size))
            updates, _ = run(decide, gain, targets, memory, knobs, SHANNON, rules, rng, rng, np.zeros(1))
            total += rules.limit if updates == MISSED else updates
        return total / len(problems)

    centre, spread = (LOWEST + HIGHEST) / 2, (HIGHEST - LOWEST) / 3
    for _ in range(generations):
        problems = [random_links(rng, 8) for _ in range(600)]
        trials = np.clip(rng.normal(centre, spread, (population, centre.size)), LOWEST, HIGHEST)
        knobs = [LeanConstants(*map(float, trial)) for trial in trials]
        means = np.array([(mean_updates(k, problems, 8), mean_updates(k, [three_links()] * 60, 3)) for k in knobs])
        best = np.argsort(means[:, 0] + np.maximum(means[:, 1], 200))[: population // 4]
        centre, spread = trials[best].mean(axis=0), 0.5 * spread + 0.5 * trials[best].std(axis=0)
        print(centre.round(2), "ten links, three links:", means[best].mean(axis=0).round(), flush=True)


def judge():
    from slotpack.mac.policies import POLICIES, Tuning
    from slotpack.testbed.studies.batch import Case, run_cases
    from slotpack.testbed.studies.summary import summarise

    print(DEFAULTS)
    for name in ("lean-pp", "it-ipb-pp"):
        policy = POLICIES[name]
        cases = {"three links": (Case(policy, lambda _: three_links(), 3, Tuning(0.4, 0.4, 0.01)), 10_000)}
        for slots in (4, 8, 16, 32):
            case = Case(policy, lambda rng, slots=slots: random_links(rng, slots), slots, Tuning(0.1, 0.1, 0.001))
            cases[f"ten links, M = {slots}"] = case, 1000
        for label, (case, runs) in cases.items():
            found = summarise(run_cases([case], runs, JUDGING_SEED, jobs=1)[0], case.limit)
            print(f"{name}, {label}: {found.missed} of {runs} missed, mean {found.mean_updates:.0f}", flush=True)


if __name__ == "__main__":
    tune() if "--tune" in sys.argv else judge()
