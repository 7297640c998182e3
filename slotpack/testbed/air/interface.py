"""The Air seam: slot powers in, each link's feedback out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import Delivery


class Void(NamedTuple):
    """Why a frame measured nothing for one link."""

    cause: str
    radio: str = ""  # the one to blame, if known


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
    after_gap: bool = False  # a radio was away just before this frame, or the streams started again
    invalid: str = ""  # the cause, if the frame is void for every link. It and `void` fill each other in
    age_frames: int = 0  # this frame was ordered so many calls of `play` ago
    delivery: Delivery | None = None  # with packets

    away_radios: tuple[str, ...] = ()  # with `after_gap`: those seen to have been away. A record does not keep them
    void: Mapping[int, Void] = field(default_factory=dict)  # by link. Its levels are NaN; the other links' are good
    foreign: NDArray[np.bool_] | None = None  # a foreign burst hit the slot
    bound: NDArray[np.bool_] | None = None  # the interference is only an upper bound, and so the rate a lower one
    cross_mw: Floats | None = None  # only on the ideal air: [receiver, transmitter] true levels at Pmax

    def __post_init__(self) -> None:
        links = len(self.power)
        if self.invalid and not self.void:
            object.__setattr__(self, "void", dict.fromkeys(range(links), Void(self.invalid)))
        elif len(self.void) == links and not self.invalid:
            object.__setattr__(self, "invalid", self.void[0].cause)

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        """(links,) whether the frame measured the link."""
        valid = np.ones(len(self.power), np.bool_)
        for link in self.void:
            valid[link] = False
        return valid

    def flags(self, name: Literal["foreign", "bound"]) -> NDArray[np.bool_]:
        """Those flags, all clear on an air that does not give them."""
        given: NDArray[np.bool_] | None = getattr(self, name)
        return np.zeros(self.power.shape, np.bool_) if given is None else given

    @property
    def usable_signal_mw(self) -> Floats:
        """What rates are worked out from: less the margin that a link has found it needs to decode its packets."""
        return self.signal_mw / 10 ** (self.delivery["margin_db"] / 10) if self.delivery else self.signal_mw


class Air(Protocol):
    def play(self, power: Floats) -> Feedback: ...


class Tones(Protocol):
    def exchange(self, tone: Floats) -> Floats:
        """Each link's receiver sends its shares of Pmax, (links, slots). Returns each link's newest `ToneView.price`.

        Call it once before each `play`. A price is NaN where there is no new one.
        """
