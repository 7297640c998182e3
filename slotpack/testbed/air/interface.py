"""The Air seam: slot powers in, each link's feedback out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import Delivery


@dataclass(frozen=True)
class Feedback:
    """One frame. Arrays are (links, slots) unless marked (links,)."""

    power: Floats  # shares of Pmax really sent
    signal_mw: Floats  # (links,) received level at Pmax; zero if unheard
    signal_error_mw: Floats  # (links,)
    interference_mw: Floats
    interference_error_mw: Floats
    clipped: NDArray[np.bool_]
    noise_mw: Floats  # (links,)
    after_gap: bool = False  # a radio was away just before this frame
    invalid: str = ""  # the cause, if the frame measured nothing; its levels are then NaN
    age_frames: int = 0  # this frame was ordered so many calls of `play` ago
    delivery: Delivery | None = None  # with packets

    away_radios: tuple[str, ...] = ()  # with `after_gap`: those seen to have been away. A record does not keep them

    @property
    def usable_signal_mw(self) -> Floats:
        """What rates are worked out from: less the margin that a link has found it needs to decode its packets."""
        return self.signal_mw / 10 ** (self.delivery["margin_db"] / 10) if self.delivery else self.signal_mw


class Air(Protocol):
    def play(self, power: Floats) -> Feedback: ...
