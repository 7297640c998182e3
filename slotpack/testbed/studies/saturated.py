"""Policies side by side with every queue full, by the sum of the links' rates."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.policies.catalogue import WEIGHTED_POLICIES
from slotpack.mac.rates import Floats
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.provenance import Sourced
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.policy_classes import PolicyChoice
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.studies.both_airs import has_ideal_twin, with_ideal
from slotpack.testbed.studies.frames import Player
from slotpack.testbed.studies.grid import SATURATED_KEYS, fitting, label_of, make_grid
from slotpack.testbed.studies.pages import store_study
from slotpack.testbed.studies.seeded_runs import MAX_POINTS, Work, check_work, run_seeds
from slotpack.testbed.studies.summary import half_width

_SATURATED_VERSION = 1
HEADINGS = ("row", "settings", "sum rate (bit/s/Hz)", "against the reference", "links served")


@dataclass(frozen=True)
class SaturatedComparison(Sourced):
    """Each of `points` has its settings, `sum_rate`, its `share` of row `reference`'s, and 95% half-widths."""

    runs: int
    frames: int
    seed: int
    resumed_runs: int
    reference: int  # a row's number, from 1: the first of fplinq, or else the first of all
    points: list[dict[str, Any]]

    def as_dict(self) -> dict[str, Any]:
        return {"version": _SATURATED_VERSION} | asdict(self)

    def table(self) -> list[list[str]]:
        """Rows under `HEADINGS`."""

        def figure(row: Mapping[str, Any], key: str, scale: int, unit: str) -> str:
            value, error = row[key], row.get(f"{key}_error")
            if value is None:
                return "-"
            digits = 1 if scale * value >= 10 else 2
            return f"{scale * value:.{digits}f}{unit}" + (f" +/- {scale * error:.{digits}f}" if error else "")

        columns = ("sum_rate", 1, ""), ("share", 100, "%"), ("served_share", 100, "%")
        return [
            [str(number), label_of(row), *(figure(row, *column) for column in columns)]
            for number, row in enumerate(self.points, start=1)
        ]


@collecting_warnings()
def compare_saturated(
    scenario: Scenario | str | Path,
    work: Work,
    *,
    policies: Sequence[PolicyChoice] | None = None,
    runs: int = 100,
    frames: int = 1000,
    seed: int | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
) -> SaturatedComparison:
    """Run k has the seed plus k, and so its own layout. The last half of each run is scored."""
    scenario = as_scenario(scenario)
    seed, frames = scenario.seed_unless(seed), checked_whole("frames", frames, 2, MAX_FRAMES)
    check_work(runs, seed, work)
    with blaming(scenario.path):
        if work.backend != "pluto":
            scenario.require_channel()
        chosen = fitting(scenario, WEIGHTED_POLICIES) if policies is None else policies
        grid = make_grid(scenario, chosen, vary or {}, MAX_POINTS, SATURATED_KEYS)
    found, resumed, source = run_seeds(_SumRate(frames), scenario, grid, int(runs), seed, work)
    reference = next((index for index, point in enumerate(grid) if point.settings["policy"] == "fplinq"), 0)
    points = [point.row | _summarise(runs_of, found[reference]) for point, runs_of in zip(grid, found, strict=True)]
    if has_ideal_twin(scenario, work.backend):
        ideal = run_seeds(_SumRate(frames), scenario, grid, int(runs), seed, work.on_ideal_air()).runs
        points = with_ideal(points, [_summarise(runs_of, ideal[reference]) for runs_of in ideal])
    about: dict[str, Any] = source | {"warnings": warnings_so_far()}
    result = SaturatedComparison(int(runs), frames, seed, resumed, reference + 1, points, **about)
    if work.out is not None:
        rows = [
            point.row | {"seed": seed + number} | run
            for point, runs_of in zip(grid, found, strict=True)
            for number, run in enumerate(runs_of)
        ]
        _write(Path(work.out), scenario, result, rows)
    return result


@dataclass(frozen=True)
class _SumRate:
    frames_a_run: int

    def __call__(self, player: Player, seed: int, stop: Floats) -> dict[str, float]:
        frames, first, total, served = self.frames_a_run, 0, 0.0, np.zeros(len(player.scenario.settings.link), np.bool_)
        for played in player.play(np.random.default_rng(seed), frames, stop, saturated=True):
            late = np.nan_to_num(played.rate[max(frames // 2 - first, 0) :])  # a void frame carries nothing
            total, served, first = total + float(late.sum()), served | late.any(axis=0), first + len(played.rate)
        return {"sum_rate": total / (frames - frames // 2), "served_share": float(served.mean())}


def _summarise(runs: list[dict[str, float]], reference: list[dict[str, float]]) -> dict[str, Any]:
    rates, reference_rates = (np.array([run["sum_rate"] for run in some]) for some in (runs, reference))
    row = {"sum_rate": float(rates.mean()), "sum_rate_error": half_width(rates.tolist())}
    row["share"] = row["share_error"] = None
    if reference_rates.any():  # a ratio of means, whose error is paired by layout
        row["share"] = share = float(rates.mean() / reference_rates.mean())
        row["share_error"] = half_width(((rates - share * reference_rates) / reference_rates.mean()).tolist())
    return row | {"served_share": float(np.mean([run["served_share"] for run in runs]))}


def _write(folder: Path, scenario: Scenario, result: SaturatedComparison, runs: list[dict[str, Any]]) -> None:
    write_table(folder / "summary.csv", result.points)
    write_table(folder / "runs.csv", runs)
    store_study(folder / "saturated.json", result.as_dict(), scenario)
