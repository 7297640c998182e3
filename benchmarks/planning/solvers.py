"""Our tree against HiGHS and CP-SAT, on the targets of planning.py. Arguments: networks for each M (3), seconds (7).

Every solver starts from the same linear program, the same rounding of its mix, and only the schedules that the prices
leave useful. CP-SAT is left out unless `ortools` is installed.
"""

import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np
from planning import PARTS, network
from scipy.optimize import LinearConstraint, milp

from slotpack.mac.rates import SHANNON
from slotpack.mac.regions.region import Region
from slotpack.mac.regions.tree import compile_search

INFEASIBLE = 2
CP_SAT_UNITS = 10**6


def highs(shares, slots, limit_s):
    count, links = shares.shape
    rows = LinearConstraint(np.vstack([shares.T, np.ones(count)]), slots, [np.inf] * links + [slots])
    result = milp(np.zeros(count), integrality=1, constraints=rows, options={"time_limit": max(limit_s, 0.01)})
    return True if result.x is not None else False if result.status == INFEASIBLE else None


def highs_on_generated_columns(shares, prices, slots, limit_s):
    """Columns join in the order of their reduced cost. Only the last round, with all of them, can refuse."""
    end_s, by_worth = time.monotonic() + limit_s, shares[np.argsort(-(shares @ prices))]
    for count in (32, 128):
        if count < len(shares) and highs(by_worth[:count], slots, limit_s / 6):
            return True
    return highs(by_worth, slots, end_s - time.monotonic())


def cp_sat(shares, prices, slots, limit_s, workers):
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    uses = [model.new_int_var(0, slots, "") for _ in shares]
    model.add(sum(uses) == slots)
    for carried in np.rint(shares.T * CP_SAT_UNITS).astype(int).tolist():
        model.add(cp_model.LinearExpr.weighted_sum(uses, carried) >= slots * CP_SAT_UNITS)
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = limit_s, workers
    return {cp_model.OPTIMAL: True, cp_model.FEASIBLE: True, cp_model.INFEASIBLE: False}.get(solver.solve(model))


def with_library(solve, region, slots, limit_s):
    search = region._search(slots)
    if search.high < 1:
        return False
    search._round_mix(1.0, time.monotonic() + limit_s)
    if search.low >= 1:
        return True
    return solve(
        region._shares[search._useful(np.full(region._prices.size, slots), slots)], region._prices, slots, limit_s
    )


def main(networks=3, limit_s=7):
    compile_search()
    solvers = {
        "our tree": lambda region, slots, limit_s: region.reach(slots, time.monotonic() + limit_s).feasible,
        "HiGHS": partial(with_library, highs_on_generated_columns),
    }
    if find_spec("ortools"):
        solvers |= {f"CP-SAT, {n} workers": partial(with_library, partial(cp_sat, workers=n)) for n in (1, 8)}
    for slots in (4, 8, 16):
        verdicts, times_s = {name: [] for name in solvers}, {name: [] for name in solvers}
        for snr, targets in map(network, range(networks)):
            edge, _ = Region(snr, targets, SHANNON, np.inf).slot_scale(slots, time.monotonic() + 4)
            for part in PARTS:
                for name, solve in solvers.items():
                    region, start_s = Region(snr, targets * edge * part, SHANNON, np.inf), time.monotonic()
                    verdicts[name].append(solve(region, slots, limit_s))
                    times_s[name].append(time.monotonic() - start_s)
                assert len({found[-1] for found in verdicts.values()} - {None}) <= 1, "the solvers disagree"
        for name, found in verdicts.items():
            print(
                f"{slots} slots, {name}: decided {len(found) - found.count(None)} of {len(found)}, in "
                f"{sum(times_s[name]) / sum(times_s['our tree']):.1f} times ours; longest {max(times_s[name]):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
