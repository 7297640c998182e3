"""The commands that make many runs. Heavy imports wait inside them, to keep `--help` quick."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.cli.options import figures_option, json_option, json_result

if TYPE_CHECKING:
    from slotpack.testbed.scenario.loading import Scenario

_DEFAULTS_ON_RADIOS = {"runs": 5, "limit": 1000}
_jobs_option = click.option(
    "--jobs", type=int, help="Cores to use (default: all; one for your own uncompiled policy in compare with traffic)."
)
_cluster_option = click.option("--cluster", metavar="tcp://HOST:PORT", help="Run on this Dask scheduler instead.")


def _study_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        figures_option(needs_out=True),
        json_option,
        click.option("--out", type=Path, metavar="DIR", help="Write tables and a page here, or resume what is here."),
        _cluster_option,
        _jobs_option,
        click.option(
            "--vary", multiple=True, metavar="KEY=A,B", help="A grid axis, such as alpha=0.1,0.4. Repeatable."
        ),
        click.option("--seed", type=int, help="Overrides the scenario."),
        click.argument("scenario", type=Path),
    ):
        command = option(command)
    return command


def _sweep_options(command: Callable[..., None]) -> Callable[..., None]:
    limit = click.option("--limit", default=10_000, help="Updates before a miss (default 10,000; 1,000 on radios).")
    runs = click.option("--runs", default=1000, help="Runs at each point of the grid (default 1,000; 5 on radios).")
    backend = click.option(
        "--backend",
        type=click.Choice(["ideal", "sim", "pluto"]),
        default="ideal",
        help="sim and pluto run on radios, and show the ideal air beside them.",
    )
    return runs(limit(backend(_study_options(command))))


def _was_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is not ParameterSource.DEFAULT


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    from tqdm import tqdm

    with tqdm(unit=" runs", delay=0.5, mininterval=0.5) as bar:

        def show(finished: int, total: int) -> None:
            bar.total = total
            bar.update(finished - bar.n)

        yield show


def _value(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())


def _parse_grid(axes: Sequence[str]) -> dict[str, list[object]]:
    grid: dict[str, list[object]] = {}
    for axis in axes:
        key, _, values = (part.strip() for part in axis.partition("="))
        if not all(value.strip() for value in values.split(",")):
            raise InputError(f"--vary: expected KEY=A,B such as alpha=0.1,0.4; found {axis!r}")
        if key in grid:
            raise InputError(f"--vary: {key} is given twice")
        grid[key] = [_value(value) for value in values.split(",")]
    return grid


def _run_sweep(scenario: "Scenario", vary: Sequence[str], out: Path | None, as_json: bool, **choices: Any) -> None:
    from slotpack.testbed.studies import sweep as study
    from slotpack.testbed.studies.both_airs import on_both_airs
    from slotpack.testbed.studies.grid import label_of

    if choices["backend"] != "ideal":
        choices |= {key: value for key, value in _DEFAULTS_ON_RADIOS.items() if not _was_given(key)}
    with _progress() as show:
        result = study.sweep(scenario, vary=_parse_grid(vary), out=out, on_progress=show, **choices)
    page = out and str(out / "report.html")
    if as_json:
        click.echo(json_result(result.as_dict() | {"report": page}))
        return
    click.echo(f"{'runs':>8} {'missed':>8} {'mean updates (95%)':>22}  settings")
    for row in on_both_airs(result.points, result.simulated):
        error = row["mean_updates_error"]
        mean = f"{row['mean_updates']:.1f}" + ("" if error is None else f" +/- {error:.1f}")
        click.echo(f"{row['runs']:>8} {row['missed']:>8} {mean:>22}  {label_of(row)}")
    click.echo(source_line(result.radios))
    click.echo(f"A miss counts as {result.limit} updates." + (f" Report: {page}" if page else ""))


@click.command()
@_sweep_options
@click.option("--policy", help="A built-in policy or module:Class.")
def sweep(scenario: Path, **choices: Any) -> None:
    """Run many seeds of a scenario."""
    from slotpack.testbed.scenario.loading import load_scenario

    _run_sweep(load_scenario(scenario), **choices)


@click.command()
@_sweep_options
@click.option("--policies", metavar="A,B", help="Policies to compare (default: every built-in one).")
@click.option("--frames", type=int, help="Frames a run (default: the scenario's max_frames; 1000 if saturated).")
@click.option("--saturated", is_flag=True, help="Compare sum rates with every queue full, in 100 runs by default.")
def compare(
    scenario: Path, policies: str | None, frames: int | None, saturated: bool, vary: Sequence[str], **choices: Any
) -> None:
    """Compare policies on the same scenario and seeds.

    With fixed targets this is a sweep over policies. With traffic it compares backlog and delay, in 5 runs by default.
    """
    from slotpack.mac.policies.catalogue import ALL_POLICIES
    from slotpack.testbed.scenario.loading import load_scenario
    from slotpack.testbed.studies.grid import fitting

    loaded = load_scenario(scenario)
    if saturated or loaded.has_traffic:
        as_json = choices.pop("as_json")
        choices |= {"frames": frames}
        given = {key: value for key, value in choices.items() if _was_given(key)}
        if choices["backend"] != "ideal":
            given.setdefault("runs", _DEFAULTS_ON_RADIOS["runs"])
        if "limit" in given:
            raise InputError("--limit: does not apply to queues, which run for --frames")
        given |= {"policies": policies.split(",") if policies else None, "vary": _parse_grid(vary)}
        (_compare_saturated if saturated else _compare_traffic)(loaded, given, as_json)
    elif frames is not None:
        raise InputError("--frames: only a scenario with traffic runs for a number of frames; expected --limit")
    else:
        _run_sweep(loaded, vary=[f"policy={policies or ','.join(fitting(loaded, ALL_POLICIES))}", *vary], **choices)


def _show(result: Any, headings: Sequence[str], note: str, out: Path | None, as_json: bool) -> None:
    from slotpack.testbed.studies.both_airs import on_both_airs

    page = out and str(out / "report.html")
    if as_json:
        click.echo(json_result(result.as_dict() | {"report": page}))
        return
    rows = [headings, *replace(result, points=on_both_airs(result.points, result.simulated)).table()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:  # the settings go last, where their length does no harm
        click.echo("  ".join([*(cell.rjust(width) for cell, width in zip(row[2:], widths[2:], strict=True)), row[1]]))
    click.echo(source_line(result.radios))
    click.echo(note + (f" Report: {page}" if page else ""))


def _compare_traffic(scenario: "Scenario", given: dict[str, Any], as_json: bool) -> None:
    from slotpack.testbed.studies.traffic_comparison import HEADINGS, compare_traffic

    with _progress() as show:
        result = compare_traffic(scenario, on_progress=show, jobs=given.pop("jobs", None), **given)
    _show(
        result, HEADINGS, "Intervals are 95%. Mean delay leaves out what was never served.", given.get("out"), as_json
    )


def _compare_saturated(scenario: "Scenario", given: dict[str, Any], as_json: bool) -> None:
    from slotpack.testbed.studies.grid import label_of
    from slotpack.testbed.studies.saturated import HEADINGS, compare_saturated
    from slotpack.testbed.studies.seeded_runs import Work

    jobs, cluster, out = (given.pop(key, None) for key in ("jobs", "cluster", "out"))
    backend = given.pop("backend", "ideal")
    with _progress() as show:
        result = compare_saturated(scenario, Work(jobs, cluster, out, show, backend), **given)
    reference = label_of(result.points[result.reference - 1])
    _show(result, HEADINGS, f"Intervals are 95%. The reference is {reference}.", out, as_json)


@click.command()
@click.option("--policies", metavar="A,B", help="Default: it-ipb-pp, lean-pp, price-tone and max-weight.")
@click.option("--runs", default=10, show_default=True, help="Seeds, each with its own layout if there is one.")
@click.option("--frames", default=4000, show_default=True, help="Frames at each load.")
@click.option("--step", default=0.05, show_default=True, help="Between loads, as a share of the boundary.")
@click.option("--max-delay-frames", default=50.0, show_default=True, help="The mean delay that no link may pass.")
@_study_options
def capacity(scenario: Path, policies: str | None, vary: Sequence[str], as_json: bool, **choices: Any) -> None:
    """Find the highest load that each policy carries."""
    from slotpack.testbed.studies import capacity as study

    names = policies.split(",") if policies else None
    with _progress() as show:
        result = study.capacity(scenario, policies=names, vary=_parse_grid(vary), on_progress=show, **choices)
    note = "Loads are shares of the scheduling region's boundary. The median's interval needs six runs."
    _show(result, study.HEADINGS, note, choices["out"], as_json)


@click.command()
@click.option("--full", is_flag=True, help="The paper's 10,000 runs a point, instead of a quick sample.")
@click.option("--runs", type=int, help="Runs a point.")
@click.option("--seed", default=0, show_default=True)
@_jobs_option
@_cluster_option
@click.option("--out", type=Path, default=Path("reproduction"), show_default=True, metavar="DIR")
@json_option
@figures_option()
def reproduce(full: bool, runs: int | None, out: Path, as_json: bool, **choices: Any) -> None:
    """Redraw the paper's figures and judge its claims."""
    from slotpack.testbed.studies import reproduce as study

    if full and runs is not None:
        raise InputError("expected --full or --runs, not both")
    if runs is None:
        runs = study.FULL_RUNS if full else study.QUICK_RUNS
    with _progress() as show:
        result = study.reproduce(out, runs=runs, on_progress=show, **choices)
    lines = [
        f"{'held' if row['held'] else 'not held':<9} {row['claim']} ({row['evidence']})" for row in result["claims"]
    ]
    click.echo(json_result(result) if as_json else "\n".join([*lines, f"Report: {result['report']}"]))


COMMANDS = [sweep, compare, capacity, reproduce]
