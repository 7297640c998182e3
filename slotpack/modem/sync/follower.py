"""One radio's part in the common frame: sends at its times, and says whether each frame kept to them."""

from collections.abc import Mapping
from typing import NamedTuple

from slotpack.modem.sync.beacon_watch import BeaconWatch
from slotpack.modem.sync.causes import CAUSES, LOST_BEACON, NOT_IN_SYNC, OVERFLOW, UNDERFLOW
from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import Beacon, Marker, rotation
from slotpack.modem.sync.own_mark_watch import OwnMarkWatch, SentMark
from slotpack.modem.sync.tapes import RxTape, TxTape
from slotpack.radio.band import Band
from slotpack.radio.interface import Samples
from slotpack.radio.streaming import StreamingRadio

_ALIGNED_SAMPLES = 1.5
_GOLDEN_RATIO = 0.6180339887


class Duty(NamedTuple):
    number: int  # differs from radio to radio, and picks the marker
    sends: bool
    reference: bool


class FrameFollower:
    """Call `send(k + lead_frames)` and then `receive(k)`, for k = 0, 1, 2 and so on.

    The reference's frame is fixed on its own transmit tape, and its beacon doubles as its marker.
    """

    def __init__(self, radio: StreamingRadio, layout: FrameLayout, band: Band, duty: Duty, amplitude: float) -> None:
        self._radio, self._layout, self._duty, self._amplitude = radio, layout, duty, amplitude
        self._rx, self._tx = RxTape(radio), TxTape(radio, layout.block_samples)
        beacon = Beacon(band.half_width, band.max_carrier_offset)
        self._beacon = BeaconWatch(beacon, self._rx, layout, band.sample_rate_hz / band.frequency_hz)
        self._own_mark = OwnMarkWatch(beacon if duty.reference else Marker(1 + duty.number, band.half_width), self._rx)
        self._mark_offset = layout.beacon_start if duty.reference else layout.marker_start(duty.number)
        self._skipped_samples = 0  # by the reference, to make up for its underflows
        self._planned_until = 0
        self._cause = NOT_IN_SYNC
        self._flags_stale = True

    @property
    def carrier_offset(self) -> float:
        return self._beacon.carrier_offset

    @property
    def hears_beacon(self) -> bool:
        """At any time so far, like `hears_itself`."""
        return self.hears_itself if self._duty.reference else self._beacon.ever_heard

    @property
    def hears_itself(self) -> bool:
        return self._own_mark.last_loop is not None

    def send(self, frame: int, slots: Mapping[int, Samples]) -> None:
        """Queue a frame. `slots`, at unit power for Pmax, go out only if the radio is in sync."""
        if not (self._duty.sends or self._duty.reference):
            return
        layout = self._layout
        start, end = self._tx_position(frame, 0), self._tx_position(frame + 1, 0)
        if start is None or end is None:
            self._planned_until = max(self._planned_until, self._tx.sent) + layout.frame_samples
            if self._own_mark.loop is None:
                self._send_stray_marker(frame)
        else:
            stretch = (end - start) / layout.frame_samples
            starts = {slot: round(start + slot * layout.slot_samples * stretch) for slot in sorted(slots)}
            whole = start >= self._tx.quiet_from - 1 and self._place_slots(starts, slots)
            self._place_mark(frame, round(start + self._mark_offset * stretch), whole)
            self._planned_until = round(end)
        self._tx.send_until(self._planned_until)

    def receive(self, frame: int) -> str:
        """Read to the end of a frame. Returns why it is invalid, or nothing if `slot` may be asked for it."""
        layout, latest = self._layout, self._beacon.latest_frame
        if latest is not None and latest >= frame:  # it went by in a gap
            return self._cause
        end = self._rx_position(frame + 1, 0)
        self._rx.read_until(
            self._rx.end + layout.frame_samples if end is None else round(end),
            keep_from=self._rx.end - layout.frame_samples - 2 * layout.block_samples,
        )
        tracked = self._duty.reference or self._follow_beacon(frame)
        aligned = not (self._duty.sends or self._duty.reference) or self._follow_own_mark(frame)
        if not (tracked and aligned):
            return self._cause
        if self._flags_stale:
            self._radio.stream_faults()
        self._cause, self._flags_stale = NOT_IN_SYNC, False
        return ""

    def slot(self, frame: int, slot: int) -> Samples:
        start = self._rx_position(frame, slot * self._layout.slot_samples)
        assert start is not None
        return self._rx.window(round(start), self._layout.slot_samples)

    def _tx_position(self, frame: int, offset: int) -> float | None:
        if self._duty.reference:
            return frame * self._layout.frame_samples + offset - self._skipped_samples
        heard_at, loop = self._beacon.position(frame, offset), self._own_mark.loop
        return None if heard_at is None or loop is None else heard_at - loop

    def _rx_position(self, frame: int, offset: int) -> float | None:
        if not self._duty.reference:
            return self._beacon.position(frame, offset)
        sent_at, loop = self._tx_position(frame, offset), self._own_mark.loop
        return None if sent_at is None or loop is None else sent_at + loop

    def _place_slots(self, starts: Mapping[int, int], slots: Mapping[int, Samples]) -> bool:
        if not slots:
            return True
        # The first and last samples are guard, so leaving them out lets slots abut on a slower clock.
        shift = (rotation(self.carrier_offset, self._layout.slot_samples) * self._amplitude)[1:-1]
        return all(self._tx.place(start + 1, slots[slot][1:-1] * shift) for slot, start in starts.items())

    def _place_mark(self, frame: int, start: int, whole: bool) -> None:
        if self._tx.place(start, self._own_mark.mark.waveform(frame) * self._amplitude):
            self._own_mark.unheard.append(SentMark(frame, start, whole))

    def _send_stray_marker(self, frame: int) -> None:
        """All that a radio out of sync ever sends. It moves about, so that it cannot keep hiding the beacon."""
        room = self._layout.slots * self._layout.slot_samples / 2
        hop = int(room * ((frame + 7 * self._duty.number) * _GOLDEN_RATIO % 1))
        self._place_mark(frame, self._planned_until - self._layout.frame_samples + hop, whole=False)

    def _follow_beacon(self, frame: int) -> bool:
        if self._beacon.check(frame):
            return True
        overflowed = self._beacon.latest_frame is not None and self._read_flags(unless_flagged=LOST_BEACON)
        self._beacon.search(frame, coasting=not overflowed and self._beacon.may_coast(frame))
        return False

    def _follow_own_mark(self, frame: int) -> bool:
        """Whether this frame went out whole, and its mark came back at the right place in the frame."""
        had_loop = self._own_mark.loop is not None
        sent = self._own_mark.check(frame)
        if self._own_mark.loop is None:
            if had_loop:
                self._read_flags(unless_flagged=NOT_IN_SYNC)
            later_samples = self._own_mark.search()
            # Old firmware has no underflow flag, but a radio that hears itself later than before has had one.
            if later_samples > _ALIGNED_SAMPLES:
                self._blame(UNDERFLOW)
                self._make_up_for(frame, later_samples)
            return False
        due = self._tx_position(frame, self._mark_offset)
        return bool(sent and sent.whole and due is not None and abs(sent.start - due) <= _ALIGNED_SAMPLES)

    def _make_up_for(self, frame: int, late_samples: float) -> None:
        if late_samples <= self._layout.max_skip_samples:
            self._skipped_samples += round(late_samples)
        elif not self._duty.reference and self._beacon.latest_frame != frame:
            # A stall this long has probably hit the reference too, and moved the frame.
            self._beacon.search(frame, coasting=False)

    def _read_flags(self, unless_flagged: str) -> bool:
        """Whether samples were lost. The flags cost a round trip and stay set, so a missing mark prompts this."""
        faults, self._flags_stale = self._radio.stream_faults(), True
        self._blame(OVERFLOW if faults.overflowed else UNDERFLOW if faults.underflowed else unless_flagged)
        return faults.overflowed

    def _blame(self, cause: str) -> None:
        self._cause = min(self._cause, cause, key=CAUSES.index)
