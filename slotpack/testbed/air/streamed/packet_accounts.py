"""The controller's side of packets: picks each slot's rung, and keeps account. The packets stay at the stations."""

from collections import Counter, deque
from functools import partial

import numpy as np

from slotpack.mac.margin import RUNG_SLACK_DB, RungMargins
from slotpack.mac.rates import Floats
from slotpack.mac.shared_radios import same_sender
from slotpack.mac.traffic.queues import Service
from slotpack.modem.sync.causes import RANGING
from slotpack.modem.sync.layout import FrameLayout
from slotpack.radio.decibels import from_db
from slotpack.station.streamed.orders import NO_DATA, Queued
from slotpack.testbed.air import delivery
from slotpack.testbed.air.streamed.played import Flags, Played, Rungs
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.routes import outside_fed_links

_LOUD_BURST_RATIO = 300.0  # of a slot's interference to that between its bursts


class PacketLedger:
    """One link's packets by time of arrival. It stands in for the link's queue, in the traffic model's units."""

    def __init__(self, packet_bytes: int, frame_samples: int) -> None:
        self._packet_bytes, self._bytes_per_unit = packet_bytes, frame_samples / 8
        self._waiting: deque[tuple[int, float]] = deque()  # packets, time of arrival
        self._unsent_bytes = 0.0  # arrived, and not yet ordered from the station
        self._queued, self._dropped = Queued(), 0
        self._service = Service(0.0, 0.0)

    @property
    def backlog(self) -> float:
        """What waits for a slot, so not what is already on its way."""
        whole_packets_bytes = self._unsent_bytes // self._packet_bytes * self._packet_bytes
        return (whole_packets_bytes + self._queued.backlog_bytes) / self._bytes_per_unit

    def add(self, amount: float, time_s: float) -> None:
        self._unsent_bytes += amount * self._bytes_per_unit

    def serve(self, capacity: float, time_s: float) -> Service:
        """What was really delivered in the last frame, whatever the measured rate."""
        return self._service

    def take_new_packets(self) -> int:
        packets, self._unsent_bytes = divmod(self._unsent_bytes, self._packet_bytes)
        return int(packets)

    def restart(self) -> None:
        self._dropped += sum(count for count, _ in self._waiting) + self._queued.held_back
        self._queued = Queued()
        self._waiting.clear()

    def admit(self, queued: Queued, time_s: float) -> None:
        """Takes the station's running totals."""
        if accepted := queued.accepted - self._queued.accepted:
            mean_held_back_s = (queued.held_back_s - self._queued.held_back_s) / accepted
            self._waiting.append((accepted, time_s - mean_held_back_s))
        self._dropped += queued.dropped - self._queued.dropped
        self._queued = queued

    def take_dropped(self) -> int:
        dropped, self._dropped = self._dropped, 0
        return dropped

    def deliver(self, packets: int, total_bytes: int, time_s: float) -> tuple[float, float]:
        """Their mean and longest delay. Delivery is in order, so a count says which they were."""
        longest_s = time_s - self._waiting[0][1] if self._waiting else 0.0
        left, waited_s = packets, 0.0
        while left:
            count, since_s = self._waiting.popleft()
            if count > left:
                self._waiting.appendleft((count - left, since_s))
            waited_s += min(count, left) * (time_s - since_s)
            left -= min(count, left)
        self._service = Service(total_bytes / self._bytes_per_unit, waited_s / packets if packets else longest_s)
        return (waited_s / packets, longest_s) if packets else (np.nan, np.nan)


class PacketAccounts:
    def __init__(self, scenario: Scenario, layout: FrameLayout) -> None:
        settings, frame_samples, lead_frames = scenario.settings, layout.frame_samples, layout.lead_frames
        assert settings.packets
        self.ledgers = [PacketLedger(settings.packets.packet_bytes, frame_samples) for _ in settings.link]
        outside_fed = outside_fed_links(settings)
        self._saturated = [not (link.traffic or index in outside_fed) for index, link in enumerate(settings.link)]
        self._new_margins = partial(RungMargins, len(settings.link), settings.mac.slots, table=scenario.rate_table)
        self._margins, self._lead_frames = self._new_margins(lead_frames), lead_frames
        self._min_sinr = scenario.rate_table.min_sinr
        self._same_sender = same_sender(scenario.network.tx)

    def restart(self, snr_at_pmax: Floats, lead_frames: int) -> None:
        """The stations have empty queues, and each link knows only what it gets alone."""
        if lead_frames != self._lead_frames:
            self._margins, self._lead_frames = self._new_margins(lead_frames), lead_frames
        self._margins.restart(snr_at_pmax)
        for ledger in self.ledgers:
            ledger.restart()

    def load(self, power: Floats) -> tuple[Rungs, list[int | None]]:
        """Each slot's rung, from its link's own feedback, and the packets that each station is to make up."""
        pairs = zip(self.ledgers, self._saturated, strict=True)
        return self._margins.choose(power), [
            None if saturated else ledger.take_new_packets() for ledger, saturated in pairs
        ]

    def admit(self, played: Played, began_s: float) -> None:
        """Packets were queued as that frame began."""
        for ledger, queued in zip(self.ledgers, played.queued, strict=True):
            ledger.admit(queued, began_s)

    def unload(
        self, played: Played, own_mw: Floats, foreign: Flags, began_s: float, ended_s: float
    ) -> delivery.Delivery:
        """`own_mw` is each link's level at Pmax."""
        sending, measured = np.asarray(played.power.any(axis=1)), played.valid[:, None] & ~played.clipped
        # However often they come, short loud bursts say nothing of the next slot, and no rung would outlast them.
        measured &= ~(foreign & (played.levels_mw[2] > _LOUD_BURST_RATIO * played.levels_mw[5]))
        # Nor does a slot that the radio gave to another of its links, since the two never send together.
        measured &= ~(self._same_sender @ (played.power > 0))
        self._margins.observe(own_mw, played.levels_mw[2], sending, measured, foreign)
        rows = []
        for link, (ledger, heard, queued) in enumerate(zip(self.ledgers, played.heard, played.queued, strict=True)):
            dropped = ledger.take_dropped()
            delivered = (heard.packets, heard.packet_bytes) if heard else (0, 0)
            sent = np.flatnonzero(played.power[link]).tolist()
            fates = Counter(self._fate(played, link, slot, foreign[link, slot]) for slot in sent)
            slots = [fates[fate] for fate in ("", *delivery.LOSS_CAUSES)]
            delays_s = ledger.deliver(*delivered, ended_s)
            margin_db = self._margins.count_slots(link, fates[""], fates[delivery.DECODING])
            rows.append([ended_s - began_s, *delivered, *delays_s, dropped, queued.backlog_bytes, margin_db, *slots])
        return dict(zip(delivery.DELIVERY_COLUMNS, np.array(rows, np.float64).T, strict=True))

    def _fate(self, played: Played, link: int, slot: int, foreign: bool) -> str:
        """Why a slot that was ordered carried nothing, or "" if it arrived."""
        heard, rung = played.heard[link], played.rungs[link, slot]
        if heard and heard.decoded[slot]:
            return ""
        if (fault := played.faults.get(link)) and fault.cause != RANGING:
            return fault.cause
        if foreign:
            return delivery.FOREIGN
        if heard and heard.clipped[slot]:
            return delivery.CLIPPED
        if rung == NO_DATA:
            return delivery.TOO_WEAK
        if fault:  # a step in the gain spoils the slot that it falls in
            return delivery.CLIPPED
        signal_mw, _, interference_mw = played.levels_mw[:3, link, slot]  # the slot's own, since the gain may fade
        enough = signal_mw * from_db(RUNG_SLACK_DB) >= self._min_sinr[rung] * interference_mw
        return delivery.DECODING if enough else delivery.INTERFERENCE
