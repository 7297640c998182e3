"""The `slotpack` command. Heavy imports wait inside the commands, to keep `--help` quick."""

import io
import json
import logging
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.base.warning_log import collecting_warnings
from slotpack.testbed.cli import lab as calibration_commands
from slotpack.testbed.cli import radios as radio_commands
from slotpack.testbed.cli import studies as study_commands
from slotpack.testbed.cli.options import figures_option, json_option, json_result

BAD_INPUT, TARGET_UNMET, RADIO_FAILED, INTERRUPTED = 2, 3, 4, 130
_POLICY_HELP = (
    "ipp, ibpp, ipb-pp, it-ipb-pp, lean-pp, price-tone, tdma, aloha, foschini-miljanic, csma, "
    "max-weight, wmmse, fplinq, greedy, flashlinq, itlinq, itlinq-plus or module:Class."
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            message, status = "interrupted", INTERRUPTED
        except (InputError, OSError) as error:
            message, status = str(error), BAD_INPUT
        except Exception as error:
            from slotpack.radio.interface import RadioError

            if not isinstance(error, RadioError):
                raise
            message, status = str(error), RADIO_FAILED
        click.echo(f"slotpack: {message}", err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="slotpack")
def main() -> None:
    """Run power-packing schedulers on real or simulated ADALM-Pluto radios."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not end the command
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="slotpack: warning: %(message)s")
    click.get_current_context().with_resource(stops_as_interrupts())
    click.get_current_context().with_resource(collecting_warnings())


@main.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    from slotpack.testbed.scenario.in_code import json_schema

    click.echo(json.dumps(json_schema(), indent=1))


for command in (*calibration_commands.COMMANDS, *radio_commands.COMMANDS, *study_commands.COMMANDS):
    main.add_command(command)


@main.command()
@click.argument("example", default="three-links")
@click.option("--out", type=Path, default=Path(), metavar="DIR", help="Folder to write it in.")
@json_option
def init(example: str, out: Path, as_json: bool) -> None:
    """Write a commented scenario to edit: three-links, room, traffic, packets, office, access-point, relay or ip."""
    examples = {
        file.name.removesuffix(".toml"): file
        for file in files("slotpack.testbed.scenario").joinpath("examples").iterdir()
    }
    if example not in examples:
        raise InputError(f"unknown example {example!r}; {suggestion(example, sorted(examples))}")
    path = out / f"{example}.toml"
    if path.exists():
        raise InputError(f"{path} exists already; move it or choose another --out")
    save(path, examples[example].read_bytes())
    click.echo(json_result({"scenario": str(path)}) if as_json else f"Wrote {path}")


@main.command()
@click.argument("scenario", type=Path)
@click.option("--backend", default="sim", metavar="sim|ideal|pluto", help="Default sim: nothing radiates.")
@click.option("--timing", type=click.Choice(["stepped", "streamed"]), help="How slots are timed on radios.")
@click.option("--seed", type=int, help="Overrides the scenario.")
@click.option("--policy", help=_POLICY_HELP)
@click.option("--live", is_flag=True, help="Serve a live page on loopback.")
@click.option("--publish", metavar="tcp://ADDR:PORT", help="Publish each frame on this ZeroMQ socket.")
@click.option("--frames", type=int, help="Run exactly this many frames.")
@click.option("--out", type=Path, metavar="DIR", help="Run folder (default: a new one under runs/).")
@json_option
@figures_option()
def run(scenario: Path, frames: int | None, out: Path | None, as_json: bool, **choices: Any) -> None:
    """Run a scenario until its targets have held, or with traffic to its limit, and write a report."""
    from tqdm import tqdm

    from slotpack.testbed.cli.run_table import run_table
    from slotpack.testbed.reports.run import write_report
    from slotpack.testbed.runs import run as experiment
    from slotpack.testbed.runs.record import default_folder
    from slotpack.testbed.scenario.loading import load_scenario

    loaded = load_scenario(scenario)
    experiment.check_size(loaded, frames, recorded=True)
    with tqdm(
        total=frames or (loaded.max_frames if loaded.has_traffic else None), unit=" frames", delay=0.2, mininterval=0.5
    ) as bar:

        def show(played: int, links_met: int) -> None:
            bar.set_postfix_str(f"{links_met} of {len(loaded.settings.link)} links on target", refresh=False)
            bar.update()

        result = experiment.run(loaded, frames=frames, out=out or default_folder(scenario), on_frame=show, **choices)
    assert result.folder
    page = write_report(result.folder)
    click.echo(json_result(result.as_dict() | {"report": str(page)}) if as_json else run_table(result, page))
    click.get_current_context().exit(0 if result.met else TARGET_UNMET)


@main.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--out", type=Path, metavar="DIR", help="Folder for the page (default: the run's own).")
@json_option
@figures_option()
def report(folder: Path, out: Path | None, as_json: bool) -> None:
    """Draw a recorded run or study again."""
    from slotpack.testbed.reports.run import report_run
    from slotpack.testbed.scenario.loading import blaming
    from slotpack.testbed.studies.pages import read_study, write_study_page

    if not (folder / "run.json").exists() and (found := read_study(folder)):
        with blaming(folder):
            page = write_study_page(folder, found, out)
    else:
        page, result = report_run(folder, out)
        found = vars(result)
    about = {key: found.get(key, usual) for key, usual in (("simulated", True), ("radios", {}), ("warnings", []))}
    click.echo(json_result({"report": str(page)} | about) if as_json else f"Report: {page}")
