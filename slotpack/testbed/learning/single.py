"""One link is the agent, as Gymnasium has it."""

from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box

from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.learning.episodes import Episodes, Observation, observation_bounds


def spaces_of(slots: int) -> tuple[Any, Any]:
    """Of a link's observations, and of its actions."""
    return Box(*observation_bounds(slots), dtype=np.float32), Box(0.0, 1.0, (slots,), np.float32)


class LinkEnv(Env):  # type: ignore[misc]
    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.observation_space, self.action_space = spaces_of(episodes.slots)

    @property
    def provenance(self) -> dict[str, Any]:
        """`simulated` and `radios`, as in a result, for the last episode begun."""
        return self._episodes.provenance

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=None if seed is None else checked_whole("seed", seed, 0))
        (outcome,) = self._episodes.begin(seed)
        return outcome.observation, outcome.info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        (outcome,) = self._episodes.step({self._episodes.names[0]: action})
        return outcome.observation, outcome.reward, False, not self._episodes.under_way, outcome.info

    def close(self) -> None:
        self._episodes.end()
