"""The `slotpack` command. Heavy imports wait inside the commands, to keep `--help` quick."""

import json
import logging
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.base.warning_log import collecting_warnings
from slotpack.testbed.cli import lab as calibration_commands
from slotpack.testbed.cli import radios as radio_commands
from slotpack.testbed.cli import studies as study_commands
from slotpack.testbed.cli.options import json_option

if TYPE_CHECKING:
    from slotpack.testbed.runs.results import RunResult

BAD_INPUT, TARGET_UNMET, RADIO_FAILED, INTERRUPTED = 2, 3, 4, 130
_POLICY_HELP = (
    "ipp, ibpp, ipb-pp, it-ipb-pp, lean-pp, tdma, aloha, foschini-miljanic, csma, max-weight or module:Class."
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
    logging.basicConfig(format="slotpack: warning: %(message)s")
    click.get_current_context().with_resource(stops_as_interrupts())
    click.get_current_context().with_resource(collecting_warnings())


for command in (*calibration_commands.COMMANDS, *radio_commands.COMMANDS, *study_commands.COMMANDS):
    main.add_command(command)


@main.command()
@click.argument("example", default="three-links")
@click.option("--out", type=Path, default=Path(), metavar="DIR", help="Folder to write it in.")
@json_option
def init(example: str, out: Path, as_json: bool) -> None:
    """Write a commented scenario to edit: three-links, room, traffic, packets or office."""
    examples = {
        file.name.removesuffix(".toml"): file
        for file in files("slotpack.testbed.scenario").joinpath("examples").iterdir()
    }
    if example not in examples:
        raise InputError(f"unknown example {example!r}; {suggestion(example, sorted(examples))}")
    path = out / f"{example}.toml"
    if path.exists():
        raise InputError(f"{path} exists already; move it or choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    path.write_bytes(examples[example].read_bytes())
    click.echo(json.dumps({"scenario": str(path)}) if as_json else f"Wrote {path}")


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
def run(scenario: Path, frames: int | None, out: Path | None, as_json: bool, **choices: Any) -> None:
    """Run a scenario until its targets have held, or with traffic to its limit, and write a report."""
    from tqdm import tqdm

    from slotpack.testbed.reports.run import write_report
    from slotpack.testbed.runs import run as experiment
    from slotpack.testbed.runs.record import default_folder
    from slotpack.testbed.scenario.loading import load_scenario

    loaded = load_scenario(scenario)
    with tqdm(
        total=frames or (loaded.max_frames if loaded.has_traffic else None), unit=" frames", delay=0.2, mininterval=0.5
    ) as bar:

        def show(played: int, links_met: int) -> None:
            bar.set_postfix_str(f"{links_met} of {len(loaded.settings.link)} links on target", refresh=False)
            bar.update()

        result = experiment.run(loaded, frames=frames, out=out or default_folder(scenario), on_frame=show, **choices)
    assert result.folder
    page = write_report(result.folder)
    click.echo(json.dumps(result.as_dict() | {"report": str(page)}) if as_json else _summary(result, page))
    click.get_current_context().exit(0 if result.met else TARGET_UNMET)


@main.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--out", type=Path, metavar="DIR", help="Folder for the page (default: the run's own).")
@json_option
def report(folder: Path, out: Path | None, as_json: bool) -> None:
    """Draw a recorded run again."""
    from slotpack.testbed.reports.run import write_report

    page = write_report(folder, out=out)
    click.echo(json.dumps({"report": str(page)}) if as_json else f"Report: {page}")


def _summary(result: "RunResult", page: Path) -> str:
    width = max(4, *(len(link.name) for link in result.links))
    lines = [f"{'link':<{width}}  target    rate  met  slots (# full, + part, . silent)"]
    for link in result.links:
        slots = "".join("#" if share == 1 else "+" if share else "." for share in link.power)
        met = "yes" if link.met else "no"
        lines.append(f"{link.name:<{width}}  {link.target:6.3f}  {link.rate:6.3f}  {met:<3}  {slots}")
    if result.stable is not None:
        lines.append(f"{'link':<{width}}  arrived  served  mean backlog  mean delay  queue")
    for link in result.links:
        if queue := link.queue:
            delay = "-" if queue.mean_delay_s is None else f"{queue.mean_delay_s:.3g} s"
            figures = f"{queue.arrival_rate:7.3f}  {queue.served_rate:6.3f}  {queue.mean_backlog:12.1f}  {delay:>10}"
            lines.append(f"{link.name:<{width}}  {figures}  {queue.state}")
    for link in result.links:
        if link.packets and link.delivered_bps is not None:
            lost = ", ".join(f"{count} {cause}" for cause, count in link.packets.lost_slots.items() if count)
            delivered = f"{link.packets.delivered_packets} packets, at {link.delivered_bps / 1e3:.1f} kbit/s in the end"
            losses = f"dropped {link.packets.dropped_packets}; slots lost: {lost or 'none'}"
            lines.append(f"{link.name}: delivered {delivered}; {losses}")
    if result.extra_knowledge:
        lines.append(f"This policy uses more than its own feedback: {result.extra_knowledge}.")
    lines += [f"{link.name}: {link.shortfall}" for link in result.links if link.shortfall]
    lines += [f"Invalid frames ({cause}): {count}" for cause, count in result.invalid_frames.items()]
    verdict = "met and held" if result.held else "met in the last frame" if result.met else "did not hold"
    if result.stable is None or (result.stable and not result.met):
        verdict = f"Targets {verdict}"
    else:
        verdict = "Every queue kept up" if result.stable else "A queue did not keep up"
    lines += [f"{verdict} after {result.frames} frames and {result.updates} updates.", f"Report: {page}"]
    return "\n".join(lines)
