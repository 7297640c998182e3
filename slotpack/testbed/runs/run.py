"""One run from start to finish."""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.mac.interface import Policy
from slotpack.radio.interface import RadioError
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.streamed import check_streamed
from slotpack.testbed.lab.survey import warn_if_drifted
from slotpack.testbed.planning.plan import warn_if_out_of_reach
from slotpack.testbed.runs.control import LinkControl, check_control
from slotpack.testbed.runs.events import ANY_LOOPBACK_PORT, publishing, serving_page
from slotpack.testbed.runs.loop import Frame, play_frames
from slotpack.testbed.runs.packet_results import DeliveryTally
from slotpack.testbed.runs.queue_results import QueueTally
from slotpack.testbed.runs.record import Recorder
from slotpack.testbed.runs.results import RunResult, judge_link
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario, blaming, choose_policy, load_scenario
from slotpack.testbed.scenario.schema import MAX_FRAMES


class _Settling:
    """Follows how long the targets have held. An invalid frame neither counts towards a hold nor breaks it."""

    def __init__(self, links: int) -> None:
        self.met_frames = np.zeros(links, np.int64)  # in a row, at the present target
        self.first_met_update: int | None = None
        self.last_change_update = 0
        self.invalid_frames: Counter[str] = Counter()
        self.last_valid: Frame | None = None

    def add(self, frame: Frame) -> None:
        self.invalid_frames.update({void.cause for void in frame.feedback.void.values()})
        if frame.feedback.invalid:
            return
        if self.last_valid:
            self.met_frames[frame.target != self.last_valid.target] = 0
            if not np.array_equal(self.last_valid.feedback.power, frame.feedback.power):
                self.last_change_update = frame.updates
        self.met_frames = np.where(frame.met | ~frame.feedback.valid, self.met_frames + frame.met, 0)
        if frame.met.all() and self.first_met_update is None:
            self.first_met_update = frame.updates
        self.last_valid = frame


def run(
    scenario: Scenario | str | Path,
    *,
    backend: str = "sim",
    seed: int | None = None,
    policy: str | type[Policy] | None = None,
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
        policy: Replaces the scenario's: a built-in name, "module:Class" or a subclass of `Policy`.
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
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    seed = scenario.seed_unless(seed)
    if frames is not None:
        checked_whole("frames", frames, 1)
    if control is not None:
        check_control(control, scenario)
    with blaming(scenario.path):
        check_backend(scenario, backend)
        timing = _checked_timing(scenario, backend, timing)
        if timing == "streamed":
            scenario = _with_streamed_limit(scenario)
        policy_name, policy_class = choose_policy(scenario, policy)
    if backend != "pluto" or scenario.settings.channel.calibration:
        warn_if_out_of_reach(scenario)

    observers: list[Callable[[Frame], None]] = []
    if on_frame:
        observers.append(lambda frame: on_frame(frame.index + 1, int(frame.met.sum())))
    with ExitStack() as stack:
        if live or publish:
            address, send = stack.enter_context(publishing(scenario, publish or ANY_LOOPBACK_PORT))
            observers.append(send)
            print(f"Events: {address}", file=sys.stderr)
            if live:
                print(f"Live page: {stack.enter_context(serving_page(address))}", file=sys.stderr)
        recorder = None
        if out is not None:
            resolved = scenario.resolved()
            resolved["run"] |= {"seed": seed} | ({"timing": timing} if timing else {})
            resolved["mac"]["policy"] = policy_name
            description: dict[str, Any] = {"timing": timing}
            if scenario.settings.packets:
                description["packet_rates"] = {key: row.tolist() for key, row in scenario.rate_table._asdict().items()}
            description |= {"backend": backend, "seed": seed, "extra_knowledge": policy_class.extra_knowledge or None}
            description |= {"scenario": resolved} | scenario.network.recorded_calibration()
            recorder = Recorder(Path(out), description, scenario.network.radios)
        try:
            result = _play(scenario, backend, timing, seed, policy_class, frames, recorder, observers, control)
        except BaseException as error:
            if recorder:
                recorder.finish("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", None)
            raise
    if recorder:
        recorder.finish("finished", result.as_dict())
    return result


def _checked_timing(scenario: Scenario, backend: str, asked: str | None) -> str | None:
    """None on the ideal air, which has no slots to time."""
    if asked not in (None, "stepped", "streamed"):
        raise InputError(f"timing: expected stepped or streamed; found {asked!r}")
    usual = scenario.settings.run.timing or ("streamed" if scenario.settings.packets else "stepped")
    timing = None if backend == "ideal" else asked or usual
    if timing == "streamed":
        check_streamed(scenario)
    elif scenario.has_ports:
        raise InputError("link.udp_in_port: packets cross only radios in streamed timing")
    elif scenario.settings.packets:
        logging.getLogger(__name__).warning("this run uses the modem's rates, but only streamed timing carries packets")
    return timing


def _with_streamed_limit(scenario: Scenario) -> Scenario:
    """A change takes the lead as well as its own frame, so a search needs that many more frames."""
    settings = scenario.settings
    if settings.run.max_frames or scenario.has_traffic or scenario.has_ports:
        return scenario
    limit = min(MAX_FRAMES, scenario.max_frames * (1 + frame_layout(settings).lead_frames))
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
    observers: list[Callable[[Frame], None]],
    control: LinkControl | None,
) -> RunResult:
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    settling = _Settling(len(scenario.settings.link))
    limit, has_traffic = frames or scenario.max_frames, scenario.has_traffic
    ends_when_held = not (frames or has_traffic or scenario.has_ports)
    queues = QueueTally(len(scenario.settings.link), limit)
    deliveries = DeliveryTally(scenario.settings, scenario.hold_frames)
    with open_bench(scenario, backend, air_rng, timing) as bench:
        for frame in play_frames(scenario, bench, policy_class, mac_rng, control):
            if not settling.last_valid and not frame.feedback.invalid:
                warn_if_drifted(scenario, frame.feedback.signal_mw, frame.feedback.signal_error_mw)
            settling.add(frame)
            deliveries.add(frame)
            if has_traffic:
                queues.add(frame)
            if recorder:
                recorder.add(frame)
            for observer in observers:
                observer(frame)
            held = bool(settling.met_frames.min() >= scenario.hold_frames)
            held = held and not any(map(deliveries.shortfall, range(frame.met.size)))
            if frame.index + 1 == limit or (held and ends_when_held):
                break
    last = settling.last_valid
    if last is None:
        raise RadioError(f"none of the {frame.index + 1} frames was valid: {', '.join(settling.invalid_frames)}")
    links = [
        judge_link(
            last, index, link.name, scenario.rate_table, queues.result(index) if link.traffic else None, deliveries
        )
        for index, link in enumerate(scenario.settings.link)
    ]
    steady = settling.met_frames >= scenario.hold_frames
    return RunResult(
        met=all(link.met and (link.queue or frames or steady[index]) for index, link in enumerate(links)),
        held=held,
        frames=frame.index + 1,
        updates=frame.updates,
        first_met_update=settling.first_met_update,
        last_change_update=settling.last_change_update,
        seed=seed,
        links=links,
        folder=recorder.folder if recorder else None,
        invalid_frames=dict(settling.invalid_frames),
        stable=all(link.met for link in links if link.queue) if scenario.has_traffic else None,
        extra_knowledge=policy_class.extra_knowledge or None,
    )
