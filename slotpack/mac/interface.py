"""What a policy is, and all that it may know."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable, carries

EXACT_FEEDBACK_DELTA = 0.01
# Noise alone then triggers IT-IPB-PP about once in 150,000 updates.
AUTO_DELTA_SIGMAS = 4.5
PRICE_TONES = "price tones from other receivers"


class LinkView(NamedTuple):
    """All that a policy may know. Levels are in multiples of the receiver's noise power."""

    target: float  # bit/s/Hz
    power: Floats  # (slots,) shares of Pmax
    gain: float  # the link's received level at Pmax
    interference: Floats  # (slots,) noise included
    interference_error: Floats  # (slots,) one standard deviation; zeros with exact feedback
    rate_table: RateTable
    fades: bool = False  # the levels are then means, and `gain` and `target` hold the link's margin


class Tuning(NamedTuple):
    """The scenario's `mac.alpha1`, `mac.alpha2` and `mac.delta`."""

    alpha1: float  # the probability that an unsatisfied link explores
    alpha2: float  # the same for a satisfied one
    delta: float  # in multiples of the noise power; NaN follows the measurement error


class Parametrised:
    """A subclass with `Params`, and no `__init__` of its own, takes their values as arguments."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if getattr(cls, "Params", None) is not None and cls.__init__ is object.__init__:
            cls.__init__ = _keep_params  # type: ignore[method-assign]


def _keep_params(self: Any, *values: Any, **params: Any) -> None:
    names = getattr(self.Params, "_fields", ())
    # Surplus values get names that no policy declares, so they are refused like any unknown parameter.
    labels = [names[place] if place < len(names) else f"argument {place + 1}" for place in range(len(values))]
    self._given_params = dict(zip(labels, values, strict=True)) | params


class Policy(Parametrised, ABC):
    """One link's decision rule. Each link has its own instance, `memory` and random stream.

    >>> class QuietestSlot(slotpack.Policy):
    ...     @staticmethod
    ...     def step(link, tuning, memory, rng):
    ...         return np.arange(link.power.size) == link.interference.argmin()
    >>> result = slotpack.run("three-links.toml", backend="ideal", policy=QuietestSlot, frames=40)
    >>> [sum(link.power) for link in result.links]
    [1.0, 1.0, 1.0]
    """

    # A NamedTuple with defaults. `step` then takes a fifth argument, filled from `mac.params` and the link's `params`.
    Params: ClassVar[Any] = None
    memory_size = 1
    compiled = False  # True on the class that defines `step` lets a sweep compile it with numba
    default_margin_db: float | Literal["auto"] = 0.0  # against fading, unless the scenario gives `mac.margin_db`
    extra_knowledge = ""  # what it uses beyond the link's own feedback; tables and reports show it

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        """Zeros. A policy that reads `link` or `links` here knows more than its own feedback."""
        return np.zeros(cls.memory_size)

    @classmethod
    def for_independent_updates(cls) -> type["Policy"]:
        """The class that runs under `mac.updates = "independent"`."""
        return cls

    @staticmethod
    @abstractmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        """Return the link's next powers. `memory` starts as `initial_memory` and persists between ticks."""


def labelled(name: str, extra_knowledge: str | None) -> str:
    if extra_knowledge == PRICE_TONES:
        return f"{name} (uses price tones)"
    return f"{name} (uses more than its own feedback)" if extra_knowledge else name


@jitable
def meets_target(link: LinkView, power: Floats) -> bool:
    return carries(link.target, power, link.gain, link.interference, link.rate_table)


@jitable
def trigger_threshold(link: LinkView, delta: float) -> float:
    """How far the summed interference must move between two ticks to count as a change."""
    if not math.isnan(delta):
        return delta
    variance = 0.0
    for slot in range(link.power.size):
        variance += 2 * link.interference_error[slot] ** 2  # two independent sums are compared
    return max(EXACT_FEEDBACK_DELTA, AUTO_DELTA_SIGMAS * math.sqrt(variance))
