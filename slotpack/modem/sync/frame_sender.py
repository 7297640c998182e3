"""Puts a radio's slots and marks on its transmit tape, and keeps what is mistimed off the air."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from slotpack.modem.sync.clock import FrameClock
from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import Beacon, Marker, rotation
from slotpack.modem.sync.own_mark_watch import OwnMarkWatch, SentMark
from slotpack.modem.sync.tapes import TxTape
from slotpack.radio.interface import Samples
from slotpack.radio.streaming import StreamingRadio

_GOLDEN_RATIO = 0.6180339887


class Voice(NamedTuple):
    number: int
    marker: Marker
    beacon: Beacon
    amplitude: float  # of the samples at Pmax
    tx_gain_db: float


class FrameSender:
    def __init__(
        self, radio: StreamingRadio, layout: FrameLayout, clock: FrameClock, own: OwnMarkWatch, voice: Voice
    ) -> None:
        self.has_marker_window = voice.number < layout.senders
        self.started = False
        self.last_slots_frame = -math.inf
        self.tape = TxTape(radio, layout.block_samples)
        self._radio, self._layout, self._clock, self._own, self._voice = radio, layout, clock, own, voice
        self._planned_until = self._slots_until = 0
        self._mistimed_until: int | None = None
        self._audible = False

    @property
    def discarding(self) -> bool:
        return self._mistimed_until is not None

    def set_audible(self, wanted: bool) -> None:
        if (audible := wanted and not self.discarding) != self._audible:
            # The attenuator alone, since a transmitter that was powered down takes time to wake.
            self._radio.set_tx_gain_db(self._voice.tx_gain_db if audible else self._radio.profile.min_tx_gain_db)
            self._audible = audible

    def discard_queue(self) -> None:
        """What is queued cannot be taken back, so the radio is muted until its slots have played."""
        if self.started:
            self._mistimed_until = self._slots_until
            self._own.forget()
            self.set_audible(False)

    def note_played(self, position: float) -> None:
        if self._mistimed_until is not None and position >= self._mistimed_until:
            self._mistimed_until = None

    def send(self, frame: int, slots: Mapping[int, Samples] | None, beacon: bool) -> None:
        """Queue a frame. `slots` have unit power for Pmax; None sends the marks alone, and the frame is not whole.

        The price tones are one more slot, after the last.
        """
        layout, loop, self.started = self._layout, self._own.loop, True
        if loop is None or not self._clock.is_set:
            self._planned_until = max(self._planned_until, self.tape.sent) + layout.frame_samples
            if loop is None:
                self._send_stray_marker(frame, layout.slots * layout.slot_samples // 2)
        else:
            start, end = self._clock.position(frame) - loop, self._clock.position(frame + 1) - loop
            whole = slots is not None and start >= self.tape.quiet_from - 1 and self._place_slots(frame, loop, slots)
            if beacon:
                self._place_mark(self._voice.beacon, frame, loop, layout.beacon_start, whole)
            if self.has_marker_window:
                self._place_mark(self._voice.marker, frame, loop, layout.marker_start(self._voice.number), whole)
            self._planned_until = round(end)
        self.tape.send_until(self._planned_until)

    def send_roaming_marker(self, frame: int) -> None:
        """In place of a frame, for a radio that has stopped hearing itself."""
        if self._own.loop is None or not self._clock.is_set:
            self.send(frame, None, beacon=False)
            return
        self._planned_until = round(self._clock.position(frame + 1) - self._own.loop)
        self._send_stray_marker(frame, self._layout.frame_samples - self._voice.marker.size)
        self.tape.send_until(self._planned_until)

    def _place_slots(self, frame: int, loop: float, slots: Mapping[int, Samples]) -> bool:
        if not slots:
            return True
        self.last_slots_frame, slot_samples = frame, self._layout.slot_samples
        # The first and last samples are guard, so leaving them out lets slots abut on a slower clock.
        shift = (
            rotation(self._clock.carrier_offset, max(piece.size for piece in slots.values())) * self._voice.amplitude
        )
        starts = {slot: round(self._clock.position(frame, slot * slot_samples) - loop) for slot in sorted(slots)}
        self._slots_until = max(self._slots_until, *(start + slots[slot].size for slot, start in starts.items()))
        pieces = ((start, slots[slot] * shift[: slots[slot].size]) for slot, start in starts.items())
        return all(self.tape.place(start + 1, piece[1:-1]) for start, piece in pieces)

    def _place_mark(self, mark: Marker | Beacon, frame: int, loop: float, offset: int, whole: bool) -> None:
        start = round(self._clock.position(frame, offset) - loop)
        listened_for = mark is self._voice.marker or not self.has_marker_window
        if self.tape.place(start, mark.waveform(frame) * self._voice.amplitude) and listened_for:
            self._own.coming.append(SentMark(mark, frame, start, offset, whole))

    def _send_stray_marker(self, frame: int, room_samples: int) -> None:
        """All that a radio sends until it has heard itself. It moves about, so that it cannot keep hiding a mark."""
        marker = self._voice.marker
        hop = int(room_samples * ((frame + 7 * self._voice.number) * _GOLDEN_RATIO % 1))
        start = self._planned_until - self._layout.frame_samples + hop
        if self.tape.place(start, marker.waveform(frame) * self._voice.amplitude):
            self._own.coming.append(SentMark(marker, frame, start, None, False))
