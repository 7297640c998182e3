"""One radio's part in the common frame: keeps its clock, and says whether each frame kept to it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from slotpack.modem.sync.causes import CAUSES, LOST_BEACON, MAX_UNSURE_FRAMES, NOT_IN_SYNC, OVERFLOW, UNDERFLOW, UNSURE
from slotpack.modem.sync.clock import FrameClock
from slotpack.modem.sync.cues import Cue, Standing
from slotpack.modem.sync.frame_sender import FrameSender, Voice
from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import IN_PLACE_SAMPLES
from slotpack.modem.sync.neighbour_watch import Found, NeighbourWatch
from slotpack.modem.sync.own_mark_watch import OwnMarkWatch, SentMark
from slotpack.modem.sync.tapes import RxTape
from slotpack.radio.band import Band
from slotpack.radio.interface import Samples
from slotpack.radio.streaming import StreamingRadio

# Slots that an underflow has delayed play up to this many frames after their own.
_LATE_FRAMES = 3


class Duty(NamedTuple):
    number: int
    reference: bool  # at the start
    amplitude: float  # of the samples at Pmax
    tx_gain_db: float


class _Verdicts:
    """For one of the two streams. A frame is vouched for by a mark in place after it, with no fault in between."""

    def __init__(self, unexplained: str) -> None:
        self.fault = NOT_IN_SYNC  # stays until a frame is vouched for
        self.trusted_from: float = 0
        self.unvouched_frames = 0
        self._unexplained = unexplained

    def blame(self, cause: str, through_frame: float = -1) -> None:
        self.fault = min(self.fault or cause, cause, key=CAUSES.index)
        self.trusted_from = max(self.trusted_from, through_frame + 1)

    def judge(self, frame: int, mark_in_place: bool) -> str:
        self.unvouched_frames = 0 if mark_in_place else self.unvouched_frames + 1
        if mark_in_place and frame >= self.trusted_from:
            self.fault = ""
            return ""
        if self.unvouched_frames > MAX_UNSURE_FRAMES:
            self.blame(self._unexplained)
        return self.fault or UNSURE


class FrameFollower:
    """After `start`, call `take_cue(k)`, `send(k + lead_frames)` and `receive(k)`, for k = 0, 1, 2 and so on.

    A fault moves only this radio: it finds its place again from its own marks, or from its source's beacon.
    """

    def __init__(self, radio: StreamingRadio, layout: FrameLayout, band: Band, duty: Duty) -> None:
        self.rx, self.clock = RxTape(radio), FrameClock(layout, band)
        self._radio, self._layout, self._duty = radio, layout, duty
        self._neighbours, self._own = NeighbourWatch(self.rx, self.clock, layout, band), OwnMarkWatch(self.rx)
        marks = self._neighbours.marker_of(duty.number), self._neighbours.beacon_of(duty.number)
        voice = Voice(duty.number, *marks, duty.amplitude, duty.tx_gain_db)
        self.sender = FrameSender(radio, layout, self.clock, self._own, voice)
        self._hearing, self._sending = _Verdicts(LOST_BEACON), _Verdicts(NOT_IN_SYNC)
        self._cue = Cue(leads=duty.reference)
        self._found: dict[int, Found] = {}  # by the last search
        self._hears_itself = self._steady = self._followed = self._moved = self._source_missing = False
        self._clock_jumped = False  # since it last heard itself
        self._discarded_at = -math.inf
        self._own_marks_missed = self._read_to = 0
        self._flags_stale = True

    def start(self) -> None:
        """Start both streams. The first reference's frame lies on its transmit tape, so it can send at once."""
        layout, on_air = self._layout, self._duty.reference or self.sender.has_marker_window
        if self._duty.reference:
            self._own.loop = 0.0
            self.clock.set(0, 0, 0.0)
        self.sender.set_audible(on_air)
        self._radio.start_streams(layout.block_samples, layout.kernel_blocks, layout.kernel_blocks)
        for frame in range(layout.lead_frames if on_air else 0):
            self.sender.send(frame, {}, beacon=self._duty.reference)

    def take_cue(self, frame: int, cue: Cue) -> None:
        self._cue, self._followed, self._moved = cue, False, False
        self.clock.tick(frame, cue.source, 0.0 if cue.source is None else cue.offset_of(cue.source))
        # Only a source that kept its own time is followed to a new place.
        if cue.source is not None and cue.source_steady and cue.source in self._found:
            self._adopt(frame, self._found[cue.source])
        elif cue.leads and not self.clock.is_set:
            self.clock.set(frame, 0, self._read_to)
            self._moved = True
        on_air = cue.on_air or self.sender.has_marker_window
        self.sender.set_audible(on_air)
        if on_air and not self.sender.started:
            for ahead in range(frame, frame + self._layout.lead_frames):
                self.sender.send(ahead, None, beacon=False)

    def send(self, frame: int, slots: Mapping[int, Samples]) -> None:
        """Queue a frame. `slots`, at unit power for Pmax, go out only if the radio is in sync."""
        playing_late = self._sending.fault == UNDERFLOW and self._sending.trusted_from != math.inf
        bearable_misses = 0 if playing_late else MAX_UNSURE_FRAMES
        if not self.sender.started:
            return
        if self._own_marks_missed > max(bearable_misses, _LATE_FRAMES) and self.sender.has_marker_window:
            # Its marker may now fall in a loud neighbour's slot, and would do so in every frame.
            self.sender.send_roaming_marker(frame)
        else:
            self.sender.send(frame, slots if self._own_marks_missed <= bearable_misses else None, self._cue.beacon)

    def receive(self, frame: int, witnesses: Sequence[int]) -> Standing:
        """Read to the end of a frame. The markers of `witnesses` can vouch for it when other marks are hidden."""
        layout, cue = self._layout, self._cue
        self._read_to = round(
            self.clock.position(frame + 1) if self.clock.is_set else self._read_to + layout.frame_samples
        )
        self.rx.read_until(self._read_to, keep_from=self.rx.end - layout.frame_samples - 2 * layout.block_samples)
        own = self._follow_own_marks(frame) if self.sender.started else None
        own_in_place = bool(own and own.frame == frame and self._left_on_time(own))
        source_in_place, others_heard = self._follow_beacons(frame)
        if not self.holds(frame):
            self._hearing.blame(NOT_IN_SYNC if self.clock.is_set else LOST_BEACON, frame)
        in_place = self.holds(frame) and (
            source_in_place
            or own_in_place
            or any(self._neighbours.check_marker(radio, frame, cue.offset_of(radio)) for radio in witnesses)
        )
        if not in_place and not self.sender.has_marker_window:
            self._read_flags()
        hearing = self._hearing.judge(frame, in_place)
        sending = self._judge_sending(frame, own if own_in_place else None)
        if self._flags_stale and not (hearing or sending):
            self._radio.stream_faults()
            self._flags_stale = False
        muted = self.sender.discarding and frame > self._discarded_at + 1
        astray = sending not in ("", UNSURE, OVERFLOW) and not muted
        return Standing(
            hearing,
            sending,
            astray and self.sender.last_slots_frame >= frame - _LATE_FRAMES,
            self._steady,
            self._followed,
            self._moved,
            others_heard,
            self._hears_itself,
            self.clock.carrier_offset,
        )

    def holds(self, frame: int) -> bool:
        """Whether `part` may be asked for that frame."""
        start, end = self.clock.position(frame), self.clock.position(frame, self._layout.frame_samples - 4)
        return self.clock.is_set and self.rx.holds(round(start), round(end - start))

    def part(self, frame: int, offset: int, count: int) -> Samples:
        return self.rx.window(round(self.clock.position(frame, offset)), count)

    def _adopt(self, frame: int, found: Found) -> None:
        late_samples = found.position - self.clock.position(found.frame, self._layout.beacon_start)
        if not self.clock.is_set or abs(late_samples) > IN_PLACE_SAMPLES:
            self._hearing.blame(LOST_BEACON, max(frame, found.frame) if self.clock.is_set else found.frame)
            if self.clock.is_set and self._hears_itself:
                self._clock_jumped = True
                self._discard_queue(frame, LOST_BEACON)
        self.clock.set(found.frame, self._layout.beacon_start, found.position, found.seen)
        self._followed, self._source_missing = True, False

    def _follow_beacons(self, frame: int) -> tuple[bool, tuple[tuple[int, float], ...]]:
        """Whether the source's beacon was in place, and the scores of the others that were heard."""
        cue, watch, heard = self._cue, self._neighbours, {}
        for radio in cue.expected if self.clock.is_set else ():
            if found := watch.check_beacon(radio, frame, cue.offset_of(radio)):
                heard[radio] = found
        source = None if cue.source is None else heard.pop(cue.source, None)
        if source:
            self.clock.correct(source.position - self.clock.position(frame, self._layout.beacon_start), source.seen)
            self._followed = True
        if cue.source in cue.expected or not self.clock.is_set:
            self._source_missing = not source
        wanted = {*cue.wanted, *([cue.source] if self._source_missing and cue.source is not None else [])}
        self._found = watch.search(sorted(wanted), frame) if wanted else {}
        if source and not wanted:
            watch.skip_to(round(source.position) + 1)
        others = (heard | self._found).items()
        return bool(source), tuple((radio, found.seen.score) for radio, found in others if radio != cue.source)

    def _left_on_time(self, sent: SentMark) -> bool:
        if sent.offset is None or self._own.loop is None or not self.clock.is_set:
            return False
        return abs(sent.start + self._own.loop - self.clock.position(sent.frame, sent.offset)) <= IN_PLACE_SAMPLES

    def _follow_own_marks(self, frame: int) -> SentMark | None:
        """The latest mark that came back, unless a later one is missing."""
        was_muted = self.sender.discarding
        if self._own.loop is not None:
            self.sender.note_played(self.rx.end - self._own.loop)
        heard = self._own.check(frame)
        if was_muted:  # marks that are missing were muted too
            self._own.missed.clear()
        if self._own.missed or not (heard or self._hears_itself):
            self._read_flags()
            self._steady = False
            self._own_marks_missed += 1
            if found := self._own.search():
                heard = self._find_place(frame, *found)
        if heard:
            self._hears_itself, self._clock_jumped, self._own_marks_missed = True, False, 0
            self._steady = self._left_on_time(heard) and not self.sender.discarding
            if self._sending.trusted_from == math.inf:  # it is audible again, from some time before this mark
                self._sending.trusted_from = heard.frame + 1
        return heard

    def _find_place(self, frame: int, sent: SentMark, later_samples: float) -> SentMark:
        """The radio hears itself later than it did after an underflow, and earlier after an overflow."""
        if not self._hears_itself:
            if self._duty.reference:
                self.clock.shift(later_samples)
        elif later_samples < -IN_PLACE_SAMPLES:
            self._hearing.blame(OVERFLOW, sent.frame)
            self._sending.blame(OVERFLOW, sent.frame)
            if not self._clock_jumped:
                self.clock.shift(later_samples)
        elif later_samples > IN_PLACE_SAMPLES:
            if later_samples <= self._layout.max_skip_samples and self._hearing.fault != OVERFLOW:
                self._discard_queue(frame, UNDERFLOW)
                return sent
            # A stall this long has probably hit every radio, so the frame moves to where the reference now sends it.
            self._hearing.blame(UNDERFLOW, max(frame, sent.frame))
            self._sending.blame(UNDERFLOW, max(frame, sent.frame))
            self.clock.shift(later_samples)
            self.clock.is_set = self._moved = self._cue.leads
            if not self._cue.leads:  # the others' streams resumed at about the same time
                self._read_to = self.rx.end + self._layout.frame_samples // 2
                self.rx.read_until(self._read_to, keep_from=self.rx.start)
        return sent

    def _discard_queue(self, frame: int, cause: str) -> None:
        self.sender.discard_queue()
        self._sending.blame(cause)
        self._discarded_at, self._steady = frame, False

    def _judge_sending(self, frame: int, own: SentMark | None) -> str:
        if not self.sender.has_marker_window:
            return ""
        if self.sender.discarding or frame <= self._discarded_at + 1:
            self._sending.trusted_from = math.inf
        sent = own or next((sent for sent in self._own.missed if sent.frame == frame), None)
        if not (sent and sent.whole and self._left_on_time(sent)):
            self._sending.blame(NOT_IN_SYNC, frame)
        return self._sending.judge(frame, own is not None)

    def _read_flags(self) -> None:
        """They cost a round trip and can miss a fault, so they only name the cause when a mark is missing."""
        faults, self._flags_stale = self._radio.stream_faults(), True
        if faults.overflowed:
            self._hearing.blame(OVERFLOW)
            self._sending.blame(OVERFLOW)
        if faults.underflowed:
            self._sending.blame(UNDERFLOW)
