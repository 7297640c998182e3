"""Frames in flight: each step orders a frame some way ahead, and gets back the one that has just ended."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import LOST_BEACON, RANGING, STALLS, UNSURE
from slotpack.modem.sync.layout import FrameLayout
from slotpack.station.streamed.orders import NO_DATA, HearOrder, IpCounts, Orders, Report, SendOrder, StreamedStation
from slotpack.testbed.air.streamed.played import Fault, Played, Rungs
from slotpack.testbed.air.streamed.roles import links_heard, links_sent, radio_numbers
from slotpack.testbed.air.streamed.time_tree import TimeTree
from slotpack.testbed.air.streamed.timekeeper import Timekeeper
from slotpack.testbed.air.streamed.tones import StreamedTones
from slotpack.testbed.base.fan_out import ForEach
from slotpack.testbed.scenario.network import Network

# Two warming oscillators part by under a microsecond in this time.
_COAST_S = 3.0
_MAX_COAST_FRAMES = 30
_RECOVERY_FRAMES = 10  # beyond the lead


class _Ordered(NamedTuple):
    call: int
    power: Floats
    rungs: Rungs
    withheld: dict[int, Fault]  # links whose ends were in different groups, and so were not let send


class Pipeline:
    def __init__(
        self,
        stations: Sequence[StreamedStation],
        network: Network,
        layout: FrameLayout,
        frame_s: float,
        reference: int,
        each: ForEach,
    ) -> None:
        self.frame = 0  # the next to end
        self.tones: StreamedTones | None = None
        self.ip_counts: dict[str, IpCounts] = {}  # by radio, the latest
        self.locked, self._faulty_frames = False, 0
        self.silence = np.zeros((len(network.tx), layout.slots))
        self.ended: deque[Played] = deque()  # until they are taken
        self.numbers = radio_numbers(network)
        self.radios_by_number = np.argsort(self.numbers).tolist()
        self._stations, self._network, self._each = stations, network, each
        self._no_data = np.full(self.silence.shape, NO_DATA)
        self._in_flight = deque([_Ordered(0, self.silence, self._no_data, {})] * layout.lead_frames)
        self._sends = [links_sent(network, radio) for radio in range(len(stations))]
        self._hears = [links_heard(network, radio) for radio in range(len(stations))]
        self._outcomes: list[tuple[tuple[int, bool], ...]] = [()] * len(network.tx)
        self._stalled_senders: dict[int, Fault] = {}  # by link, as of the last frame
        links = [(self.numbers[tx], self.numbers[rx]) for tx, rx in zip(network.tx, network.rx, strict=True)]
        coast_frames = min(_MAX_COAST_FRAMES, int(_COAST_S / frame_s))
        self.tree = TimeTree(len(stations), self.numbers[reference], links, layout.lead_frames, coast_frames)
        self.timekeeper = Timekeeper(self.tree, layout, self.numbers[reference])

    def take(self) -> Played | None:
        """The oldest frame that has ended, once it has its verdict."""
        return self.ended.popleft() if self.ended and self.ended[0].settled else None

    def step(
        self, power: Floats, rungs: Rungs | None = None, new_packets: Sequence[int | None] = (), call: int = 0
    ) -> Played:
        """Returns the frame that has just ended, which may have no verdict yet."""
        ahead = _Ordered(call, power.copy(), (self._no_data if rungs is None else rungs).copy(), self._cut_links())
        ahead.power[list(ahead.withheld)], ahead.rungs[list(ahead.withheld)] = 0, NO_DATA
        self._in_flight.append(ahead)
        ending, cues = self._in_flight.popleft(), self.timekeeper.cues(self.frame)
        # A sender that is muted for a fault will soon be back, as loud as before.
        may_range = self.locked and not 0 < self._faulty_frames <= len(self._in_flight) + _RECOVERY_FRAMES

        def send_order(link: int) -> SendOrder:
            slots = tuple(ahead.power[link].tolist()), tuple(ahead.rungs[link].tolist())
            return SendOrder(*slots, self._outcomes[link], new_packets[link] if new_packets else 0)

        def exchange(radio: int) -> Report:
            send = tuple(map(send_order, self._sends[radio]))
            hear = tuple(self._hear_order(ending, link) for link in self._hears[radio])
            cue, tones = cues[self.numbers[radio]], self.tones.order(radio) if self.tones else None
            return self._stations[radio].exchange(Orders(self.frame, send, hear, cue, may_range, tones))

        reports = self._each(exchange, range(len(self._stations)))
        self.ip_counts |= {name: own.ip for name, own in zip(self._network.radios, reports, strict=True) if own.ip}
        if self.tones:
            self.tones.take(reports)
        self.timekeeper.update(self.frame, [reports[radio].standing for radio in self.radios_by_number])
        played = self._gather(ending, reports)
        sending = [Fault(played.standings[radio].sending, radio) for radio in self._network.tx]
        self._stalled_senders = {link: fault for link, fault in enumerate(sending) if fault.cause in STALLS}
        faulty = any(standing.sending not in ("", UNSURE) for standing in played.standings)
        self._faulty_frames = self._faulty_frames + 1 if faulty and self.locked else 0
        first_counter = self.frame * power.shape[1]
        self._outcomes = [
            tuple((first_counter + slot, bool(own and own.decoded[slot])) for slot in np.flatnonzero(data).tolist())
            for own, data in zip(played.heard, ending.rungs != NO_DATA, strict=True)
        ]
        self.ended.append(played)
        for waiting in self.ended:
            waiting.judge(self._network, played.standings)
        self.frame += 1
        return played

    def _gather(self, ending: _Ordered, reports: list[Report]) -> Played:
        network, tree = self._network, self.tree
        heard = [
            reports[radio].heard[self._hears[radio].index(link)] if reports[radio].heard else None
            for link, radio in enumerate(network.rx)
        ]
        queued = [reports[radio].queued[self._sends[radio].index(link)] for link, radio in enumerate(network.tx)]
        standings = [report.standing for report in reports]
        played = Played(self.frame, *ending[:3], heard, queued, standings, dict(ending.withheld))
        references = tree.references()
        for link, (sender, receiver) in enumerate(tree.links):
            if (blamed := tree.out_of_time(sender, receiver)) is not None:
                played.blame(link, LOST_BEACON, self.radios_by_number[blamed])
            if heard[link] is None and link in self._stalled_senders:
                played.blame(link, *self._stalled_senders[link])
            if reports[network.rx[link]].ranging:
                played.blame(link, RANGING, network.rx[link])
            behind = tree.members[sender].era != tree.members[references[sender]].era
            played.astray |= behind and bool(ending.power[link].any())
        return played

    def _cut_links(self) -> dict[int, Fault]:
        references = self.tree.references()
        return {
            link: Fault(LOST_BEACON, self.radios_by_number[blamed])
            for link, (sender, receiver) in enumerate(self.tree.links)
            if references[sender] != references[receiver]
            and (blamed := self.tree.out_of_time(sender, receiver)) is not None
        }

    def _hear_order(self, ending: _Ordered, link: int) -> HearOrder:
        sending = tuple((ending.power[link] > 0).tolist())
        rungs, sender = tuple(ending.rungs[link].tolist()), self.tree.links[link][0]
        return HearOrder(sending, rungs, sender, link in self._stalled_senders)
