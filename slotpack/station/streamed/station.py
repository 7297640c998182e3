"""A streaming station on a radio of this host."""

import math
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from slotpack.calibration.receiver import Receiver
from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.layout import MAX_CLOCK_ERROR
from slotpack.modem.phy.slots import PEAK, Alignment, SlotCodec, SlotReading, warm_up
from slotpack.modem.sync import search
from slotpack.modem.sync.causes import STALLS, UNSURE
from slotpack.modem.sync.cues import Cue
from slotpack.modem.sync.follower import Duty, FrameFollower
from slotpack.modem.sync.layout import MAX_FRAME_SAMPLES, FrameLayout
from slotpack.modem.sync.marks import draw_codes, rotation
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import RadioError, Samples
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import StreamingRadio
from slotpack.station.streamed.cost import core_share
from slotpack.station.streamed.orders import (
    LEVELS,
    NO_DATA,
    HearOrder,
    LinkReport,
    Orders,
    Queued,
    Report,
    SendOrder,
    StreamedRole,
)
from slotpack.station.streamed.packet_ends import PacketEnds
from slotpack.station.streamed.ranging import Ranging
from slotpack.station.streamed.router import InterfaceKeeper
from slotpack.station.streamed.slot_reading import ReadSlots, SlotJob, read_here
from slotpack.station.tones import ToneListener, ToneOrder, ToneReport, codec_for

_LEVEL_DBFS = -20 * math.log10(PEAK) - 0.1
_WORST_CLOCK = 2 * MAX_CLOCK_ERROR


def load_modem(profile: Profile) -> None:
    """Compile the inner loops, or load them from the cache, so that no frame has to wait for that."""
    warm_up(profile)
    search.warm_up()
    rotation(0.0, 1)


def highest_streamed_power_dbm(profile: Profile, frequency_hz: float) -> float:
    return profile.tx_full_scale_dbm(frequency_hz) + _LEVEL_DBFS


@dataclass
class _Prepared:
    role: StreamedRole
    layout: FrameLayout
    codec: SlotCodec
    receiver: Receiver
    ranging: Ranging
    tx_gain_db: float
    amplitude: float  # of the samples at Pmax
    packets: PacketEnds | None
    tone_listener: ToneListener = field(default_factory=ToneListener)


class LocalStreamedStation:
    def __init__(self, radio: StreamingRadio, read_slots: ReadSlots = read_here) -> None:
        self.name = radio.name
        self.follower: FrameFollower | None = None
        self._radio, self._read_slots = radio, read_slots
        self._prepared: _Prepared | None = None
        self._interface = InterfaceKeeper()

    def prepare_stream(self, role: StreamedRole) -> float:
        self._drop_role()
        layout = FrameLayout(role.slots, role.slot_samples, role.lead_frames, role.senders, role.tone_samples)
        if layout.frame_samples > MAX_FRAME_SAMPLES:
            raise RadioError(f"radio {self.name!r}: a frame holds at most {MAX_FRAME_SAMPLES} samples")
        band, profile = role.band, self._radio.profile
        load_modem(profile)
        draw_codes(role.radios, layout.marker_samples, band.half_width)
        codec = SlotCodec(role.slot_samples, band.half_width, profile)
        self._radio.configure(band.frequency_hz, band.sample_rate_hz)
        # Leakage follows the attenuator alone, so the samples are driven as hard as their peaks allow.
        wanted_db = role.max_power_dbm - highest_streamed_power_dbm(profile, band.frequency_hz)
        tx_gain_db = profile.tx_step_at_or_above(wanted_db)
        amplitude = math.sqrt(from_db(_LEVEL_DBFS + wanted_db - tx_gain_db))
        for rung in range(len(LADDER)) if role.packets else ():  # its tables are built on first use
            codec.demodulate(codec.modulate(0, 0, rung) * 0.1, 0, 0, rung, Alignment(0.0, 0.0, 0.0))
        receiver = Receiver(self._radio, band.frequency_hz)
        ranging = Ranging(receiver, layout.queued_frames)
        if role.hears:
            ranging.measure_noise()
        packets = PacketEnds(self.name, role, role.packets, layout, self._interface) if role.packets else None
        self._prepared = _Prepared(role, layout, codec, receiver, ranging, tx_gain_db, amplitude, packets)
        return 0.0 if profile.waits_for_host else core_share(codec, role)

    @property
    def frame_s(self) -> float:
        return self._ready().layout.frame_samples / self._ready().role.band.sample_rate_hz

    def shout(self) -> None:
        ready = self._ready()
        slot = ready.codec.modulate(ready.role.number, 0, None)
        self._radio.transmit_cyclic(slot[: slot.size // 2 * 2] * ready.amplitude)
        self._radio.set_tx_gain_db(ready.tx_gain_db)

    def range_receiver(self) -> None:
        self._ready().ranging.choose_gain()

    def hush(self) -> None:
        self.follower = None
        self._radio.stop_streams()

    def start_stream(self, reference: bool) -> None:
        ready = self._ready()
        duty = Duty(ready.role.number, reference, ready.amplitude, ready.tx_gain_db)
        self.follower = FrameFollower(self._radio, ready.layout, ready.role.band, duty)
        self.follower.start()

    def exchange(self, orders: Orders) -> Report:
        report, packets = self._exchange_slots(orders), self._ready().packets
        if packets and packets.router:
            report = replace(report, ip=packets.router.counts())
        if orders.tones and orders.tones.listens_for and report.standing.hearing in ("", UNSURE) and not report.ranging:
            return replace(report, tones=self._hear_tones(orders.frame, orders.tones))
        return report

    def read_ahead(self) -> bool:
        """Between exchanges, fetches a block that the next is sure to need. False if there is none left."""
        layout = self._ready().layout
        return bool(self.follower and self.follower.rx.read_ahead(layout.frame_samples - layout.block_samples))

    def _tone_block(self, order: ToneOrder | None) -> dict[int, Samples]:
        if not (order and order.speaks_for):
            return {}
        ready = self._ready()
        if order.samples != ready.layout.slots * ready.layout.tone_samples:
            raise RadioError(f"radio {self.name!r}: the tones do not fit its frame")
        codec = codec_for(order, ready.role.band, self.name)
        return {ready.layout.slots: codec.modulate(order.speaks_for, np.array(order.shares, np.float64))}

    def _hear_tones(self, frame: int, order: ToneOrder) -> ToneReport | None:
        ready, follower = self._ready(), self.follower
        if not (follower and follower.holds(frame)):
            return None
        codec = codec_for(order, ready.role.band, self.name)
        samples = follower.part(frame, ready.layout.tone_start(0), order.samples)
        offset = follower.clock.carrier_offset
        return ready.tone_listener.report(order, codec, samples, ready.receiver, offset, steady=True)

    def _exchange_slots(self, orders: Orders) -> Report:
        ready, follower = self._ready(), self.follower
        if not follower:
            raise RadioError(f"radio {self.name!r}: is not streaming")
        ahead = orders.frame + ready.layout.lead_frames
        self._check_fits(orders.send)
        sending = dict(zip(ready.role.sends, orders.send, strict=True))
        queues = ready.packets.queues if ready.packets else {}
        follower.take_cue(orders.frame, orders.cue)
        if ready.packets:
            ready.packets.take_in(orders.frame, sending)
        sent: dict[int, Samples] = {}
        for link, order in sending.items():
            sent |= self._modulate(ahead, link, order)
        follower.send(ahead, sent | self._tone_block(orders.tones))
        queued = tuple(queues[link].queued() if queues else Queued() for link in sending)
        standing = follower.receive(orders.frame, [order.sender for order in orders.hear])
        # After a stall the host has to catch up, and slots that are out of place take longest to read.
        senders_stalled = bool(standing.hearing) and all(order.sender_stalled for order in orders.hear)
        if senders_stalled or standing.hearing in STALLS or not (ready.role.hears and follower.holds(orders.frame)):
            return Report(standing, False, (), queued)
        frame, layout = orders.frame, ready.layout
        slots = [follower.part(frame, slot * layout.slot_samples, layout.slot_samples) for slot in range(layout.slots)]
        links = zip(ready.role.hears, orders.hear, strict=True)
        readings = {link: self._read(slots, frame, link, order, orders.cue) for link, order in links}
        heard = tuple(self._report(link, own) for link, own in readings.items())
        if not orders.may_range or standing.hearing not in ("", UNSURE):
            return Report(standing, False, heard, queued)
        starts = map(layout.marker_start, range(layout.senders))
        markers = [follower.part(frame, start, layout.marker_samples) for start in starts]
        in_range = ready.ranging.follow(slots, readings[ready.role.hears[0]], markers)
        return Report(standing, not in_range, heard, queued)

    def release(self) -> None:
        self._drop_role()
        self._interface.close()

    def _drop_role(self) -> None:
        if self._prepared and self._prepared.packets:
            self._prepared.packets.close()
        self._prepared = self.follower = None

    def _ready(self) -> _Prepared:
        if not self._prepared:
            raise RadioError(f"radio {self.name!r}: is not prepared to stream")
        return self._prepared

    def _check_fits(self, orders: tuple[SendOrder, ...]) -> None:
        role = self._ready().role
        if len(orders) != len(role.sends) or any(len(order.shares) != role.slots for order in orders):
            raise RadioError(f"radio {self.name!r}: the order does not fit its role")
        used = [slot for order in orders for slot, share in enumerate(order.shares) if share]
        if len(used) != len(set(used)):
            raise RadioError(f"radio {self.name!r}: was ordered to send on two links in one slot")

    def _modulate(self, frame: int, link: int, order: SendOrder) -> dict[int, Samples]:
        ready, slots = self._ready(), {}
        for slot, (share, rung) in enumerate(zip(order.shares, order.rungs, strict=True)):
            if not share:
                continue
            counter = frame * ready.role.slots + slot
            if rung == NO_DATA or not ready.packets:
                samples = ready.codec.modulate(link, counter, None)
            else:
                payload = ready.packets.queues[link].fill(counter, ready.codec.payload_bytes(rung))
                samples = ready.codec.modulate(link, counter, rung, payload)
            slots[slot] = samples if share == 1 else samples * math.sqrt(share)
        return slots

    def _read(self, slots: list[Samples], frame: int, link: int, order: HearOrder, cue: Cue) -> list[SlotReading]:
        assert self.follower
        codec, role, offset = self._ready().codec, self._ready().role, self.follower.clock.carrier_offset
        leak_offset = offset - cue.offset_of(order.sender)
        other_leaks = tuple(
            offset - theirs
            for radio, theirs in enumerate(cue.offsets)
            if theirs is not None and radio not in (order.sender, role.number)
        )
        # Offsets of another era mean nothing, and could pass any clock error that the modem accepts.
        clock_error = leak_offset * role.band.sample_rate_hz / role.band.frequency_hz
        alignment = Alignment(offset, min(max(clock_error, -_WORST_CLOCK), _WORST_CLOCK), leak_offset, other_leaks)
        jobs = [
            SlotJob(samples, sending, link, frame * role.slots + slot, None if rung == NO_DATA else rung, alignment)
            for slot, (samples, sending, rung) in enumerate(zip(slots, order.sending, order.rungs, strict=True))
        ]
        return self._read_slots(codec, jobs)

    def _report(self, link: int, readings: list[SlotReading]) -> LinkReport:
        ready = self._ready()
        levels = np.array(list(map(attrgetter(*LEVELS), readings)))
        payloads = [reading.payload for reading in readings]
        return LinkReport(
            (levels * ready.receiver.full_scale_mw).astype("<f4").tobytes(),
            tuple(reading.clipped for reading in readings),
            tuple(reading.bound for reading in readings),
            tuple(payload is not None for payload in payloads),
            *(ready.packets.hand_out(link, payloads) if ready.packets else (0, 0)),
        )
