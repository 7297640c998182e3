"""What a central scheduler is: one controller that decides for every link, and may know everything."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.interface import Policy
from slotpack.mac.rates import Floats, RateTable


class NetworkView(NamedTuple):
    """Every link's feedback on one frame. Levels are in multiples of each receiver's noise power.

    They are NaN for a link that the frame did not measure.
    """

    power: Floats  # (links, slots) shares of Pmax
    gain: Floats  # (links,) each link's received level at Pmax
    interference: Floats  # (links, slots) noise included
    interference_error: Floats  # (links, slots) one standard deviation
    rate: Floats  # (links,) bit/s/Hz; zero where the frame cannot vouch for one


class CentralScheduler(ABC):
    """It has no clocks: it is asked for every frame."""

    extra_knowledge = "every link's queue and feedback, in one controller"  # tables and reports show it
    max_links: int | None = None

    def __init__(self, links: int, slots: int, rate_table: RateTable) -> None:
        self.links, self.slots, self.rate_table = links, slots, rate_table

    @abstractmethod
    def decide(self, targets: Floats, backlog: Floats, allowed: NDArray[np.bool_]) -> Floats:
        """One frame's shares of Pmax, (links, slots). `backlog` is NaN for a link without traffic."""

    @abstractmethod
    def observe(self, network: NetworkView) -> None:
        """Take in a frame that measured some link."""


# What `mac.policy` names.
PolicyClass = type[Policy] | type[CentralScheduler]
