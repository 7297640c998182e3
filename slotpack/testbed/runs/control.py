"""Lets a user's code change a run while it goes."""

import threading
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.loading import Scenario, load_scenario
from slotpack.testbed.scenario.schema.traffic import MAX_RATE


class LinkControl:
    """Pass one to `run`, then call it from `on_frame` or any thread. A change holds from the next frame sent.

    Args:
        scenario: The `Scenario` that will be run, or the path of its file.

    >>> control = slotpack.LinkControl("three-links.toml")
    >>> control.stop("a")
    >>> control.set_target("c", 0.25)
    >>> result = slotpack.run("three-links.toml", backend="ideal", frames=10, control=control)
    >>> [link.target for link in result.links]
    [0.0, 0.36, 0.25]
    """

    def __init__(self, scenario: Scenario | str | Path) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        self._names = _link_names(scenario)
        self._targets = np.full(len(self._names), np.nan)
        self._stopped = np.zeros(len(self._names), np.bool_)
        self._lock = threading.Lock()

    def set_target(self, link: str, target: float | None) -> None:
        """In bit/s/Hz. None goes back to the scenario's target, or to its rule for a link with traffic."""
        index = self._find(link)
        if target is not None and not (isinstance(target, Real) and 0 <= float(target) <= MAX_RATE):
            raise InputError(f"target of link {link!r}: expected 0 to {MAX_RATE} bit/s/Hz or None, found {target!r}")
        with self._lock:
            self._targets[index] = np.nan if target is None else target

    def stop(self, link: str) -> None:
        """Silence the link, whatever its policy and clock. Its target counts as zero; its traffic still arrives."""
        with self._lock:
            self._stopped[self._find(link)] = True

    def start(self, link: str) -> None:
        """Let a stopped link take slots again, from its next tick."""
        with self._lock:
            self._stopped[self._find(link)] = False

    def _find(self, link: str) -> int:
        if name_key(str(link)) not in self._names:
            raise InputError(f"unknown link {link!r}; {suggestion(str(link), self._names)}")
        return self._names.index(name_key(str(link)))


def _link_names(scenario: Scenario) -> list[str]:
    return [name_key(link.name) for link in scenario.settings.link]


def check_control(control: object, scenario: Scenario) -> None:
    if not isinstance(control, LinkControl) or control._names != _link_names(scenario):
        raise InputError("control: expected a LinkControl made from a scenario with the same links")


def apply_control(control: LinkControl, targets: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The targets as the user has changed them, and which links are stopped."""
    with control._lock:
        chosen = np.where(np.isnan(control._targets), targets, control._targets)
        return np.where(control._stopped, 0.0, chosen), control._stopped.copy()
