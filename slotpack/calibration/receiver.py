"""A receiving radio in nominal milliwatts. It finds a gain to start with, and follows the level in stepped timing."""

import math
from dataclasses import replace

import numpy as np

from slotpack.calibration.estimator import Reading, is_clipped, measure_silent
from slotpack.calibration.ranging import (
    AMPLE_NOISE_DB,
    CREST_DB,
    HELD_PEAK_DBFS,
    STEPPED,
    TOO_HIGH_DBFS,
    TOO_LOW_DBFS,
    WANTED_DBFS,
    GainRule,
)
from slotpack.radio.decibels import from_db, to_db
from slotpack.radio.interface import Radio, Samples
from slotpack.radio.probe import PERIOD_SAMPLES

_RANGING_CAPTURES = 4
_RANGING_PERIODS = 4
_HINT_TOLERANCE_DB = 6
_NOISE_CAPTURES = 12
_CLIPPED_STEP_DB = 10  # a clipped peak does not show how far the gain must fall
_CLIPPED_CAPTURES = 5


class Receiver:
    def __init__(self, radio: Radio, frequency_hz: float) -> None:
        self.profile = radio.profile
        self._radio = radio
        self._lowest_db, self._highest_db = radio.profile.rx_gain_range_db(frequency_hz)
        self.gain_db = self._lowest_db
        self.noise_mw = math.inf
        self._stepped_rule = GainRule(STEPPED)
        self._loudest_mw = 0.0  # of this frame's slots, in stepped timing
        self._burst_clipped = False

    @property
    def full_scale_mw(self) -> float:
        return self.profile.rx_full_scale_mw(self.gain_db)

    def capture(self, periods: int = 1) -> Samples:
        return self._radio.capture(periods * PERIOD_SAMPLES)

    def capture_in_range(self, periods: int) -> Samples:
        """A capture that fills the converter without clipping, as far as the gain range allows."""
        ceiling_db = self._highest_db
        while True:
            samples, taken_at_db = self.capture(periods), self.gain_db
            clipped, peak_dbfs = is_clipped(samples, self.profile), _peak_dbfs(samples)
            if clipped or peak_dbfs < TOO_LOW_DBFS:
                self._move_peak(peak_dbfs, WANTED_DBFS, ceiling_db)
            if clipped:  # never go back up within one call, or bursts would keep the loop running
                ceiling_db = self.gain_db
            if self.gain_db == taken_at_db:
                return samples

    def choose_gain(self, expected_mw: float | None = None) -> None:
        """Call it with every transmitter at Pmax, the loudest the air gets.

        It ranges up from the lowest gain, unless one capture bears out the level expected.
        """
        if expected_mw:
            self._move_peak(to_db(expected_mw / self.full_scale_mw) + CREST_DB, HELD_PEAK_DBFS)
            hinted_db, peak_dbfs = self.gain_db, _peak_dbfs(self.capture(_RANGING_PERIODS))
            self._move_peak(peak_dbfs, HELD_PEAK_DBFS)
            if peak_dbfs < 0 and abs(self.gain_db - hinted_db) <= _HINT_TOLERANCE_DB:
                return
        self.set_lowest_gain()
        for _ in range(_RANGING_CAPTURES):
            self._move_peak(_peak_dbfs(self.capture(_RANGING_PERIODS)), HELD_PEAK_DBFS)

    def capture_slot(self) -> Samples:
        """One period of a stepped slot. It stays on the air, so a capture that clips is taken again at less gain."""
        first, first_gain_db = self.capture(), self.gain_db
        samples = first
        for _ in range(_CLIPPED_CAPTURES):
            if not is_clipped(samples, self.profile) or self.gain_db == self._lowest_db:
                break
            self._stepped_rule.note_clipping()
            self.set_gain_db(self.gain_db - _CLIPPED_STEP_DB)
            samples = self.capture()
        peak_dbfs = _peak_dbfs(samples)
        self._loudest_mw = max(self._loudest_mw, from_db(peak_dbfs) * self.full_scale_mw)
        if samples is not first and peak_dbfs + first_gain_db - self.gain_db < TOO_HIGH_DBFS:
            # It was a burst. Reporting the capture that missed it would hide it.
            self.set_gain_db(first_gain_db)
            self._burst_clipped = True
            return first
        return samples

    def start_stepped_frame(self) -> None:
        """Follow the last frame's slots. A burst gets only the headroom that costs the other slots nothing."""
        if self._loudest_mw:
            peak_dbfs = to_db(self._loudest_mw / self.full_scale_mw)
            if step_db := self._stepped_rule.step_db(peak_dbfs, self.enough_gain_db() - self.gain_db):
                self.set_gain_db(self.gain_db + step_db)
        if self._burst_clipped and self.gain_db > self.enough_gain_db():
            self.set_gain_db(max(self.gain_db - _CLIPPED_STEP_DB, self.enough_gain_db()))
        self._loudest_mw, self._burst_clipped = 0.0, False

    def set_lowest_gain(self) -> None:
        self.set_gain_db(self._lowest_db)

    def measure_noise_mw(self) -> float:
        """The lower quartile of some captures, so that foreign bursts do not pass for noise."""
        levels = [measure_silent(self.capture(), self.profile).interference for _ in range(_NOISE_CAPTURES)]
        self.noise_mw = float(np.quantile(levels, 0.25)) * self.full_scale_mw
        return self.noise_mw

    def in_milliwatts(self, reading: Reading) -> Reading:
        scale = self.full_scale_mw
        return replace(
            reading,
            signal=reading.signal * scale,
            signal_error=reading.signal_error * scale,
            interference=reading.interference * scale,
            interference_error=reading.interference_error * scale,
        )

    def enough_gain_db(self) -> int:
        if math.isinf(self.noise_mw):
            return self._highest_db
        spare_db = to_db(self.noise_mw / (self.profile.quantisation_noise * self.full_scale_mw))
        return min(self._highest_db, self.gain_db + math.ceil(AMPLE_NOISE_DB - spare_db))

    def _move_peak(self, peak_dbfs: float, wanted_dbfs: float, ceiling_db: int | None = None) -> None:
        """Set the gain that brings a peak seen at the present one to `wanted_dbfs`, or just below."""
        wanted_db = self.gain_db + math.floor(wanted_dbfs - peak_dbfs)
        self.set_gain_db(wanted_db if ceiling_db is None else min(wanted_db, ceiling_db))

    def set_gain_db(self, gain_db: int) -> None:
        self.gain_db = min(self._highest_db, max(self._lowest_db, gain_db))
        self._radio.set_rx_gain_db(self.gain_db)


def _peak_dbfs(samples: Samples) -> float:
    return 20 * math.log10(max(float(np.abs(samples).max()), 1e-4))
