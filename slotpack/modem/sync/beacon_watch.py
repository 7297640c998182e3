"""Where the reference's frame lies in a radio's receive stream."""

from typing import NamedTuple

from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import FRAME_NUMBERS, REACH_SAMPLES, Beacon
from slotpack.modem.sync.tapes import RxTape

_CARRIER_SMOOTHING = 0.3


class _Fix(NamedTuple):
    frame: int
    start: float  # of its beacon, on the receive tape


class BeaconWatch:
    def __init__(self, beacon: Beacon, rx: RxTape, layout: FrameLayout, rate_over_carrier: float) -> None:
        self.carrier_offset = 0.0  # the reference's carrier less this radio's, in cycles a sample
        self.ever_heard = False
        self._beacon, self._rx, self._layout, self._rate_over_carrier = beacon, rx, layout, rate_over_carrier
        self._fix: _Fix | None = None
        self._confirmations = 0
        self._search_from = 0

    @property
    def latest_frame(self) -> int | None:
        """Of the last beacon heard. None while the frame is lost."""
        return self._fix.frame if self._fix else None

    def position(self, frame: int, offset: int) -> float | None:
        if not self._fix:
            return None
        ahead = (frame - self._fix.frame) * self._layout.frame_samples + offset - self._layout.beacon_start
        # One oscillator makes the carrier and the sample clock, so the carrier offset gives the clock's drift.
        return self._fix.start + ahead / (1 + self.carrier_offset * self._rate_over_carrier)

    def check(self, frame: int) -> bool:
        """Whether that frame's beacon is where the earlier ones put it."""
        expected = self.position(frame, self._layout.beacon_start)
        if expected is None:
            return False
        first, count = round(expected) - REACH_SAMPLES, self._beacon.size + 2 * REACH_SAMPLES
        if not self._rx.holds(first - self._layout.beacon_start, self._layout.beacon_start + count):
            return False
        if not (seen := self._beacon.check(self._rx.window(first, count), frame, self.carrier_offset)):
            return False
        self.carrier_offset += _CARRIER_SMOOTHING * (seen.carrier_offset - self.carrier_offset)
        self._fix, self._search_from = _Fix(frame, first + seen.start), first + count
        self._confirmations += 1
        return True

    def may_coast(self, frame: int) -> bool:
        """After an underflow anywhere, the beacon can be late or hidden until that radio's queue has played.

        The reference then returns to its old timing, so a well-confirmed fix is better than a new one.
        """
        if not self._fix or self._confirmations < self._layout.lead_frames + 2:
            return False
        return frame - self._fix.frame <= self._layout.queued_frames + 1

    def search(self, frame: int, coasting: bool) -> None:
        """While `coasting`, the fix stays unless the beacon is so late that the reference will not make up for it."""
        first, found = max(self._search_from, self._rx.start), None
        self._search_from = self._rx.end - 2 * self._beacon.size
        if seen := self._beacon.search(self._rx.window(first, self._rx.end - first)):
            latest = frame + self._layout.lead_frames  # no later beacon has been ordered yet
            found = _Fix(latest - (latest - seen.number) % FRAME_NUMBERS, first + seen.start)
        if coasting:
            expected = found and self.position(found.frame, self._layout.beacon_start)
            if not (found and expected) or -REACH_SAMPLES <= found.start - expected <= self._layout.max_skip_samples:
                return
        self._fix, self._confirmations = found, 0
        if seen:
            self.carrier_offset, self.ever_heard = seen.carrier_offset, True
