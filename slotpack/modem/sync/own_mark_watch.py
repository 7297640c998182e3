"""The offset between a radio's own two streams, from hearing what it sends."""

from collections import deque
from typing import NamedTuple

from slotpack.modem.sync.marks import FRAME_NUMBERS, REACH_SAMPLES, Beacon, Marker
from slotpack.modem.sync.tapes import RxTape


class SentMark(NamedTuple):
    frame: int
    start: int  # on the transmit tape
    whole: bool  # its frame went out as ordered


class OwnMarkWatch:
    def __init__(self, mark: Marker | Beacon, rx: RxTape) -> None:
        self.mark = mark
        self.loop: float | None = None  # a sample's place on the receive tape, less its place on the transmit tape
        self.last_loop: float | None = None  # kept while `loop` is lost
        self.unheard: deque[SentMark] = deque(maxlen=FRAME_NUMBERS - 1)
        self._rx = rx
        self._search_from = 0

    def check(self, frame: int) -> SentMark | None:
        """Listen for every mark that is due. Returns that frame's if it came back; a missing one loses `loop`."""
        own, count = None, self.mark.size + 2 * REACH_SAMPLES
        while self.loop is not None and self.unheard:
            sent = self.unheard[0]
            first = round(sent.start + self.loop) - REACH_SAMPLES
            if first + count > self._rx.end or (sent.whole and sent.frame > frame):
                break
            if first < self._rx.start:
                self.unheard.popleft()
            elif seen := self.mark.check(self._rx.window(first, count), sent.frame, 0.0):
                self.loop = self.last_loop = first + seen.start - self.unheard.popleft().start
                self._search_from = first + count
                own = sent if sent.frame == frame else own
            else:
                self.loop = None
        return own

    def search(self) -> float:
        """Returns by how many samples later than before the radio now hears itself; zero if that is not known."""
        first = max(self._search_from, self._rx.start)
        self._search_from = self._rx.end - 2 * self.mark.size
        seen = self.mark.search(self._rx.window(first, self._rx.end - first))
        sent = seen and next((sent for sent in self.unheard if sent.frame % FRAME_NUMBERS == seen.number), None)
        if not (seen and sent):
            return 0.0
        while self.unheard.popleft() is not sent:
            pass
        before, self.loop = self.last_loop, first + seen.start - sent.start
        self.last_loop = self.loop
        return 0.0 if before is None else self.loop - before
