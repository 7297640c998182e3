"""Virtual Plutos for users' own programs and tests."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

from slotpack.sim_backend.virtual.iiod import Failure, VirtualPluto
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.bench import emulation
from slotpack.testbed.scenario.in_code import radios_at
from slotpack.testbed.scenario.loading import Scenario, as_scenario


class VirtualLab:
    """`uris` are the radios' addresses by name, and `scenario` is the one given, with those addresses."""

    def __init__(self, scenario: Scenario, servers: Mapping[str, VirtualPluto]) -> None:
        self._servers = servers
        self.uris = {name: server.uri for name, server in servers.items()}
        radios = radios_at(scenario.as_dict(), self.uris)
        self.scenario = scenario.changed(radio=dict.fromkeys(scenario.settings.radio) | radios)

    def fail(self, radio: str, kind: Failure | None) -> None:
        """Make a radio "hang", "drop", "vanish", or give "busy", "io-error" or "overflow". None ends a lasting one."""
        if (name := name_key(str(radio))) not in self._servers:
            raise InputError(f"radio: unknown {radio!r}; {suggestion(name, self._servers)}")
        if kind is not None and kind not in get_args(Failure):
            raise InputError(f"kind: unknown {kind!r}; {suggestion(str(kind), get_args(Failure))}")
        self._servers[name].fail(kind)


@checking_arguments
@contextmanager
def emulate(
    scenario: Scenario | str | Path, *, seed: int | None = None, real_time: bool = False
) -> Iterator[VirtualLab]:
    """Serve a scenario's radios as Plutos on loopback, for the length of a `with` block.

    Args:
        scenario: A `Scenario`, or the path of its file.
        seed: Replaces the scenario's.
        real_time: Pace the radios by the wall clock, so that a late client loses samples.

    Yields:
        The lab, with `uris` for any libiio client, a `scenario` for `backend="pluto"`, and `fail(radio, kind)`.

    >>> with slotpack.emulate("three-links.toml") as lab:
    ...     lab.uris["r1"].startswith("ip:127.0.0.1:")
    True
    """
    scenario = as_scenario(scenario)
    seed = scenario.seed_unless(seed)
    with emulation.emulate(scenario.drawn(seed), seed, real_time) as servers:
        yield VirtualLab(scenario.changed(run={"seed": seed}), servers)
