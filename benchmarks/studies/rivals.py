"""Sets lean-pp against every other distributed policy. Each rival is tuned for each network, on a seed of its own."""

import argparse
from functools import partial
from itertools import product

from slotpack.mac.interface import Tuning
from slotpack.mac.networks import random_networks, three_links
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.testbed.studies.batch import Case, run_cases
from slotpack.testbed.studies.summary import summarise

TUNING_SEED, JUDGING_SEED, LIMIT, RUNS = 1, 2029, 10_000, 1000
ROUNDS = ((30, 24), (200, 5), (1000, 1))  # runs for each setting, and the settings that go on
ALPHA1, ALPHA2, DELTA = (0, 0.02, 0.1, 0.3, 0.6, 0.8), (0.02, 0.1, 0.4, 0.8, 1), (1e-6, 1e-3, 0.1, 3, 20, 200)
SETTINGS = {
    "ipb-pp": [Tuning(*alphas, 0) for alphas in product(ALPHA1, ALPHA2)],
    "it-ipb-pp": [Tuning(*setting) for setting in product(ALPHA1, ALPHA2, DELTA)],
    "aloha": [Tuning(alpha, 0, 0) for alpha in (0.3, 0.5, 0.7, 0.8, 0.9)],
}
NETWORKS = {"three links": (three_links(), 3)} | {
    f"ten links, M = {slots}": (partial(random_networks, slots=slots), slots) for slots in (4, 8, 16, 32)
}


def measure(name, network, settings, runs, seed):
    # One case a call, so that every setting meets the same networks.
    cases = [Case(POLICIES[name], *network, tuning) for tuning in settings]
    return [summarise(run_cases([case], runs, seed, jobs=1)[0], LIMIT) for case in cases]


def best_setting(name, network):
    settings = SETTINGS.get(name, [Tuning(0, 0, 0)])
    for runs, kept in ROUNDS:
        if len(settings) > 1:
            found = measure(name, network, settings, runs, TUNING_SEED)
            ranked = sorted(zip(found, settings, strict=True), key=lambda pair: pair[0].mean_updates)
            hopeless = ranked[0][0].missed == runs
            settings = [tuning for _, tuning in ranked[: 1 if hopeless else kept]]
    return settings[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=list(POLICIES))
    for name, (label, network) in product(parser.parse_args().policies, NETWORKS.items()):
        tuning = best_setting(name, network)
        (found,) = measure(name, network, [tuning], RUNS, JUDGING_SEED)
        print(
            f"{name}, {label}: mean {found.mean_updates:.1f} +- {found.mean_updates_error:.1f}, "
            f"{found.missed} of {RUNS} missed; when met {found.mean_updates_when_met or 0:.1f}"
            + (f"; {tuning}" if name in SETTINGS else ""),
            flush=True,
        )
