"""The commands that measure a lab and plan for it. Heavy imports wait inside them, to keep `--help` quick."""

import itertools
import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.base.saving import save, unused_folder
from slotpack.testbed.cli.options import figures_option, json_option, json_result

if TYPE_CHECKING:
    from slotpack.calibration.model import Calibration, Pair
    from slotpack.testbed.planning.plan import Plan

_scenario = click.argument("scenario", type=Path)
_backend = click.option("--backend", default="sim", metavar="sim|pluto", help="Simulated radios (default) or Plutos.")
_seed = click.option("--seed", type=int, help="Overrides the scenario.")
_out = click.option("--out", type=Path, metavar="DIR", help="Folder for the files (default: a new one under runs/).")
_calibration = click.option("--calibration", type=Path, metavar="FILE", help="Use its gains in place of the channel's.")
_A2_WITHOUT_ROOM = (
    'A2 is judged at the scenario\'s own delta, which with "auto" differs by link. '
    "The range is for one delta shared by all links on radios."
)
_VERDICTS = {True: "yes", False: "no", None: "unknown"}


def _show(as_json: bool, result: dict[str, Any], lines: list[str]) -> None:
    click.echo(json_result(result) if as_json else "\n".join(lines))


def _reference(option: str, text: str) -> tuple[str, float]:
    from slotpack.testbed.base.text import parse_level

    name, _, level = text.rpartition("=")
    if not name or (level_db := parse_level(level)) is None:
        raise InputError(f"{option}: expected RADIO=DB, such as r1=-2.5; found {text!r}")
    return name, level_db


@click.command()
@_scenario
@_backend
@_seed
@click.option("--reference", multiple=True, metavar="RADIO=DB", help="A receiver's true level less its nominal one.")
@click.option("--tx-reference", multiple=True, metavar="RADIO=DB", help="A transmitter's true output less nominal.")
@_out
@json_option
@figures_option()
def calibrate(
    scenario: Path,
    reference: tuple[str, ...],
    tx_reference: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **more: Any,
) -> None:
    """Measure gains, noise, oscillators and power curves."""
    from tqdm import tqdm

    from slotpack.testbed.lab import calibrate as calibrating
    from slotpack.testbed.lab.gain_exchange import write_gain_matrix
    from slotpack.testbed.planning.plan import with_calibration
    from slotpack.testbed.reports.lab import calibration_page
    from slotpack.testbed.reports.page import write_page
    from slotpack.testbed.runs.record import default_folder
    from slotpack.testbed.scenario.calibration_file import FILE_NAME

    more["reference_db"] = dict(_reference("--reference", text) for text in reference)
    tx_reference_db = dict(_reference("--tx-reference", text) for text in tx_reference)
    loaded = calibrating.load_for_calibration(scenario, more["backend"], tx_reference_db)
    out = out or default_folder(scenario)
    path = out / FILE_NAME
    try:
        with tqdm(total=len(loaded.network.radios), unit=" radios", delay=0.2) as bar:
            found = calibrating.calibrate(loaded, out=out, on_round=lambda _: bar.update(), **more)
    except KeyboardInterrupt:
        if path.exists():
            click.echo(f"The rounds measured so far are in {path}", err=True)
        raise
    write_gain_matrix(found.gain_db, gains := _free_gains_path(out))
    page = write_page(out / "calibration.html", calibration_page(found, with_calibration(loaded, path)))
    lines = _calibration_table(found)
    lines += ["Gains in dB, noise in dBm; nominal without references. < is a bound, * is flagged."]
    lines += [source_line(found.model_dump(include={"radios"})["radios"])]
    result = {"gain_db": found.gain_db, "noise_dbm": found.noise_dbm, "calibration": str(path), "report": str(page)}
    lines += [f"Calibration: {path}", f"Gains: {gains}", f"Report: {page}"]
    _show(as_json, result | {"gains": str(gains)} | found.model_dump(mode="json"), lines)


def _calibration_table(found: "Calibration") -> list[str]:
    def starred(level_db: float, flagged: bool) -> str:
        return f"*{level_db:.1f}" if flagged else f"{level_db:.1f}"

    def gain(pair: "Pair") -> str:
        return f"<{pair.high_db:.1f}" if pair.db is None else starred(pair.db, bool(pair.flags))

    radios = found.radios.values()
    rows = [
        ["tx\\rx", *found.radios],
        *([tx, *map(gain, heard.pairs.values())] for tx, heard in found.rounds.items()),
        ["noise", *(starred(radio.noise_dbm, any(flag != "drifting" for flag in radio.flags)) for radio in radios)],
        ["ppm", *("unknown" if radio.oscillator_ppm is None else f"{radio.oscillator_ppm:.2f}" for radio in radios)],
    ]
    width = max(8, *map(len, found.radios))
    return [" ".join(cell.rjust(width) for cell in row) for row in rows]


def _remarks(applies: Mapping[str, bool]) -> str:
    return "".join(f", {remark}" for remark, true in applies.items() if true)


def _free_gains_path(out: Path) -> Path:
    """A gains.csv that is there already may be the user's own, or a scenario's channel."""
    usual = out / "gains.csv"
    paths = itertools.chain([usual], (out / f"gains-{number}.csv" for number in itertools.count(2)))
    free = next(path for path in paths if not os.path.lexists(path))
    if free != usual:
        logging.getLogger(__name__).warning("%s exists already and is kept; the new gains are in %s", usual, free)
    return free


@click.command()
@_scenario
@_calibration
@click.option("--time-limit", type=float, default=10.0, metavar="SECONDS", help="What takes longer stays unknown.")
@click.option("--formula", is_flag=True, help="Use the pure SINR formula, without the limits of radios.")
@click.option("--out", type=Path, metavar="DIR", help="Also write plan.json and plan.html here.")
@json_option
@figures_option(needs_out=True)
def plan(
    scenario: Path, calibration: Path | None, time_limit: float, formula: bool, out: Path | None, as_json: bool
) -> None:
    """Say whether the targets can be met, and with what M and delta."""
    from slotpack.testbed.planning import plan as planning
    from slotpack.testbed.scenario.loading import load_scenario

    loaded = planning.with_calibration(load_scenario(scenario), calibration)
    click.echo(f"Planning for up to {time_limit:g} s", err=True)
    answer = planning.plan(loaded, time_limit_s=time_limit, radio_limits=not formula)
    result, lines = {"version": 1} | answer.as_dict(), _plan_lines(answer)
    if out:
        from slotpack.testbed.reports.lab import plan_page
        from slotpack.testbed.reports.page import write_page

        _set_aside_earlier_plan(out)
        save(out / "plan.json", json.dumps(result, indent=1))
        page = write_page(out / "plan.html", plan_page(answer, loaded))
        result, lines = result | {"report": str(page)}, [*lines, f"Report: {page}"]
    _show(as_json, result, lines)


def _set_aside_earlier_plan(out: Path) -> None:
    """Other commands are pointed at plan.json, so the new plan takes that name and the old one moves."""
    if earlier := [name for name in ("plan.json", "plan.html", "plan-figures") if (out / name).exists()]:
        aside = unused_folder(out, earlier, "earlier-plan")
        for name in earlier:
            (out / name).rename(aside / name)
        click.echo(f"The earlier plan is now in {aside}", err=True)


def _limits_line(answer: "Plan") -> str:
    if not answer.radio_limits:
        return "Limits of radios: left out, so radios may carry less"
    margin = f", with a fade margin of {answer.fade_margin_db:.1f} dB" if answer.fade_margin_db else ""
    return f"Limits of radios: allowed for{margin}; the one that binds: {answer.binding_limit or 'none'}"


def _plan_lines(answer: "Plan") -> list[str]:
    from slotpack.testbed.planning.wording import span_text
    from slotpack.testbed.scenario.unheard_pairs import name_pairs

    rows = (answer.allocation or {}).items()
    no_room = not answer.unheard and answer.delta_max is not None and answer.delta_max[1] <= answer.delta_min
    unheard = f"Unheard in the calibration: {name_pairs(answer.unheard)}. Answers hold for any gain up to the bounds."
    needs = "may need" if answer.unheard else "needs"
    return [
        *([unheard] if answer.unheard else []),
        f"Targets in the scheduling region: {_VERDICTS[answer.in_region]}",
        f"Reachable with {answer.slots} slots: {_VERDICTS[answer.feasible]}",
        *(f"  {''.join('.#'[share] for share in shares)}  {name}" for name, shares in rows),
        f"Smallest M: {span_text(answer.smallest_slots_bounds, 'none')}",
        f"Largest scale of the targets in the region: {span_text(answer.region_scale, 'any')}",
        f"Largest scale with {answer.slots} slots: {span_text(answer.slots_scale, 'any')}",
        _limits_line(answer),
        f"A1 holds: {_VERDICTS[answer.a1]}",
        f"A2 holds: {_VERDICTS[answer.a2]}",
        f"delta, in multiples of the noise: measurement {needs} more than {answer.delta_min:.4g}; "
        f"the limit of A2 is {span_text(answer.delta_max, 'absent')}{'; no value meets both' if no_room else ''}",
        *([_A2_WITHOUT_ROOM] if no_room and answer.a2 else []),
        "The gains were measured on hardware." if not answer.simulated else source_line(answer.radios),
    ]


@click.command()
@_scenario
@click.option("--allocation", type=Path, metavar="FILE", help="JSON shares by link, or a plan.json (default: silence).")
@_calibration
@_backend
@_seed
@click.option("--frames", type=int, default=10, help="Frames to average (default 10).")
@click.option("--sigmf", is_flag=True, help="Also save a capture of each slot.")
@_out
@json_option
@figures_option()
def survey(scenario: Path, allocation: Path | None, sigmf: bool, out: Path | None, as_json: bool, **more: Any) -> None:
    """Measure interference per slot beside what the gains predict."""
    from tqdm import tqdm

    from slotpack.testbed.lab import survey as surveying
    from slotpack.testbed.planning.plan import with_calibration
    from slotpack.testbed.reports.lab import survey_page
    from slotpack.testbed.reports.page import write_page
    from slotpack.testbed.runs.record import default_folder
    from slotpack.testbed.scenario.loading import load_scenario

    out, shares = out or default_folder(scenario), surveying.read_allocation(allocation) if allocation else None
    if (path := out / "survey.json").exists():
        raise InputError(f"{path} exists already; move it or choose another --out")
    loaded = with_calibration(load_scenario(scenario), more.pop("calibration"))
    with tqdm(total=more["frames"], unit=" frames", delay=0.2) as bar:
        result = surveying.survey(loaded, shares, captures=out if sigmf else None, on_frame=bar.update, **more)
    save(path, json.dumps(result, indent=1))
    source = source_line(result["radios"])
    page = write_page(out / "survey.html", survey_page(result, loaded))
    lines = ["Interference per slot in dBm (difference from the prediction in dB):"]
    for link in result["links"]:
        slots = zip(
            link["interference_dbm"], link["difference_db"], link["clipped"], link["own_distortion"], strict=True
        )
        cells = (
            f"{dbm:.1f} ({db:+.1f}{_remarks({'clipped': clipped, 'own distortion': own})})"
            for dbm, db, clipped, own in slots
        )
        lines.append(f"{link['name']}: {'  '.join(cells)}")
    _show(as_json, result | {"report": str(page)}, [*lines, source, f"Report: {page}"])


@click.command()
@click.argument("recording", type=Path)
@click.option("--slots", type=int, required=True, help="Slots in a frame.")
@click.option("--slot-s", type=float, required=True, help="A slot's length in seconds.")
@click.option("--start-s", type=float, default=0.0, help="When the first frame starts.")
@json_option
def analyse(recording: Path, slots: int, slot_s: float, start_s: float, as_json: bool) -> None:
    """Give a SigMF recording's power per slot."""
    from tqdm import tqdm

    from slotpack.testbed.lab.sigmf_slots import analyse_recording

    with tqdm(unit=" samples", unit_scale=True, delay=0.5) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        result = analyse_recording(recording, slots, slot_s, start_s, show)
    lines = [f"{result['frames']} frames"]
    for slot, (mean, highest) in enumerate(zip(result["mean_dbfs"], result["highest_dbfs"], strict=True)):
        levels = "no signal" if mean is None else f"mean {mean:.1f} dBFS, highest {highest:.1f} dBFS"
        lines.append(f"slot {slot}: {levels}{_remarks({'clipped': result['clipped'][slot]})}")
    _show(as_json, result, lines)


@click.command("compare-calibrations")
@click.argument("before", type=Path)
@click.argument("after", type=Path)
@json_option
def compare_calibrations(before: Path, after: Path, as_json: bool) -> None:
    """Show what changed between two calibrations."""
    from slotpack.testbed.lab import gain_exchange
    from slotpack.testbed.scenario.calibration_file import load_calibration

    result = gain_exchange.compare_calibrations(load_calibration(before), load_calibration(after))
    lines = [f"Pairs that drifted by more than {gain_exchange.DRIFT_DB:g} dB: {len(result['drifted'])}"]
    for pair in result["drifted"]:
        old, new = ("unheard" if pair[key] is None else f"{pair[key]:.1f} dB" for key in ("before_db", "after_db"))
        lines.append(f"  {pair['tx']} to {pair['rx']}: {old}, then {new}")
    lines += [f"Noise at {name}: {change_db:+.2f} dB" for name, change_db in result["noise_change_db"].items()]
    _show(as_json, result, lines + [f"Not in both: {name}" for name in result["not_in_both"]])


@click.command("import-k7")
@click.argument("trace", type=Path)
@click.option("--channel", type=int, required=True, help="The IEEE 802.15.4 channel.")
@click.option("--tx-power-dbm", type=float, help="What the nodes sent (default: the trace's header, or 0).")
@click.option("--out", type=Path, default=Path(), metavar="DIR", help="Folder for gains.csv.")
@json_option
def import_k7(trace: Path, channel: int, tx_power_dbm: float | None, out: Path, as_json: bool) -> None:
    """Turn a K7 connectivity trace into a gain matrix."""
    from slotpack.testbed.lab.gain_exchange import write_gain_matrix
    from slotpack.testbed.lab.k7 import read_k7

    if (path := out / "gains.csv").exists():
        raise InputError(f"{path} exists already; move it or choose another --out")
    table = read_k7(trace, channel, tx_power_dbm)
    write_gain_matrix(table, path)
    _show(as_json, {"gains": str(path), "gain_db": table}, [f"Wrote {path}: {len(table)} radios"])


COMMANDS: list[click.Command] = [calibrate, plan, survey, analyse, compare_calibrations, import_k7]
