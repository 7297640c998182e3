"""One run on the ideal air, a stretch of frames at a time. A seed gives the frames that `run` plays."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.mac.clocks import new_turns
from slotpack.mac.frame_engine import FRAME_LOOPS, Played, new_desk, new_played
from slotpack.mac.jit import for_python
from slotpack.mac.rates import Floats, slot_rates
from slotpack.mac.streams import packed_streams
from slotpack.mac.tone_links import ToneLinks
from slotpack.mac.traffic.flows import Traffic, new_traffic
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import open_ideal_air
from slotpack.testbed.runs.deciders import class_to_run, methods_of, open_links, open_streams, python_calls
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.tones import for_policy
from slotpack.testbed.scenario.traffic import open_traffic
from slotpack.testbed.studies.compiling import compiled_calls, compiled_frame_engine, promises_to_compile

# Fewer frames take less time as plain Python than compiling would. The results are the same either way.
_FRAMES_WORTH_COMPILING = 5000
# Long enough to spread Python's work on each stretch, and short enough for the processor's cache.
_STRETCH_VALUES, _LONGEST_STRETCH_FRAMES, _PYTHON_STRETCH_FRAMES = 2**17, 2048, 16


class Stopped(Exception):
    """The result is no longer wanted."""


@dataclass(frozen=True)
class Player:
    """One policy on one scenario."""

    scenario: Scenario
    policy: PolicyClass
    compiled: bool

    def drawn(self, seed: int) -> "Player":
        return Player(self.scenario.drawn(seed), self.policy, self.compiled)

    def play(
        self, rng: np.random.Generator, frames: int | None, stop: Floats, saturated: bool = False
    ) -> Iterator[Played]:
        """Without `frames` it goes on for ever, in stretches that start short. `scenario` must be drawn already."""
        scenario = for_policy(self.scenario, self.policy)
        settings = scenario.settings
        count, slots, policy = len(settings.link), settings.mac.slots, class_to_run(scenario, self.policy)
        air_rng, mac_rng = rng.spawn(2)
        air, streams = open_ideal_air(scenario, air_rng), open_streams(count, mac_rng)
        links = open_links(scenario, policy, streams, self.compiled)
        calls = compiled_calls(policy) if self.compiled else python_calls(scenario, policy)
        state: tuple[Any, ...] = (
            full_queues(scenario) if saturated else open_traffic(settings, scenario.traces),
            new_turns(settings.mac.clock, settings.mac.updates == "independent", count),
            new_desk(count, slots, settings.ideal.late_frames),
            packed_streams(streams) if self.compiled else streams,
        )
        if not self.compiled:
            links, state = for_python(links), tuple(map(for_python, state))
        longest = min(_LONGEST_STRETCH_FRAMES, max(1, _STRETCH_VALUES // (count * max(count, slots))))
        longest = longest if self.compiled else min(longest, _PYTHON_STRETCH_FRAMES)
        engine, first = None if self.compiled else FRAME_LOOPS[type(links)], 0
        while size := min(longest, 64 + first if frames is None else frames - first):
            if stop[0]:
                raise Stopped
            air.channel.start_frame(first)
            arguments = *state, air.pass_frames(size, slots, isinstance(links, ToneLinks)), first
            played = new_played(size, count)
            engine = engine or compiled_frame_engine(links, *arguments, played)
            try:
                engine(links, *calls, *arguments, played)
            except Exception as error:  # a user's method can fail in any way
                if not self.compiled:
                    raise
                raise InputError(f"{policy.__name__}.{' or '.join({*methods_of(policy)})}: {error}") from error
            yield played
            first += size


def new_player(scenario: Scenario, policy: PolicyClass, frames_in_all: int) -> Player:
    """Compiles the policy here, if it may be compiled and so many frames are worth it."""
    running = class_to_run(scenario, policy)
    compiled = promises_to_compile(running) and frames_in_all >= _FRAMES_WORTH_COMPILING
    if compiled and not running.__module__.startswith("slotpack."):
        try:
            streams = open_streams(len(scenario.settings.link), np.random.default_rng(0))
            if open_links(scenario, running, streams, compiled=True).deciders.memory.ndim != 2:
                raise TypeError("expected its memory to be one row of numbers")
            compiled_calls(running)
        except (TypeError, ValueError) as error:
            cause = " ".join(str(error).split())[:300]
            logging.getLogger(__name__).warning(
                "%s runs as plain Python; it does not compile: %s", policy.__name__, cause
            )
            compiled = False
    return Player(replace(scenario, path=scenario.path.absolute()), policy, compiled)


def rates_alone(scenario: Scenario) -> Floats:
    """In bit/s/Hz, without fading."""
    return slot_rates(scenario.snr.diagonal(), scenario.rate_table)


def full_queues(scenario: Scenario) -> Traffic:
    """A policy that knows no queue aims at its link's target, or without one at the link's rate alone."""
    targets = [link.target or alone for link, alone in zip(scenario.settings.link, rates_alone(scenario), strict=True)]
    traffic = new_traffic(targets, {})
    traffic.backlog[:], traffic.arrived[:] = math.inf, 0.0
    return traffic
