"""Price tones in streamed timing: they are ordered with a frame, and heard when it ends."""

from collections.abc import Sequence

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.station.streamed.orders import Report
from slotpack.station.tones import ToneOrder, ToneReport
from slotpack.testbed.air.tone_plan import TonePlan


class StreamedTones:
    def __init__(self, plan: TonePlan) -> None:
        self.noise_mw = np.empty(0)  # of each link's receiver, once the air has measured it
        self._plan = plan
        self._shares: Floats | None = None
        self._heard: dict[int, ToneReport] = {}

    def exchange(self, tone: Floats) -> Floats:
        self._shares = self._plan.shares(tone, self.noise_mw)
        heard, self._heard = self._heard, {}
        return np.asarray(self._plan.prices(heard, self.noise_mw))

    def order(self, radio: int) -> ToneOrder:
        return self._plan.order(radio, self._shares)

    def take(self, reports: Sequence[Report]) -> None:
        self._heard |= {radio: report.tones for radio, report in enumerate(reports) if report.tones}
