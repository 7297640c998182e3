"""A frame that has ended, and for which links it counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import CAUSES, RANGING, UNSURE
from slotpack.modem.sync.cues import Standing
from slotpack.station.streamed.gain import GainTracker
from slotpack.station.streamed.orders import LEVELS, LinkReport, Queued
from slotpack.testbed.scenario.network import Network

Rungs = NDArray[np.int64]
Flags = NDArray[np.bool_]
_BY_PRECEDENCE = (*CAUSES, RANGING)


class Fault(NamedTuple):
    cause: str
    radio: int


@dataclass
class Played:
    """Where marks were hidden, its verdict waits for the standings of later frames."""

    frame: int
    call: int  # of the air's `play`, in which it was ordered
    power: Floats
    rungs: Rungs
    heard: list[LinkReport | None]  # for each link; None if its receiver did not read the frame
    queued: list[Queued]
    standings: list[Standing]  # for each radio
    faults: dict[int, Fault] = field(default_factory=dict)  # by the link that they void
    astray: bool = False  # some radio's slots may have fallen on others'
    _doubts: set[tuple[int, str]] = field(default_factory=set)  # a link, and "sending" or "hearing"

    def blame(self, link: int, cause: str, radio: int) -> None:
        if link not in self.faults or _BY_PRECEDENCE.index(cause) < _BY_PRECEDENCE.index(self.faults[link].cause):
            self.faults[link] = Fault(cause, radio)

    def judge(self, network: Network, standings: Sequence[Standing]) -> None:
        """Give it its own standings first, then each later frame's until it is `settled`."""
        if standings is self.standings:
            self._doubts = {(link, end) for link in range(len(network.tx)) for end in ("sending", "hearing")}
        for link, end in sorted(self._doubts, reverse=True):
            radio = network.tx[link] if end == "sending" else network.rx[link]
            if (cause := getattr(standings[radio], end)) != UNSURE:
                self._doubts.remove((link, end))
                self.astray |= end == "sending" and standings[radio].astray
                if cause:
                    self.blame(link, cause, radio)

    @property
    def settled(self) -> bool:
        return all(link in self.faults for link, _ in self._doubts)

    @property
    def valid(self) -> Flags:
        return np.array([link not in self.faults for link in range(len(self.power))])

    @cached_property
    def clipped(self) -> Flags:
        return np.array([heard.clipped if heard else [False] * self.power.shape[1] for heard in self.heard])

    @cached_property
    def bound(self) -> Flags:
        flags = np.array([heard.bound if heard else [False] * self.power.shape[1] for heard in self.heard])
        return np.asarray(flags & self.valid[:, None])

    @cached_property
    def levels_mw(self) -> Floats:
        """Once settled: each of `LEVELS` as (links, slots), NaN for a void link."""
        levels_mw = np.full((*self.power.shape, len(LEVELS)), np.nan)
        for link, heard in enumerate(self.heard):
            if heard and link not in self.faults:
                levels_mw[link] = np.frombuffer(heard.levels_mw, "<f4").reshape(-1, len(LEVELS))
        return np.moveaxis(levels_mw, -1, 0)

    def teach(self, gains: Sequence[GainTracker]) -> None:
        """Only the controller knows that the sender was in sync too, so the links' gains are averaged here."""
        signal_mw, error_mw, interference_mw = self.levels_mw[:3]
        trusted_shares = np.where(self.clipped | ~self.valid[:, None], 0.0, self.power)
        for link, gain in enumerate(gains):
            gain.add_frame(trusted_shares[link], signal_mw[link], error_mw[link], interference_mw[link])
