"""Every link is an agent, as PettingZoo has it."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import ParallelEnv

from slotpack.testbed.learning.episodes import Episodes, Observation
from slotpack.testbed.learning.single import spaces_of


class LinksEnv(ParallelEnv):  # type: ignore[misc]
    metadata = {"name": "slotpack_v0", "render_modes": []}
    render_mode = None

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.possible_agents = list(episodes.names)
        self.agents: list[str] = []
        spaces = {name: spaces_of(episodes.slots) for name in episodes.names}
        self.observation_spaces = {name: observations for name, (observations, _) in spaces.items()}
        self.action_spaces = {name: actions for name, (_, actions) in spaces.items()}

    @property
    def provenance(self) -> dict[str, Any]:
        """`simulated` and `radios`, as in a result, for the last episode begun."""
        return self._episodes.provenance

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: object = None) -> tuple[dict[str, Observation], dict[str, Any]]:
        observations, _, infos = self._by_name(self._episodes.begin(seed))
        self.agents = list(self.possible_agents)
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        observations, rewards, infos = self._by_name(self._episodes.step(actions))
        names, over = self.possible_agents, not self._episodes.under_way
        if over:
            self.agents = []
        return observations, rewards, dict.fromkeys(names, False), dict.fromkeys(names, over), infos

    def close(self) -> None:
        self.agents = []
        self._episodes.end()

    def _by_name(self, outcomes: list[Any]) -> list[dict[str, Any]]:
        return [dict(zip(self.possible_agents, column, strict=True)) for column in zip(*outcomes, strict=True)]
