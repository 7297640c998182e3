"""Price tones in stepped timing: all receivers send at once, and each transmitter takes one capture."""

import logging
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from slotpack.calibration.reciprocity import fit_differences
from slotpack.mac.rates import Floats
from slotpack.station.stepped import SteppedStation
from slotpack.station.stepped_tones import ToneAction, ToneStep
from slotpack.station.tones import ToneReport
from slotpack.testbed.air.tone_plan import TonePlan
from slotpack.testbed.base.fan_out import ForEach

# Of the run's time, with every call to a radio counted. A frame goes without tones if they have had more.
MAX_TIME_SHARE = 0.09
# Fresher prices do not win back their time.
_FRAMES_WITHOUT_TONES = 3
# In cells. A line is looked for up to 0.25 from its place.
_RETUNE_AT_DRIFT = 0.15


class SteppedTones:
    """The lines need a common carrier, which `tune` finds. It is found again when they drift from their places."""

    def __init__(
        self, stations: Sequence[SteppedStation], plan: TonePlan, each: ForEach, clock_s: Callable[[], float]
    ) -> None:
        self._stations, self._plan, self._each, self._clock_s = stations, plan, each, clock_s
        self._offsets = np.zeros(len(stations))
        self._drifted = False
        self._first_s: float | None = None
        self._spent_s, self._frames_to_skip = 0.0, 0

    @property
    def time_share(self) -> float:
        return 0.0 if self._first_s is None else self._spent_s / (self._clock_s() - self._first_s)

    def tune(self) -> None:
        """Each receiver in turn sends one line, while no link sends."""
        plan, offsets = self._plan, {}
        self._all("hear quiet", plan.listeners)
        for speaker, links in plan.speakers.items():
            self._all("sound", [speaker])
            reports = self._all("hear sounding", [radio for radio in plan.listeners if radio != speaker])
            self._all("mute", [speaker])
            for listener, report in reports.items():
                if report.sounding_offset is not None:
                    offsets[listener, speaker] = report.sounding_offset, 1.0
                elif self._first_s is None and set(links) & set(plan.listeners[listener]):
                    logging.getLogger(__name__).warning(
                        "radio %r does not hear the price tone of its own receiver %r, and so may hear no others",
                        *(self._stations[radio].name for radio in (listener, speaker)),
                    )
        self._offsets, self._drifted = fit_differences(len(self._stations), offsets), False

    def exchange(self, tone: Floats, noise_mw: Floats, silence_links: Callable[[], object]) -> Floats:
        if self._frames_to_skip or self.time_share > MAX_TIME_SHARE:
            self._frames_to_skip = max(self._frames_to_skip - 1, 0)
            return np.full(tone.shape, np.nan)
        start_s, self._frames_to_skip = self._clock_s(), _FRAMES_WITHOUT_TONES
        self._first_s = start_s if self._first_s is None else self._first_s
        silence_links()
        if self._drifted:
            self.tune()
        shares = self._plan.shares(tone, noise_mw)
        speakers = [radio for radio in self._plan.speakers if self._plan.order(radio, shares).speaks_for]
        self._all("send", speakers, shares)
        reports = self._all("hear", self._plan.listeners)
        self._all("mute", speakers)
        self._drifted = any(report.drift > _RETUNE_AT_DRIFT for report in reports.values())
        self._spent_s += self._clock_s() - start_s
        return self._plan.prices(reports, noise_mw)

    def _all(self, action: ToneAction, radios: Iterable[int], shares: Floats | None = None) -> dict[int, ToneReport]:
        def perform(radio: int) -> ToneReport:
            step = ToneStep(action, self._plan.order(radio, shares), float(self._offsets[radio]))
            return self._stations[radio].tones(step)

        chosen = list(radios)
        return dict(zip(chosen, self._each(perform, chosen), strict=True))
