"""What a policy with price tones is, and all that it may know.

Each frame, every receiver sends `tone`, every transmitter hears the sum of the others' as `price` and chooses its
powers in `step`, and then the slots are played.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from slotpack.mac.interface import PRICE_TONES, Policy, Tuning
from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable

# A queue that is served exactly as fast as it fills is short of its target in half of all windows.
VIRTUAL_HEADROOM = 1.02
# So that a link is not overloaded for ever by a target that it once could not reach.
_LONGEST_VIRTUAL_FRAMES = 500


class ToneView(NamedTuple):
    """One link's feedback, queue and prices. Levels are in multiples of the receiver's noise power.

    An amount of 1 is what 1 bit/s/Hz carries in one frame. A link with a fixed target and no traffic has a virtual
    queue, which fills at that rate.
    """

    power: Floats  # (slots,) shares of Pmax, as the link last chose them
    gain: float  # the link's received level at Pmax
    interference: Floats  # (slots,) noise included, as last measured
    rate_table: RateTable
    backlog: float  # with this frame's arrivals; infinite for a queue that is always full
    arrived: float  # in this frame
    price: Floats  # (slots,) the sum, over other links, of their tone times this link's level at their receiver at Pmax
    age_frames: int  # how late the feedback is


class TonePolicy(Policy):
    """A policy whose receiver sends a price tone for each slot. It decides in every frame, and has no clock.

    >>> class BusyTone(slotpack.TonePolicy):
    ...     @staticmethod
    ...     def tone(link, tuning, memory):
    ...         return link.power
    ...     @staticmethod
    ...     def step(link, tuning, memory, rng):
    ...         return np.where(rng.random(link.power.size) < 0.3, link.price < 1, link.power)
    >>> slotpack.run("three-links.toml", backend="ideal", policy=BusyTone, frames=40).extra_knowledge
    'price tones from other receivers'
    """

    extra_knowledge = PRICE_TONES

    @staticmethod
    @abstractmethod
    def tone(link: ToneView, tuning: Tuning, memory: Floats) -> Floats:
        """Return the receiver's tone for each slot, as shares of Pmax. `link.price` is still the last frame's."""

    @staticmethod
    @abstractmethod
    def step(link: ToneView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:  # type: ignore[override]
        """Return the link's powers for this frame, given the prices just heard."""


@jitable
def virtual_arrival(target: float) -> float:
    return target * VIRTUAL_HEADROOM


@jitable
def virtual_backlog(left: float, target: float) -> float:
    """A virtual queue with this frame's arrival. A link that is stopped, or has no target, is owed nothing."""
    return min(max(left, 0.0), target * _LONGEST_VIRTUAL_FRAMES) + virtual_arrival(target)
