"""Price tones without radios: exact sums over the true reverse gains."""

from itertools import count

import numpy as np

from slotpack.mac.ideal import hear_prices, tone_line_frames
from slotpack.mac.rates import Floats
from slotpack.testbed.air.ideal import IdealAir


class IdealTones:
    def __init__(self, air: IdealAir, late_frames: int, shape: tuple[int, int]) -> None:
        self._air, self._frames = air, count()
        self._ordered = np.zeros((tone_line_frames(late_frames), *shape))

    def exchange(self, tone: Floats) -> Floats:
        prices = np.empty(tone.shape)
        hear_prices(self._air.tone_snr(tone.shape[1]), self._ordered, next(self._frames), tone, prices)
        return prices
