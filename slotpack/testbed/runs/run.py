"""One run from start to finish."""

import logging
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.radio.interface import RadioError
from slotpack.testbed.air.streamed.lead import LONGEST_LEAD_FRAMES
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import describe_ideal_air, describe_radios
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.bench.backends import Bench, open_bench
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.streamed import check_streamed
from slotpack.testbed.lab.survey import warn_if_drifted
from slotpack.testbed.planning.plan import warn_if_out_of_reach
from slotpack.testbed.runs.control import LinkControl, check_control
from slotpack.testbed.runs.events import ANY_LOOPBACK_PORT, publishing, serving_page
from slotpack.testbed.runs.judge import Judge
from slotpack.testbed.runs.loop import Frame, play_frames
from slotpack.testbed.runs.record import Recorder
from slotpack.testbed.runs.results import RunResult
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming, check_params, choose_policy
from slotpack.testbed.scenario.policy_classes import PolicyChoice
from slotpack.testbed.scenario.routes import linked_addresses
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.scenario.tones import for_policy

# Each slot of each link takes a few hundred bytes of memory, and twice that if its record is written and read again.
MAX_LINK_SLOTS, MAX_RECORDED_LINK_SLOTS = 2**22, 2**21
Observer = Callable[[Frame, dict[str, Any]], None]  # also given what the radios are


@collecting_warnings()
@checking_arguments
def run(
    scenario: Scenario | str | Path,
    *,
    backend: str = "sim",
    seed: int | None = None,
    policy: PolicyChoice | None = None,
    frames: int | None = None,
    out: str | Path | None = None,
    on_frame: Callable[[int, int], None] | None = None,
    live: bool = False,
    publish: str | None = None,
    control: LinkControl | None = None,
    timing: str | None = None,
) -> RunResult:
    """Run until the targets have held, to the scenario's limit, or for exactly `frames`. Traffic runs to the limit.

    Args:
        scenario: A `Scenario`, or the path of its file.
        backend: "sim" for simulated radios, "ideal" for the SINR formula, or "pluto" for the radios named.
        seed: Replaces the scenario's.
        policy: Replaces the scenario's: a name, "module:Class", or a `Policy` or `CentralScheduler`, as a class or
            as an instance that is copied for each link. A dict of these by link name changes only those links.
        frames: Play exactly this many.
        out: A folder for the record. Nothing is written without one.
        on_frame: Called after each frame, with the frames played and the number of links now on target.
        live: Serve a page that follows the run. Its address goes to standard error.
        publish: A ZeroMQ address on which to publish each frame.
        control: Changes targets and stops links while the run goes.
        timing: "stepped" or "streamed". Replaces the scenario's.

    Returns:
        The verdict and each link's figures. Rates are in bit/s/Hz.

    Raises:
        InputError: The scenario or an argument is wrong.
        RadioError: A radio or an agent failed.

    >>> result = slotpack.run("three-links.toml", backend="ideal")
    >>> result.met, [round(link.rate, 2) for link in result.links]
    (True, [0.39, 0.39, 0.33])
    """
    scenario = as_scenario(scenario)
    seed = scenario.seed_unless(seed)
    check_size(scenario, frames, recorded=out is not None)
    scenario = scenario.drawn(seed)
    if control is not None:
        check_control(control, scenario)
    with blaming(scenario.path):
        policy_name, policy_class = choose_policy(scenario, policy)
        check_params(scenario, [policy_class])
        scenario, timing = fitted_to_backend(scenario, policy_class, backend, timing)
        if timing == "streamed":
            scenario = _with_streamed_limit(scenario, backend)
    if backend != "pluto" or scenario.settings.channel.calibration:
        warn_if_out_of_reach(scenario, backend != "ideal" or scenario.settings.ideal.radio_limits)

    observers: list[Observer] = []
    if on_frame:
        observers.append(lambda frame, _: on_frame(frame.index + 1, int(frame.met.sum())))
    about: dict[str, Any] = {}
    if live or out is not None:
        resolved = scenario.resolved()
        resolved["run"] |= {"seed": seed} | ({"timing": timing} if timing else {})
        resolved["mac"]["policy"] = policy_name
        about["timing"] = timing
        if scenario.settings.packets:
            about["packet_rates"] = {key: row.tolist() for key, row in scenario.rate_table._asdict().items()}
        about |= {"backend": backend, "seed": seed, "extra_knowledge": policy_class.extra_knowledge or None}
        about |= {"scenario": resolved} | scenario.network.recorded_calibration()
    with ExitStack() as stack:
        if live or publish:
            address, send = stack.enter_context(publishing(scenario, publish or ANY_LOOPBACK_PORT))
            observers.append(send)
            print(f"Events: {address}", file=sys.stderr)
            if live:
                print(f"Live page: {stack.enter_context(serving_page(address, about))}", file=sys.stderr)
        recorder = None if out is None else Recorder(Path(out), about, scenario.network.radios)
        try:
            result = _play(scenario, backend, timing, seed, policy_class, frames, recorder, observers, control)
        except BaseException as error:
            if recorder:
                recorder.abandon("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
            raise
    if recorder:
        recorder.finish(result.as_dict())
    return result


def check_size(scenario: Scenario, frames: int | None, *, recorded: bool) -> None:
    if frames is not None:
        checked_whole("frames", frames, 1, MAX_FRAMES)
    links, slots = len(scenario.settings.link), scenario.settings.mac.slots
    kind, limit = ("recorded run", MAX_RECORDED_LINK_SLOTS) if recorded else ("run", MAX_LINK_SLOTS)
    if links * slots > limit:
        raise InputError(
            f"{scenario.path}: mac.slots: a {kind} takes at most {limit:,} links times slots; "
            f"expected at most {limit // links} slots for {links} links, found {slots}"
        )


def fitted_to_backend(
    scenario: Scenario, policy_class: PolicyClass, backend: str, timing: str | None
) -> tuple[Scenario, str | None]:
    """The scenario and timing to open a bench with. Whatever plays frames passes these checks first."""
    if backend != "ideal":
        scenario = for_policy(scenario, policy_class)
    check_backend(scenario, backend)
    return scenario, _checked_timing(scenario, backend, timing)


def _checked_timing(scenario: Scenario, backend: str, asked: str | None) -> str | None:
    """None on the ideal air, which has no slots to time."""
    if asked not in (None, "stepped", "streamed"):
        raise InputError(f"timing: expected stepped or streamed; found {asked!r}")
    usual = scenario.settings.run.timing or ("streamed" if scenario.settings.packets else "stepped")
    timing = None if backend == "ideal" else asked or usual
    if timing == "streamed":
        check_streamed(scenario)
    elif scenario.has_ports:
        key = next((f"radio.{name}.tun" for name in linked_addresses(scenario.settings)), "link.udp_in_port")
        raise InputError(f"{key}: packets cross only radios in streamed timing")
    elif scenario.settings.packets:
        logging.getLogger(__name__).warning("this run uses the modem's rates, but only streamed timing carries packets")
    return timing


def _with_streamed_limit(scenario: Scenario, backend: str) -> Scenario:
    """A change takes the lead as well as its own frame, so a search needs that many more frames."""
    settings = scenario.settings
    if settings.run.max_frames or scenario.has_traffic or scenario.has_ports:
        return scenario
    may_grow = backend == "pluto" and settings.stream.lead_frames is None
    lead_frames = LONGEST_LEAD_FRAMES if may_grow else frame_layout(settings).lead_frames
    limit = min(MAX_FRAMES, scenario.max_frames * (1 + lead_frames))
    run_section = settings.run.model_copy(update={"max_frames": limit})
    return replace(scenario, settings=settings.model_copy(update={"run": run_section}))


def _play(
    scenario: Scenario,
    backend: str,
    timing: str | None,
    seed: int,
    policy_class: PolicyClass,
    frames: int | None,
    recorder: Recorder | None,
    observers: list[Observer],
    control: LinkControl | None,
) -> RunResult:
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    judge = Judge(
        scenario.settings,
        scenario.rate_table,
        scenario.hold_frames,
        frames or scenario.max_frames,
        on_radios=backend != "ideal",
        policy=policy_class,
        ends_when_held=not (frames or scenario.has_traffic or scenario.has_ports),
        may_settle_late=frames is not None,
    )
    with open_bench(scenario, backend, air_rng, timing) as bench:
        provenance = provenance_of(scenario, bench)
        if recorder:
            recorder.describe(provenance)
        for frame in play_frames(scenario, bench, policy_class, mac_rng, control):
            if not judge.measured_anything and not frame.feedback.invalid:
                warn_if_drifted(scenario, frame.feedback.signal_mw, frame.feedback.signal_error_mw)
            if frame.index == 0:  # not before, since the policy may take seconds to load
                for name, address in linked_addresses(scenario.settings).items():
                    print(f"Interface up: {address} on radio {name!r}", file=sys.stderr)
            judge.add(frame)
            if recorder:
                recorder.add(frame)
            for observer in observers:
                observer(frame, provenance)
            if judge.finished:
                break
    if not judge.measured_anything:
        raise RadioError(f"none of the {judge.frames} frames was valid: {', '.join(judge.invalid_frames)}")
    folder, knowledge = recorder.folder if recorder else None, policy_class.extra_knowledge or None
    result = judge.result(seed=seed, folder=folder, extra_knowledge=knowledge, ip=bench.ip_counts(), **provenance)
    if bounded := [repr(link.name) for link in result.links if link.bound_share]:
        logging.getLogger(__name__).warning(
            "the rate of %s is only a lower bound, since a strong signal hid the interference", ", ".join(bounded)
        )
    return replace(result, warnings=warnings_so_far())


def provenance_of(scenario: Scenario, bench: Bench) -> dict[str, Any]:
    if not bench.radios:
        return describe_ideal_air(scenario.network.radios)
    return describe_radios({radio.name: radio.profile for radio in bench.radios})
