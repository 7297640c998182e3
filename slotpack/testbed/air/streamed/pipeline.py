"""Frames in flight: each step orders a frame some way ahead, and gets back the one that has just ended."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import CAUSES
from slotpack.modem.sync.layout import FrameLayout
from slotpack.station.streamed.gain import GainTracker
from slotpack.station.streamed.orders import (
    NO_DATA,
    HearOrder,
    LinkReport,
    Orders,
    Queued,
    Report,
    SendOrder,
    StreamedStation,
)
from slotpack.testbed.base.fan_out import ForEach
from slotpack.testbed.scenario.network import Network

Rungs = NDArray[np.int64]
_FINDING_FRAMES = 3


class _Ordered(NamedTuple):
    power: Floats
    rungs: Rungs


@dataclass(frozen=True)
class Played:
    """A frame that has ended."""

    frame: int
    power: Floats
    rungs: Rungs
    reports: list[Report]  # for each radio
    heard: list[LinkReport | None]  # for each link; None if its receiver was out of sync
    queued: list[Queued]
    invalid: str  # one radio out of step spoils every link's measurement, so it voids the whole frame
    culprit: int  # the radio to blame, if invalid

    @property
    def clipped(self) -> NDArray[np.bool_]:
        return np.array([heard.clipped if heard else [False] * self.power.shape[1] for heard in self.heard])

    def teach(self, gains: Sequence[GainTracker]) -> None:
        """Only the controller knows that the sender was in sync too, so the links' gains are averaged here."""
        signal_mw, error_mw, interference_mw, _ = self.levels_mw
        trusted_shares = np.where(self.clipped, 0.0, self.power)
        for link, gain in enumerate(gains):
            gain.add_frame(trusted_shares[link], signal_mw[link], error_mw[link], interference_mw[link])

    @cached_property
    def levels_mw(self) -> Floats:
        """Of a valid frame: signal, its error, interference and its error, each (links, slots)."""
        rows = np.array([np.frombuffer(heard.levels_mw, "<f4") for heard in self.heard if heard], np.float64)
        return np.moveaxis(rows.reshape(*self.power.shape, 4), -1, 0)


class Pipeline:
    def __init__(
        self, stations: Sequence[StreamedStation], network: Network, layout: FrameLayout, each: ForEach
    ) -> None:
        self.frame = 0  # the next to end
        self.silence = np.zeros((len(network.tx), layout.slots))
        self._stations, self._network, self._each = stations, network, each
        self._no_data = np.full(self.silence.shape, NO_DATA)
        self._in_flight = deque([_Ordered(self.silence, self._no_data)] * layout.lead_frames)
        self._sends = {radio: link for link, radio in enumerate(network.tx)}
        self._hears = [links_heard(network, radio) for radio in range(len(stations))]
        self._fault, self._aftermath_until = (0, 0), -1
        self._offsets = [0.0] * len(stations)
        self._outcomes: list[tuple[tuple[int, bool], ...]] = [()] * len(network.tx)

    def step(self, power: Floats, rungs: Rungs | None = None, new_packets: Sequence[int | None] = ()) -> Played:
        ahead = _Ordered(power.copy(), self._no_data if rungs is None else rungs)
        self._in_flight.append(ahead)
        ending = self._in_flight.popleft()

        def exchange(radio: int) -> Report:
            link, send = self._sends.get(radio), None
            if link is not None:
                slots = tuple(ahead.power[link].tolist()), tuple(ahead.rungs[link].tolist())
                send = SendOrder(*slots, self._outcomes[link], new_packets[link] if new_packets else 0)
            hear = tuple(self._hear_order(ending, link) for link in self._hears[radio])
            return self._stations[radio].exchange(Orders(self.frame, send, hear))

        reports = self._each(exchange, range(len(self._stations)))
        self._offsets = [report.carrier_offset for report in reports]
        heard = [
            None if reports[radio].invalid else reports[radio].heard[self._hears[radio].index(link)]
            for link, radio in enumerate(self._network.rx)
        ]
        first_counter = self.frame * power.shape[1]
        self._outcomes = [
            tuple((first_counter + slot, bool(own and own.decoded[slot])) for slot in np.flatnonzero(data).tolist())
            for own, data in zip(heard, ending.rungs != NO_DATA, strict=True)
        ]
        queued = [reports[radio].queued for radio in self._network.tx]
        played = Played(self.frame, *ending, reports, heard, queued, *self._blame(reports))
        self.frame += 1
        return played

    def _blame(self, reports: list[Report]) -> tuple[str, int]:
        """The most telling complaint: the reference's underflow is a lost beacon to all the others.

        A fault is also blamed for the frames that were ordered before the radios got over it.
        """
        complaints = [(CAUSES.index(report.invalid), radio) for radio, report in enumerate(reports) if report.invalid]
        if not complaints:
            return "", 0
        if self.frame > self._aftermath_until or min(complaints)[0] <= self._fault[0]:
            self._fault, self._aftermath_until = min(complaints), self.frame + len(self._in_flight) + _FINDING_FRAMES
        return CAUSES[self._fault[0]], self._fault[1]

    def _hear_order(self, ending: _Ordered, link: int) -> HearOrder:
        sending = tuple((ending.power[link] > 0).tolist())
        return HearOrder(sending, tuple(ending.rungs[link].tolist()), self._offsets[self._network.tx[link]])


def links_heard(network: Network, radio: int) -> tuple[int, ...]:
    return tuple(link for link, end in enumerate(network.rx) if end == radio)
