"""The paper's numerical experiments, and its claims judged from their numbers."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.interface import Tuning
from slotpack.mac.networks import random_networks, three_links
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.mac.rates import RateTable
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import describe_ideal_air
from slotpack.testbed.base.saving import save, unused_folder
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.reports.study_plots import Row
from slotpack.testbed.studies.batch import Case, check_batch, run_cases
from slotpack.testbed.studies.pages import write_study_page
from slotpack.testbed.studies.store import FORMAT_VERSION
from slotpack.testbed.studies.summary import summarise, trend_score

QUICK_RUNS, FULL_RUNS = 500, 10_000
_SIGNIFICANT_Z = 1.96
_PERTURBED = ("ipb-pp", "it-ipb-pp")
THREE, BY_SLOTS, BY_ALPHA = "three links", "ten links by slots", "ten links by alpha"
# Other settings that the paper's text allows, for the claims that fail with ours.
CAPPED_THREE, NOISY_TEN = "three links, capped rate", "ten links, noise 1000"
SLACK_TEN = "ten links, noise 1000, 80% targets"
# The paper asks only for a concave rate, and sets no limit on the updates of three links.
_CAPPED_RATES = np.linspace(0.05, 1, 20)
_CAPPED, _CAPPED_LIMIT = RateTable(2**_CAPPED_RATES - 1, _CAPPED_RATES), 200_000


@dataclass(frozen=True)
class JudgedClaim:
    claim: str
    held: bool
    evidence: str


def _plan() -> list[tuple[dict[str, Any], Case]]:
    plan = []

    def add(experiment: str, policy: str, slots: int, alpha: float, networks: Any, **options: Any) -> None:
        tuning = Tuning(alpha, alpha, 0.01 if slots == 3 else 0.001)
        case = Case(POLICIES[policy], networks, slots, tuning, **options)
        point = {"experiment": experiment, "policy": policy, "slots": slots, "alpha": alpha, "limit": case.limit}
        plan.append((point, case))

    add(THREE, "ibpp", 3, 0.0, three_links())
    for policy in _PERTURBED:
        for alpha in (0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99):
            add(THREE, policy, 3, alpha, three_links())
        for alpha in (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95):
            add(BY_ALPHA, policy, 8, alpha, partial(random_networks, slots=8))
        add(NOISY_TEN, policy, 16, 0.1, partial(random_networks, slots=16, noise=1000.0))
        add(SLACK_TEN, policy, 16, 0.1, partial(random_networks, slots=16, noise=1000.0, share=0.8))
    for policy in (*_PERTURBED, "ibpp", "lean-pp"):
        for slots in (4, 8, 16, 32):
            add(BY_SLOTS, policy, slots, 0.1, partial(random_networks, slots=slots))
    capped = three_links(noise=0.1, back_gain=0.9, table=_CAPPED)
    add(CAPPED_THREE, "ibpp", 3, 0.0, capped, table=_CAPPED)
    add(CAPPED_THREE, "ipb-pp", 3, 0.95, capped, table=_CAPPED, limit=_CAPPED_LIMIT)
    return plan


def judge_claims(rows: Sequence[Row]) -> list[JudgedClaim]:
    """A difference counts only if the two 95% intervals do not overlap."""

    def pick(experiment: str, policy: str, **where: float) -> list[Row]:
        wanted = {"experiment": experiment, "policy": policy, **where}
        return [row for row in rows if all(row[key] == value for key, value in wanted.items())]

    def misses(*chosen: Row) -> str:
        return "missed " + ", ".join(f"{row['missed']}/{row['runs']}" for row in chosen)

    def means(*chosen: Row, key: str = "mean_updates") -> str:
        return "mean updates " + ", ".join("none met" if row[key] is None else f"{row[key]:.0f}" for row in chosen)

    def fewer(first: Row, second: Row) -> bool:
        return bool(first["missed_share_high"] < second["missed_share_low"])

    def trend(series: Sequence[Row]) -> float:
        return trend_score([row["missed"] for row in series], [row["runs"] for row in series])

    def faster(first: Row, second: Row, key: str = "mean_updates") -> bool:
        errors = first[f"{key}_error"], second[f"{key}_error"]
        return None not in errors and bool(first[key] + sum(errors) < second[key])

    (ibpp,), (it_16,), (ipb_16,) = pick(THREE, "ibpp"), *(pick(BY_SLOTS, name, slots=16) for name in _PERTURBED[::-1])
    claims = [JudgedClaim("Three links: plain IBPP mostly fails", ibpp["missed_share_low"] > 0.5, misses(ibpp))]
    met = "mean_updates_when_met"
    for policy in _PERTURBED:
        name, three, slots, alphas = policy.upper(), *(pick(kind, policy) for kind in (THREE, BY_SLOTS, BY_ALPHA))
        best = min(three, key=lambda row: row["mean_updates"])
        surest = min(alphas, key=lambda row: row["missed"])
        # A rise at one end would carry a test of the whole series, however flat the rest.
        halves = trend(alphas[: len(alphas) // 2]), trend(alphas[len(alphas) // 2 :])
        falling = fewer(slots[-1], slots[0]) and not any(fewer(*pair) for pair in pairwise(slots))
        claims += [
            JudgedClaim(
                f"Three links: {name} always converges at its best alpha",
                best["missed"] == 0,
                f"alpha {best['alpha']}: {misses(best)}",
            ),
            JudgedClaim(
                f"Three links: {name} is slower at the lowest and highest alpha than at its best",
                faster(best, three[0]) and faster(best, three[-1]),
                means(three[0], best, three[-1]),
            ),
            JudgedClaim(f"Ten links: {name} misses less as M grows", falling, misses(*slots)),
            JudgedClaim(
                f"Ten links: {name}, when it converges, is faster at M = 32 than at 4",
                faster(slots[-1], slots[0], met),
                means(*slots, key=met),
            ),
            JudgedClaim(
                f"Ten links, M = 8: {name} misses more as alpha grows, from 0.02 to 0.95",
                min(halves) > _SIGNIFICANT_Z
                and fewer(alphas[0], alphas[-1])
                and not any(fewer(high, low) for low, high in combinations(alphas, 2)),
                f"{misses(*alphas)}; the trend's z is {halves[0]:.1f} over the lower alphas "
                f"and {halves[1]:.1f} over the higher, and both must pass {_SIGNIFICANT_Z}",
            ),
            JudgedClaim(
                f"Ten links, M = 8: {name} misses more at the highest alpha than at its best",
                fewer(surest, alphas[-1]),
                f"alpha {surest['alpha']} and {alphas[-1]['alpha']}: {misses(surest, alphas[-1])}",
            ),
            JudgedClaim(
                f"Ten links, M = 8: {name}, when it converges, is slower at the lowest alpha than at the highest",
                faster(alphas[-1], alphas[0], met),
                means(*alphas, key=met),
            ),
        ]
    (capped_ibpp,), (capped_ipb,) = pick(CAPPED_THREE, "ibpp"), pick(CAPPED_THREE, "ipb-pp")

    def only_it_reaches_all(settings: str, experiment: str) -> JudgedClaim:
        (triggered,), (plain,) = pick(experiment, "it-ipb-pp"), pick(experiment, "ipb-pp")
        claim = f"{settings}: at M = 16 IT-IPB-PP reaches every target, and IPB-PP does not"
        return JudgedClaim(claim, triggered["missed"] == 0 < plain["missed"], misses(triggered, plain))

    return [
        *claims,
        JudgedClaim("Ten links, M = 16: IT-IPB-PP reaches every target", it_16["missed"] == 0, misses(it_16)),
        JudgedClaim("Ten links, M = 16: IPB-PP does not reach every target", ipb_16["missed"] > 0, misses(ipb_16)),
        JudgedClaim(
            "Ten links, M = 16: IT-IPB-PP is faster than IPB-PP, counting misses",
            faster(it_16, ipb_16),
            means(it_16, ipb_16),
        ),
        JudgedClaim(
            "Ten links, M = 16: IT-IPB-PP is faster than IPB-PP, when they converge",
            faster(it_16, ipb_16, met),
            means(it_16, ipb_16, key=met),
        ),
        only_it_reaches_all("With noise 1000", NOISY_TEN),
        only_it_reaches_all("With noise 1000 and targets at 80%", SLACK_TEN),
        JudgedClaim(
            f"With a rate capped at 1 and {_CAPPED_LIMIT:,} updates: IPB-PP always solves the three links, "
            "and IBPP mostly fails",
            capped_ipb["missed"] == 0 and capped_ibpp["missed_share_low"] > 0.5,
            f"{misses(capped_ipb, capped_ibpp)}; IPB-PP's {means(capped_ipb)}",
        ),
    ]


@collecting_warnings()
def reproduce(
    out: str | Path,
    *,
    runs: int = QUICK_RUNS,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Write `report.html`, `summary.csv` and `reproduce.json` in `out`, and return what the last holds.

    If `out` holds an earlier reproduction, this one goes in `reproduction-2` and so on inside it.
    """
    check_batch(runs, seed, jobs, cluster)
    folder, plan, finished = Path(out), _plan(), 0
    if not (folder / "reproduce.json").exists() and any(
        (folder / name).exists() for name in ("report.html", "summary.csv")
    ):
        raise InputError(f"{folder} holds other results; choose another --out")
    folder.mkdir(parents=True, exist_ok=True)

    def on_block(point: int, block: int, found: list[int]) -> None:
        nonlocal finished
        finished += len(found)
        if on_progress:
            on_progress(finished, runs * len(plan))

    updates = run_cases([case for _, case in plan], runs, seed, jobs=jobs, cluster=cluster, on_block=on_block)
    rows = [point | asdict(summarise(found, case.limit)) for (point, case), found in zip(plan, updates, strict=True)]
    claims = judge_claims(rows)
    folder = unused_folder(folder, ["reproduce.json"], "reproduction")
    result = {"version": FORMAT_VERSION, "runs": int(runs), "seed": int(seed), "report": str(folder / "report.html")}
    result |= {"claims": [asdict(claim) for claim in claims], "points": rows}
    result |= describe_ideal_air(()) | {"warnings": warnings_so_far()}
    save(folder / "reproduce.json", json.dumps(result))
    write_table(folder / "summary.csv", rows)
    write_study_page(folder, result)
    return result
