"""A study's runs on radios, through the frame loop of `run`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.mac.frame_engine import Played
from slotpack.mac.rates import Floats
from slotpack.radio.interface import RadioError
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.lab.survey import warn_if_drifted
from slotpack.testbed.runs.loop import play_frames, trusted_links
from slotpack.testbed.runs.run import check_size, fitted_to_backend, provenance_of
from slotpack.testbed.scenario.loading import Scenario, blaming
from slotpack.testbed.studies.frames import Player, Stopped, full_queues

_MOST_VOID_FRAMES = 1000  # in a row. A sweep counts updates, and a void frame has none


@dataclass(frozen=True)
class RadioPlayer(Player):
    """For one run. `seen` takes what the radios were, and the number of frames that were void for some link."""

    backend: str
    seen: dict[str, Any] = field(default_factory=dict)

    def drawn(self, seed: int) -> "RadioPlayer":
        return replace(self, scenario=self.scenario.drawn(seed), seen={})

    def play(
        self, rng: np.random.Generator, frames: int | None, stop: Floats, saturated: bool = False
    ) -> Iterator[Played]:
        """A frame at a time, so that nothing is sent after the last that the study needs."""
        scenario, timing = fitted_to_backend(self.scenario, self.policy, self.backend, None)
        air_rng, mac_rng = rng.spawn(2)
        traffic, measured, void_in_a_row = full_queues(scenario) if saturated else None, False, 0
        with open_bench(scenario, self.backend, air_rng, timing) as bench:
            self.seen.update(provenance_of(scenario, bench), void_frames=0)
            for frame in islice(play_frames(scenario, bench, self.policy, mac_rng, traffic=traffic), frames):
                feedback = frame.feedback
                if stop[0]:
                    raise Stopped
                if not (measured or feedback.invalid):
                    warn_if_drifted(scenario, feedback.signal_mw, feedback.signal_error_mw)
                    measured = True
                self.seen["void_frames"] += bool(feedback.void)
                void_in_a_row = void_in_a_row + 1 if feedback.invalid else 0
                if void_in_a_row in (frames, _MOST_VOID_FRAMES):
                    raise RadioError(f"{void_in_a_row} frames in a row were not valid: {feedback.invalid}")
                carried = np.where(trusted_links(feedback), frame.rate, np.nan)
                by_link = np.array([frame.arrived, frame.served, frame.backlog, frame.delay_s, carried])
                arrived, served, backlog, delay_s, rate = by_link[:, None]
                yield Played(
                    arrived, served, backlog, delay_s, rate, np.array([frame.met.all()]), np.array([frame.updates])
                )


def new_radio_player(scenario: Scenario, policy: PolicyClass, backend: str) -> RadioPlayer:
    """Refuses now what `run` would, so that no study fails at its last policy."""
    check_size(scenario, None, recorded=False)
    with blaming(scenario.path):
        if scenario.has_ports:
            raise InputError("a study makes its own packets; remove udp_in_port and tun")
        if backend == "pluto" and scenario.settings.channel.layout:
            raise InputError("channel.layout: real radios stay where they are; use --backend sim")
        fitted_to_backend(scenario, policy, backend, None)
    return RadioPlayer(replace(scenario, path=scenario.path.absolute()), policy, False, backend)
