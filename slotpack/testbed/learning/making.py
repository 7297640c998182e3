"""The public calls that make an environment."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from slotpack.mac.policies.baselines import Aloha
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.learning.episodes import Episodes
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming, check_params, choose_policy
from slotpack.testbed.scenario.policy_classes import PolicyChoice, decides_at_ticks


def _require(*packages: str) -> None:
    if missing := [package for package in packages if find_spec(package) is None]:
        raise InputError(f"this needs {' and '.join(missing)}; in slotpack's folder, run pip install '.[learning]'")


@checking_arguments
def parallel_env(
    scenario: Scenario | str | Path, *, backend: str = "ideal", frames: int = 200, timing: str | None = None
) -> Any:
    """A PettingZoo parallel environment in which every link is an agent. docs/learning.md has the spaces.

    Args:
        scenario: A `Scenario`, or the path of its file. Its policies are not used.
        backend: "ideal" for the SINR formula, "sim" for simulated radios, or "pluto" for the radios named.
        frames: The steps in an episode. Each is one frame.
        timing: "stepped" or "streamed". Replaces the scenario's.

    >>> env = slotpack.parallel_env("three-links.toml")
    >>> _ = env.reset(seed=0)
    >>> env.step({"a": [1, 1, 0], "b": [1, 1, 0], "c": [0, 0, 1]})[1]
    {'a': 0.36, 'b': 0.36, 'c': 0.3}
    >>> env.close()
    """
    _require("gymnasium", "pettingzoo")
    from slotpack.testbed.learning.parallel import LinksEnv

    scenario = as_scenario(scenario)
    never_asked = Aloha
    return LinksEnv(Episodes(scenario, range(len(scenario.settings.link)), never_asked, backend, timing, frames))


@checking_arguments
def link_env(
    scenario: Scenario | str | Path,
    link: str,
    *,
    policy: PolicyChoice | None = None,
    backend: str = "ideal",
    frames: int = 200,
    timing: str | None = None,
) -> Any:
    """A Gymnasium environment in which one link is the agent, among others that run policies.

    Args:
        scenario: A `Scenario`, or the path of its file.
        link: The agent's name.
        policy: For the other links. Replaces the scenario's, as in `run`.
        backend: "ideal" for the SINR formula, "sim" for simulated radios, or "pluto" for the radios named.
        frames: The steps in an episode. Each is one frame.
        timing: "stepped" or "streamed". Replaces the scenario's.

    >>> env = slotpack.link_env("three-links.toml", "c", policy="tdma")
    >>> _ = env.reset(seed=0)
    >>> [env.step([0, 0, 1])[1] for _ in range(30)][-1]
    0.3
    >>> env.close()
    """
    _require("gymnasium")
    from slotpack.testbed.learning.single import LinkEnv

    scenario = as_scenario(scenario)
    names = [name_key(one.name) for one in scenario.settings.link]
    with blaming(scenario.path):
        if name_key(str(link)) not in names:
            raise InputError(f"link: no link is named {link!r}; {suggestion(str(link), names)}")
        name, policy_class = choose_policy(scenario, policy)
        check_params(scenario, [policy_class])
        if not decides_at_ticks(policy_class):
            raise InputError(f"policy: {name} must run on every link, so it cannot run beside an agent")
    return LinkEnv(Episodes(scenario, [names.index(name_key(str(link)))], policy_class, backend, timing, frames))
