"""The rows of table.py that test margins, independent links and `plan`."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from streamed_rows import DATA

import slotpack

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "testbed"))
from office import control_cases as cases  # noqa: E402

Row = tuple[str, bool]
WAITING_LIMIT_FRAMES = 1300


def fading(seeds: Sequence[int], radio_limits: bool = True) -> Row:
    offices = {seed: cases.planned_office(seed, 0.5, cases.WALKING, radio_limits=radio_limits) for seed in seeds}
    shares = [cases.windows_on_target(scenario, seed, 10.0).mean() for seed, scenario in offices.items()]
    figure = (
        f"All four links delivered their targets in {np.mean(shares):.1%} of 5 s windows, and in {min(shares):.1%} "
        f"in the worst of {len(seeds)} random offices (10 s each)"
    )
    return figure, np.mean(shares) >= 0.95


def eight_links(seeds: Sequence[int]) -> Row:
    independent = [cases.frames_to_settle(seed, "independent", "sim", 800) for seed in seeds]
    waiting = [cases.frames_to_settle(seed, "one-at-a-time", "sim", WAITING_LIMIT_FRAMES) for seed in seeds]
    figure = (
        f"Independent links settle in a median of {np.median(independent):.0f} frames, and at most {max(independent)}. "
        f"One at a time, {waiting.count(WAITING_LIMIT_FRAMES)} of {len(seeds)} runs have not settled in "
        f"{WAITING_LIMIT_FRAMES}, and the median is at least {np.median(waiting):.0f}"
    )
    return figure, np.median(independent) <= np.median(waiting) / 4


def plans(seeds: Sequence[int], fading: dict[str, float] | None, key: str) -> Row:
    offices = [*seeds, *(seed + 10_000 for seed in seeds)]
    met = [slotpack.run(cases.planned_office(seed, 0.8, fading, key), seed=seed, frames=200).met for seed in offices]
    return f"Met in {sum(met)} of {len(met)} random offices of four links, in runs of 200 frames", np.mean(met) >= 0.95


def library_offices(seeds: Sequence[int]) -> Row:
    if not DATA.is_dir():
        return "Not run: the recordings are absent", False
    parts, held = [], True
    for share in (0.3, 0.5):
        stepped, streamed = np.transpose(
            [cases.met_in_noise(seed, share, DATA / "noise/meyer-heavy.txt") for seed in seeds]
        )
        parts.append(f"at {share:.0%} of the plan, {streamed.sum()} (stepped {stepped.sum()})")
        held &= bool(streamed.sum() >= stepped.sum())
    return f"Runs of 200 frames that met their targets, of {len(seeds)}: {'; '.join(parts)}", held


ROWS = {
    "library-offices": ("Random offices of four links in the library's noise", library_offices),
    "fading": ("Four links at half of what `plan` allows, with K = 10 dB and 3 dB of slow fading", fading),
    "fading-formula": (
        "The same at half of the pure formula, which allows for no fading",
        partial(fading, radio_limits=False),
    ),
    "eight-links": ("Eight links at 92% of the formula's limit", eight_links),
    "plan-still": (
        "80% of what `plan` allows, in a still room and stepped timing",
        partial(plans, fading=None, key="target"),
    ),
    "plan-fading": (
        "80% of what `plan` allows, with packets and that fading",
        partial(plans, fading=cases.WALKING, key="target_bps"),
    ),
}
