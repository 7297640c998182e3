"""Other radios' marks in a radio's receive stream."""

from collections.abc import Iterable
from functools import cache, partial
from typing import NamedTuple

from slotpack.modem.sync.clock import FrameClock
from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import BEACON_SAMPLES, FRAME_NUMBERS, REACH_SAMPLES, Beacon, Marker, Sighting
from slotpack.modem.sync.tapes import RxTape
from slotpack.radio.band import Band


class Found(NamedTuple):
    frame: int
    position: float  # on the receive tape
    seen: Sighting


class NeighbourWatch:
    def __init__(self, rx: RxTape, clock: FrameClock, layout: FrameLayout, band: Band) -> None:
        half_width = band.half_width
        self.beacon_of = cache(partial(Beacon, half_width=half_width, max_carrier_offset=band.max_carrier_offset))
        self.marker_of = cache(partial(Marker, half_width=half_width, size=layout.marker_samples))
        self._rx, self._clock, self._layout = rx, clock, layout
        self._search_from = 0

    def check_beacon(self, radio: int, frame: int, its_offset: float) -> Found | None:
        """Whether its beacon is where the clock puts it. `its_offset` is that radio's `carrier_offset`."""
        return self._check(self.beacon_of(radio), frame, self._layout.beacon_start, its_offset)

    def check_marker(self, radio: int, frame: int, its_offset: float) -> Found | None:
        return self._check(self.marker_of(radio), frame, self._layout.marker_start(radio), its_offset)

    def search(self, radios: Iterable[int], frame: int) -> dict[int, Found]:
        """Their latest beacons, in the samples that have not been searched yet."""
        beacons = [self.beacon_of(radio) for radio in radios]
        first = max(self._search_from, self._rx.start)
        self._search_from = self._rx.end - 2 * BEACON_SAMPLES
        latest = frame + self._layout.lead_frames  # no later beacon has been ordered yet
        sightings = beacons[0].search_among(beacons, self._rx.window(first, self._rx.end - first))
        found = {
            radio: Found(latest - (latest - seen.number) % FRAME_NUMBERS, first + seen.start, seen)
            for radio, seen in sightings.items()
        }
        return {radio: one for radio, one in found.items() if one.frame >= frame - self._layout.queued_frames}

    def skip_to(self, position: int) -> None:
        self._search_from = max(self._search_from, position)

    def _check(self, mark: Beacon | Marker, frame: int, offset: int, its_offset: float) -> Found | None:
        first, count = round(self._clock.position(frame, offset)) - REACH_SAMPLES, mark.size + 2 * REACH_SAMPLES
        if not self._rx.holds(first, count):
            return None
        seen = mark.check(self._rx.window(first, count), frame, self._clock.carrier_offset - its_offset)
        return seen and Found(frame, first + seen.start, seen)
