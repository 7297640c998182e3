"""A streaming station on a radio of this host."""

import math
import time
from dataclasses import dataclass

import numpy as np

from slotpack.calibration.receiver import Receiver
from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.slots import PEAK, Alignment, SlotCodec, warm_up
from slotpack.modem.sync.follower import Duty, FrameFollower
from slotpack.modem.sync.layout import MAX_FRAME_SAMPLES, FrameLayout
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import RadioError, Samples
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import StreamingRadio
from slotpack.station.streamed.orders import (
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

_LEVEL_DBFS = -20 * math.log10(PEAK) - 0.1
# Moving samples and keeping sync, over and above the modem.
_STREAMING_OVERHEAD = 1.5


def highest_streamed_power_dbm(profile: Profile, frequency_hz: float) -> float:
    return profile.tx_full_scale_dbm(frequency_hz) + _LEVEL_DBFS


@dataclass
class _Prepared:
    role: StreamedRole
    layout: FrameLayout
    codec: SlotCodec
    receiver: Receiver
    tx_gain_db: float
    amplitude: float  # of the samples at Pmax
    packets: PacketEnds | None


class LocalStreamedStation:
    def __init__(self, radio: StreamingRadio) -> None:
        self.name = radio.name
        self.follower: FrameFollower | None = None
        self._radio = radio
        self._prepared: _Prepared | None = None

    def prepare_stream(self, role: StreamedRole) -> float:
        self.release()
        layout = FrameLayout(role.slots, role.slot_samples, role.lead_frames)
        if layout.frame_samples > MAX_FRAME_SAMPLES:
            raise RadioError(f"radio {self.name!r}: a frame holds at most {MAX_FRAME_SAMPLES} samples")
        band, profile = role.band, self._radio.profile
        warm_up(profile)
        codec = SlotCodec(role.slot_samples, band.half_width, profile)
        self._radio.configure(band.frequency_hz, band.sample_rate_hz)
        # Leakage follows the attenuator alone, so the samples are driven as hard as their peaks allow.
        wanted_db = role.max_power_dbm - highest_streamed_power_dbm(profile, band.frequency_hz)
        tx_gain_db = profile.tx_step_at_or_above(wanted_db)
        amplitude = math.sqrt(from_db(_LEVEL_DBFS + wanted_db - tx_gain_db))
        for rung in range(len(LADDER)) if role.packets else ():  # its tables are built on first use
            codec.demodulate(codec.modulate(0, 0, rung) * 0.1, 0, 0, rung, Alignment(0.0, 0.0, 0.0))
        packets = PacketEnds(self.name, role, role.packets) if role.packets else None
        receiver = Receiver(self._radio, band.frequency_hz)
        self._prepared = _Prepared(role, layout, codec, receiver, tx_gain_db, amplitude, packets)
        return _core_share(codec, role)

    def shout(self) -> None:
        ready = self._ready()
        slot = ready.codec.modulate(ready.role.number, 0, None)
        self._radio.transmit_cyclic(slot[: slot.size // 2 * 2] * ready.amplitude)
        self._radio.set_tx_gain_db(ready.tx_gain_db)

    def range_receiver(self) -> None:
        self._ready().receiver.choose_gain()

    def hush(self) -> None:
        self.follower = None
        self._radio.stop_streams()

    def start_stream(self, reference: bool) -> None:
        ready = self._ready()
        role, layout = ready.role, ready.layout
        duty = Duty(role.number, role.sends is not None, reference)
        self.follower = FrameFollower(self._radio, layout, role.band, duty, ready.amplitude)
        if duty.sends or reference:
            self._radio.set_tx_gain_db(ready.tx_gain_db)
        self._radio.start_streams(layout.block_samples, layout.kernel_blocks, layout.kernel_blocks)
        for frame in range(layout.lead_frames):
            self.follower.send(frame, {})

    def exchange(self, orders: Orders) -> Report:
        ready, follower = self._ready(), self.follower
        if not follower:
            raise RadioError(f"radio {self.name!r}: is not streaming")
        ahead = orders.frame + ready.layout.lead_frames
        if ready.packets and orders.send:
            ready.packets.take_in(orders.send)
        follower.send(ahead, self._modulate(ahead, orders.send) if orders.send else {})
        queued = ready.packets.queued() if ready.packets else Queued()
        invalid = follower.receive(orders.frame)
        links = [] if invalid else zip(ready.role.hears, orders.hear, strict=True)
        heard = tuple(self._hear(follower, orders.frame, link, order) for link, order in links)
        return Report(invalid, follower.carrier_offset, follower.hears_beacon, follower.hears_itself, heard, queued)

    def release(self) -> None:
        if self._prepared and self._prepared.packets:
            self._prepared.packets.close()
        self._prepared = self.follower = None

    def _ready(self) -> _Prepared:
        if not self._prepared:
            raise RadioError(f"radio {self.name!r}: is not prepared to stream")
        return self._prepared

    def _modulate(self, frame: int, order: SendOrder) -> dict[int, Samples]:
        ready, slots = self._ready(), {}
        if ready.role.sends is None or len(order.shares) != ready.role.slots:
            raise RadioError(f"radio {self.name!r}: the order does not fit its role")
        for slot, (share, rung) in enumerate(zip(order.shares, order.rungs, strict=True)):
            if not share:
                continue
            counter = frame * ready.role.slots + slot
            if rung == NO_DATA or not ready.packets:
                samples = ready.codec.modulate(ready.role.sends, counter, None)
            else:
                payload = ready.packets.fill(counter, ready.codec.payload_bytes(rung))
                samples = ready.codec.modulate(ready.role.sends, counter, rung, payload)
            slots[slot] = samples * math.sqrt(share)
        return slots

    def _hear(self, follower: FrameFollower, frame: int, link: int, order: HearOrder) -> LinkReport:
        ready = self._ready()
        role = ready.role
        sender_offset = follower.carrier_offset - order.sender_offset
        clock_error = sender_offset * role.band.sample_rate_hz / role.band.frequency_hz
        alignment = Alignment(follower.carrier_offset, clock_error, sender_offset)
        readings = [
            ready.codec.demodulate(
                follower.slot(frame, slot),
                link,
                frame * role.slots + slot,
                None if rung == NO_DATA else rung,
                alignment,
            )
            if sending
            else ready.codec.listen(follower.slot(frame, slot), alignment)
            for slot, sending, rung in zip(range(role.slots), order.sending, order.rungs, strict=True)
        ]
        levels = np.array([(r.signal, r.signal_error, r.interference, r.interference_error) for r in readings])
        levels_mw = (levels * ready.receiver.full_scale_mw).astype("<f4").tobytes()
        payloads = [reading.payload for reading in readings]
        delivered = ready.packets.hand_out(link, payloads) if ready.packets else (0, 0)
        decoded = tuple(payload is not None for payload in payloads)
        return LinkReport(levels_mw, tuple(reading.clipped for reading in readings), decoded, *delivered)


def _core_share(codec: SlotCodec, role: StreamedRole) -> float:
    """Timed on the costliest slot, in processor time so that other work on the host does not count."""
    rung = len(LADDER) - 1 if role.packets else None
    send_s = hear_s = math.inf
    for counter in range(3):
        start_s = time.thread_time()
        samples = codec.modulate(0, counter, rung) * 0.1
        middle_s = time.thread_time()
        codec.demodulate(samples, 0, counter, rung, Alignment(0.0, 0.0, 0.0))
        send_s, hear_s = min(send_s, middle_s - start_s), min(hear_s, time.thread_time() - middle_s)
    slot_s = (0 if role.sends is None else send_s) + hear_s * len(role.hears)
    return _STREAMING_OVERHEAD * slot_s * role.band.sample_rate_hz / role.slot_samples
