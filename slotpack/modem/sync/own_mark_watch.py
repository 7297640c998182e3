"""The offset between a radio's own two streams, from hearing what it sends."""

from collections import deque
from typing import NamedTuple

from slotpack.modem.sync.marks import FRAME_NUMBERS, REACH_SAMPLES, Beacon, Marker
from slotpack.modem.sync.tapes import RxTape

_SMOOTHING = 0.5


class SentMark(NamedTuple):
    mark: Marker | Beacon
    frame: int
    start: int  # on the transmit tape
    offset: int | None  # its place in the frame; None for a stray
    whole: bool  # its frame went out as ordered


class OwnMarkWatch:
    def __init__(self, rx: RxTape) -> None:
        self.loop: float | None = None  # a sample's place on the receive tape, less its place on the transmit tape
        self.coming: deque[SentMark] = deque(maxlen=FRAME_NUMBERS - 1)
        self.missed: deque[SentMark] = deque(maxlen=FRAME_NUMBERS // 2 - 1)  # since the last that was heard
        self._rx = rx
        self._search_from = 0

    def check(self, frame: int) -> SentMark | None:
        """Listen for every mark that is due by the end of that frame. Returns the last, if it came back in place."""
        heard = None
        while self.loop is not None and self.coming:
            sent = self.coming[0]
            first, count = round(sent.start + self.loop) - REACH_SAMPLES, sent.mark.size + 2 * REACH_SAMPLES
            if first + count > self._rx.end or (sent.whole and sent.frame > frame):
                break
            self.coming.popleft()
            if first < self._rx.start:
                continue
            if seen := sent.mark.check(self._rx.window(first, count), sent.frame, 0.0):
                self.loop += _SMOOTHING * (first + seen.start - sent.start - self.loop)
                self.missed.clear()
                heard, self._search_from = sent, first + count
            else:
                self.missed.append(sent)
                heard = None
        return heard

    def search(self) -> tuple[SentMark, float] | None:
        """Sets `loop` afresh. Returns the mark that was found, and by how many samples `loop` has grown."""
        first, unheard = max(self._search_from, self._rx.start), [*self.missed, *self.coming]
        samples = self._rx.window(first, self._rx.end - first)
        for mark in dict.fromkeys(sent.mark for sent in reversed(unheard)):
            self._search_from = self._rx.end - 2 * mark.size
            if not (seen := mark.search(samples)):
                continue
            for sent in reversed(unheard):
                if sent.mark is mark and sent.frame % FRAME_NUMBERS == seen.number:
                    before, self.loop = self.loop or 0.0, first + seen.start - sent.start
                    self.forget()
                    self.coming.extend(later for later in unheard if later.frame > sent.frame)
                    return sent, self.loop - before
        return None

    def forget(self) -> None:
        self.coming.clear()
        self.missed.clear()
