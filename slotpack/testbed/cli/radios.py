"""Commands for real and virtual Plutos."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import click

from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.cli.options import json_option, json_result


@click.command()
@click.argument("scenario", type=Path)
@click.option("--write", "written", type=Path, required=True, metavar="FILE", help="The scenario with its URIs.")
@click.option("--seed", type=click.IntRange(0), help="Overrides the scenario.")
@click.option("--real-time", is_flag=True, help="Pace the radios by the wall clock, so that late clients lose samples.")
@click.option("--fail", "failures", multiple=True, type=(str, str, click.FloatRange(0)), metavar="RADIO KIND SECONDS",
              help="Later, make a radio hang, drop, vanish, or give busy, io-error or overflow.")  # fmt: skip
def emulate(
    scenario: Path, written: Path, seed: int | None, real_time: bool, failures: list[tuple[str, Any, float]]
) -> None:
    """Serve the scenario's radios as Plutos on loopback, until stopped."""
    from slotpack.sim_backend.virtual.iiod import Failure
    from slotpack.testbed.base.text import name_key
    from slotpack.testbed.bench import emulation
    from slotpack.testbed.scenario.loading import load_scenario

    loaded = load_scenario(scenario)
    with suppress(KeyboardInterrupt), emulation.emulate(loaded, seed, real_time) as servers:
        for name, kind, after_s in failures:
            for word, known in ((name_key(name), list(servers)), (kind, get_args(Failure))):
                if word not in known:
                    raise InputError(f"--fail: unknown {word!r}; {suggestion(word, known)}")
            timer = threading.Timer(after_s, servers[name_key(name)].fail, [kind])
            timer.daemon = True
            timer.start()
        emulation.write_emulated_scenario(loaded, {name: server.uri for name, server in servers.items()}, written)
        try:
            for name, server in servers.items():
                click.echo(f"{name}: {server.uri}", err=True)
            while True:
                time.sleep(0.2)  # a signal may land on another thread, so wake up to see it
        finally:
            written.unlink(missing_ok=True)  # its ports are about to die


@click.command()
@click.argument("scenario", type=Path)
@json_option
def silence(scenario: Path, as_json: bool) -> None:
    """Mute the scenario's real radios, for example after a hard kill."""
    from slotpack.testbed.bench import real_radios as plutos

    failures = plutos.silence(scenario)
    lines = [f"{name}: may still be sending: {why}" if why else f"{name}: silent" for name, why in failures.items()]
    click.echo(json_result({"failures": failures}) if as_json else "\n".join(lines))
    click.get_current_context().exit(4 if any(failures.values()) else 0)


@click.command()
@click.argument("scenario", type=Path, required=False)
@click.option("--backend", type=click.Choice(["sim", "pluto"]), default="sim", help="pluto opens the real radios.")
@click.option("--scan", is_flag=True, help="List the Plutos on USB.")
@click.option("--self-test", is_flag=True, help="Transmit from every radio, and measure its faults.")
@click.option("--out", type=Path, default=Path(), metavar="DIR", help="Folder for the self-test's result.")
@json_option
def doctor(scenario: Path | None, backend: str, scan: bool, self_test: bool, out: Path, as_json: bool) -> None:
    """Check the libraries and the scenario's radios."""
    from slotpack.radio.profile import Profile
    from slotpack.testbed.base.provenance import describe_radios
    from slotpack.testbed.base.saving import save
    from slotpack.testbed.bench.real_radios import describe_usb_radios
    from slotpack.testbed.lab import doctor as checks
    from slotpack.testbed.lab import self_test as testing
    from slotpack.testbed.lab.findings import Finding
    from slotpack.testbed.scenario.loading import blaming, load_scenario

    if self_test and not scenario:
        raise InputError("--self-test: expected a scenario")
    findings = list(checks.check_libraries())
    status = 2 if backend == "pluto" and not scenario and not findings[-1].ok else 0
    if scan:
        findings.append(Finding("usb", True, describe_usb_radios()))
    profiles: dict[str, Profile] = {}
    tested = None
    if scenario:
        loaded = load_scenario(scenario)
        with blaming(scenario):
            simulated = [Finding("radios", True, "not opened; add --backend pluto to check real ones")]
            radios = list(checks.check_radios(loaded, profiles.__setitem__)) if backend == "pluto" else simulated
            if self_test and all(finding.ok for finding in radios):
                tested = testing.self_test(loaded, backend)
                radios += tested.findings
        findings += radios
        status = 0 if all(finding.ok for finding in radios) else 4
    result = {"format_version": 1, "ok": not status, "backend": backend, "checks": [asdict(f) for f in findings]}
    result |= describe_radios(profiles)
    lines = [f"{finding.label:4} {finding.subject}: {finding.detail}" for finding in findings]
    stem = f"self-test-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"
    if tested:
        result |= tested.summary | {"faults_toml": tested.table}
        lines += ["", tested.table]
        click.echo(f"Wrote {save(out / f'{stem}.toml', tested.table)}", err=True)
    if self_test:
        document = json.dumps(json.loads(json_result(result)), indent=1)
        click.echo(f"Wrote {save(out / f'{stem}.json', document)}", err=True)
    click.echo(json_result(result) if as_json else "\n".join(lines))
    click.get_current_context().exit(status)


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@json_option
def keygen(folder: Path, as_json: bool) -> None:
    """Make the keys for a controller and its agents."""
    from slotpack.testbed.agents.keys import make_keys

    make_keys(folder)
    advice = f"Wrote {folder}. Copy agent.key_secret and authorized/ to each agent's host."
    click.echo(json_result({"keys": str(folder)}) if as_json else advice)


@click.command()
@click.argument("scenario", type=Path)
@click.option("--listen", required=True, metavar="tcp://ADDR:PORT", help="Port * picks a free one.")
@click.option("--keys", type=Path, required=True, metavar="DIR", help="Folder made by keygen.")
@click.option("--backend", type=click.Choice(["sim", "pluto"]), default="sim", help="Default sim: nothing radiates.")
def agent(scenario: Path, listen: str, keys: Path, backend: str) -> None:
    """Serve this host's radios to a controller, until stopped."""
    from slotpack.testbed.bench.agent_host import make_agent
    from slotpack.testbed.scenario.loading import blaming, load_scenario

    if not listen.startswith("tcp://"):
        raise InputError(f"--listen: expected tcp://ADDR:PORT; found {listen!r}")
    loaded = load_scenario(scenario)
    with blaming(scenario):
        server = make_agent(loaded, backend)
    with suppress(KeyboardInterrupt):
        server.serve(listen, keys, lambda address: click.echo(f"Listening on {address}"))


COMMANDS = [agent, doctor, emulate, keygen, silence]
