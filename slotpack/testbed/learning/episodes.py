"""Plays a scenario a frame at a time, with some links' powers given from outside."""

import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.central import PolicyClass
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import Frame, Steering, play_frames, trusted_links
from slotpack.testbed.runs.run import check_size, fitted_to_backend, provenance_of
from slotpack.testbed.scenario.loading import Scenario, blaming

Observation = NDArray[np.float32]
_LOWEST_DB, _HIGHEST_DB, _HIGHEST_TARGET, _HIGHEST_BACKLOG = -100.0, 300.0, 1e3, 1e9
_playing: "weakref.WeakSet[Episodes]" = weakref.WeakSet()


class Outcome(NamedTuple):
    """One frame, as one link knows it."""

    observation: Observation
    reward: float
    info: dict[str, Any]


def observation_bounds(slots: int) -> tuple[Observation, Observation]:
    """Of each slot's interference, each slot's power, and the gain, target, backlog and validity."""
    low = [*[_LOWEST_DB] * slots, *[0] * slots, _LOWEST_DB, 0, 0, 0]
    high = [*[_HIGHEST_DB] * slots, *[1] * slots, _HIGHEST_DB, _HIGHEST_TARGET, _HIGHEST_BACKLOG, 1]
    return np.array(low, np.float32), np.array(high, np.float32)


class Episodes:
    """`agents` are the links' numbers. The others run `policy`. Radios are open only while an episode is under way."""

    def __init__(
        self,
        scenario: Scenario,
        agents: Sequence[int],
        policy: PolicyClass,
        backend: str,
        timing: str | None,
        frames: int,
    ) -> None:
        check_size(scenario, checked_whole("frames", frames, 1), recorded=False)
        with blaming(scenario.path):
            self._scenario, self._timing = fitted_to_backend(scenario, policy, backend, timing)
        links, self.slots = scenario.settings.link, scenario.settings.mac.slots
        self.names = [links[link].name for link in agents]
        self.provenance: dict[str, Any] = {}  # `simulated` and `radios`, once an episode has begun
        self._agents, self._policy, self._backend, self._length = list(agents), policy, backend, frames
        self._steering = Steering(np.isin(np.arange(len(links)), agents), np.zeros((len(links), self.slots)))
        self._bounds, self._next_seed = observation_bounds(self.slots), scenario.settings.run.seed
        self._stack = ExitStack()
        self._frames: Iterator[Frame] | None = None

    @property
    def under_way(self) -> bool:
        return self._frames is not None

    def begin(self, seed: int | None) -> list[Outcome]:
        """The agents listen for one frame. Without a seed, an episode has the one after the last's."""
        seed = self._next_seed if seed is None else checked_whole("seed", seed, 0)
        self.end()
        scenario, self._next_seed = self._scenario.drawn(seed), seed + 1
        air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
        self._steering.power[:] = 0.0
        _playing.add(self)
        bench = self._stack.enter_context(open_bench(scenario, self._backend, air_rng, self._timing))
        self.provenance = provenance_of(scenario, bench)
        self._frames = play_frames(scenario, bench, self._policy, mac_rng, steering=self._steering)
        return self._play()

    def step(self, actions: Mapping[str, Any]) -> list[Outcome]:
        """Nothing is sent unless every action is good."""
        if not self.under_way:
            raise InputError("step: no episode is under way; call reset first")
        if not isinstance(actions, Mapping) or actions.keys() != set(self.names):
            found = list(actions) if isinstance(actions, Mapping) else actions
            raise InputError(
                f"step: expected a dict with an action for each of {self.names!r:.60}, found {found!r:.60}"
            )
        power = self._as_power([actions[name] for name in self.names])
        if power is None:
            name = next(name for name in self.names if self._as_power([actions[name]]) is None)
            raise InputError(
                f"action of link {name!r}: expected {self.slots} powers from 0 to 1, found {actions[name]!r:.60}"
            )
        self._steering.power[self._agents] = power
        return self._play()

    def end(self) -> None:
        """Silences the radios."""
        self._frames = None
        self._stack.close()

    def _as_power(self, actions: list[Any]) -> NDArray[np.float64] | None:
        try:
            power = np.array(actions, np.float64)
        except (TypeError, ValueError):
            return None
        return power if power.shape[1:] == (self.slots,) and power.min() >= 0 and power.max() <= 1 else None

    def _play(self) -> list[Outcome]:
        assert self._frames is not None
        try:
            frame = next(self._frames)
        except BaseException:
            self.end()
            raise
        if frame.index == self._length:
            self.end()
        return self._outcomes(frame)

    def _outcomes(self, frame: Frame) -> list[Outcome]:
        feedback, slots = frame.feedback, self.slots
        seen = np.empty((len(frame.rate), 2 * slots + 4), np.float32)
        with np.errstate(divide="ignore"):  # a link that is not heard has no gain
            seen[:, :slots] = 10 * np.log10(feedback.interference_mw / feedback.noise_mw[:, None])
            seen[:, -4] = 10 * np.log10(feedback.usable_signal_mw / feedback.noise_mw)
        seen[:, slots:-4], seen[:, -3], seen[:, -2], seen[:, -1] = (
            feedback.power,
            frame.target,
            frame.backlog,
            feedback.valid,
        )
        seen[np.isnan(seen)] = 0.0
        seen.clip(*self._bounds, out=seen)
        rates = np.where(trusted_links(feedback), frame.rate, 0.0)
        rewards = np.where(np.isnan(frame.backlog), np.minimum(rates, frame.target), frame.served)
        return [
            Outcome(
                seen[link].copy(),  # a view would carry the other links' rows with it
                float(rewards[link]),
                {"rate": float(rates[link]), "met": bool(frame.met[link]), "age_frames": feedback.age_frames},
            )
            for link in self._agents
        ]


def _end_all() -> None:
    for episodes in list(_playing):
        episodes.end()


# A program may end in mid-episode. Muting needs threads, and `atexit` comes too late to start any.
threading._register_atexit(_end_all)  # type: ignore[attr-defined]
