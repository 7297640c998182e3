"""One run from start to finish."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from slotpack.mac.policies import Policy
from slotpack.testbed.backends import check_backend, open_bench
from slotpack.testbed.errors import InputError
from slotpack.testbed.live import ANY_LOOPBACK_PORT, publishing, serving_page
from slotpack.testbed.loop import Frame, play_frames
from slotpack.testbed.planning import warn_if_out_of_reach
from slotpack.testbed.record import Recorder
from slotpack.testbed.results import RunResult, judge_link
from slotpack.testbed.scenario import Scenario, blaming, find_policy, load_scenario
from slotpack.testbed.surveying import warn_if_drifted


class _Settling:
    """Follows how long the targets have held."""

    def __init__(self) -> None:
        self.met_frames = 0
        self.first_met_update: int | None = None
        self.last_change_update = 0
        self._previous: Frame | None = None

    def add(self, frame: Frame) -> None:
        self.met_frames = self.met_frames + 1 if frame.met.all() else 0
        if self.met_frames and self.first_met_update is None:
            self.first_met_update = frame.updates
        if self._previous and not np.array_equal(self._previous.feedback.power, frame.feedback.power):
            self.last_change_update = frame.updates
        self._previous = frame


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
) -> RunResult:
    """Run until the targets have held, to the scenario's limit, or for exactly `frames`.

    Nothing is written unless `out` is given. `on_frame` gets the frames played and the links now on target.
    `live` serves a page and `publish` names a ZeroMQ address for the events; their addresses go to standard error.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    seed = scenario.settings.run.seed if seed is None else seed
    for name, value, lowest in (("seed", seed, 0), ("frames", 1 if frames is None else frames, 1)):
        if not isinstance(value, int | np.integer) or value < lowest:
            raise InputError(f"{name}: expected a whole number from {lowest} up, found {value!r}")
    seed = int(seed)
    policy = scenario.settings.mac.policy if policy is None else policy
    with blaming(scenario.path):
        check_backend(scenario, backend)
        policy_class = find_policy(policy, scenario.path.parent) if isinstance(policy, str) else policy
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
            resolved["run"]["seed"] = seed
            resolved["mac"]["policy"] = policy if isinstance(policy, str) else f"{policy.__module__}:{policy.__name__}"
            recorder = Recorder(Path(out), {"backend": backend, "seed": seed, "scenario": resolved})
        try:
            result = _play(scenario, backend, seed, policy_class, frames, recorder, observers)
        except BaseException as error:
            if recorder:
                recorder.finish("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", None)
            raise
    if recorder:
        recorder.finish("finished", result.as_dict())
    return result


def _play(
    scenario: Scenario,
    backend: str,
    seed: int,
    policy_class: type[Policy],
    frames: int | None,
    recorder: Recorder | None,
    observers: list[Callable[[Frame], None]],
) -> RunResult:
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    settling = _Settling()
    with open_bench(scenario, backend, air_rng) as bench:
        for frame in play_frames(scenario, bench, policy_class, mac_rng):
            if frame.index == 0:
                warn_if_drifted(scenario, frame.feedback.signal_mw, frame.feedback.signal_error_mw)
            settling.add(frame)
            if recorder:
                recorder.add(frame)
            for observer in observers:
                observer(frame)
            held = settling.met_frames >= scenario.hold_frames
            if frame.index + 1 == (frames or scenario.max_frames) or (held and not frames):
                break
    return RunResult(
        met=bool(frame.met.all()) if frames else held,
        held=held,
        frames=frame.index + 1,
        updates=frame.updates,
        first_met_update=settling.first_met_update,
        last_change_update=settling.last_change_update,
        seed=seed,
        links=[
            judge_link(frame, index, link.name, link.target, scenario.rate_table)
            for index, link in enumerate(scenario.settings.link)
        ],
        folder=recorder.folder if recorder else None,
    )
