"""What both stations share of price tones: their messages, and turning a block of samples into prices."""

from collections import deque
from statistics import median
from typing import Annotated

import numpy as np
from msgspec import Meta

from slotpack.calibration.estimator import is_clipped
from slotpack.calibration.receiver import Receiver
from slotpack.modem.price_tones import MAX_BLOCK_SAMPLES, ToneCodec, tone_codec
from slotpack.radio.band import Band
from slotpack.radio.interface import RadioError, Samples
from slotpack.station.messages import HeardLinks, Message, Share

_MAX_TONES = 4096
_REMEMBERED_FLOORS = 15
_BURST_OVER_FLOOR = 4.0


class ToneOrder(Message, frozen=True):
    """One radio's part in one block of tones."""

    links: Annotated[int, Meta(ge=1, le=_MAX_TONES)]  # in the network
    slots: Annotated[int, Meta(ge=1, le=_MAX_TONES)]
    samples: Annotated[int, Meta(ge=64, le=MAX_BLOCK_SAMPLES)]
    speaks_for: HeardLinks = ()  # the links that it receives
    shares: Annotated[tuple[Share, ...], Meta(max_length=_MAX_TONES)] = ()  # for each of those, one for each slot
    listens_for: HeardLinks = ()  # the links that it sends


class ToneReport(Message, frozen=True):
    levels_mw: bytes = b""  # float32 (listens_for, slots): the sum of the other links' tones. Empty if it was spoilt
    drift: float = 0.0  # as in `Lines`
    sounding_offset: float | None = None


def codec_for(order: ToneOrder, band: Band, radio: str) -> ToneCodec:
    named = (*order.speaks_for, *order.listens_for)
    if len(order.shares) != len(order.speaks_for) * order.slots or max(named, default=0) >= order.links:
        raise RadioError(f"radio {radio!r}: the tones do not fit their links and slots")
    try:
        return tone_codec(band, order.links, order.slots, order.samples)
    except ValueError as error:
        raise RadioError(f"radio {radio!r}: {error}") from error


class ToneListener:
    """A block that clipped, or whose noise shows a foreign burst, gives no prices."""

    def __init__(self) -> None:
        self._floors_mw: deque[float] = deque(maxlen=_REMEMBERED_FLOORS)

    def report(
        self, order: ToneOrder, codec: ToneCodec, samples: Samples, receiver: Receiver, offset: float, steady: bool
    ) -> ToneReport:
        lines = codec.read(samples, offset, steady)
        self._floors_mw.append(lines.floor * receiver.full_scale_mw)
        if is_clipped(samples, receiver.profile) or self._floors_mw[-1] > _BURST_OVER_FLOOR * median(self._floors_mw):
            return ToneReport()
        others = np.array([np.delete(lines.levels, link, axis=0).sum(axis=0) for link in order.listens_for])
        return ToneReport((others * receiver.full_scale_mw).astype("<f4").tobytes(), lines.drift)
