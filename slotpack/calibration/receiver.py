"""A receiving radio in nominal milliwatts, and one link's knowledge of its own channel."""

import math
from dataclasses import replace

import numpy as np

from slotpack.calibration.carrier import Carrier
from slotpack.calibration.estimator import Reading, measure_silent
from slotpack.radio.interface import Radio, Samples
from slotpack.radio.limits import rx_full_scale_mw, rx_gain_range_db
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

LONG_CAPTURE_PERIODS = 16
_PEAK_TARGET_DBFS = -6.0
_RANGING_CAPTURES = 4
_RANGING_PERIODS = 4
# Peaks over the mean: about 4 dB for one probe, and 10 dB for noise or many probes.
_CREST_DB = 8.0
_HINT_TOLERANCE_DB = 6
_HINTED_PERIODS = 4
_SOUNDING_CAPTURES = 6
_SOUNDING_ERROR = 0.01
# A gain may move by this share between frames without the average lagging behind it.
_GAIN_WANDER = 0.003
_SURPRISE_SIGMAS = 4.0
# A probe this far below the interference is well measured in one period.
_SHORT_CAPTURE_SINR = 0.04
# Down to these, a probe is surely detected in one period and in a long capture.
_SURE_SHORT_SINR = 0.02
_SURE_LONG_SINR = 0.002
_CROWDED_OVER_NOISE = 1.25
_REFRESH_FRAMES = 20
_REACQUIRE_FRAMES = 200


class Receiver:
    def __init__(self, radio: Radio, frequency_hz: float) -> None:
        self._radio = radio
        self._gain_range_db = rx_gain_range_db(frequency_hz)
        self.gain_db = self._gain_range_db[0]
        self.noise_mw = math.inf

    def capture(self, periods: int = 1) -> Samples:
        return self._radio.capture(periods * PERIOD_SAMPLES)

    def choose_gain(self, expected_mw: float | None = None) -> None:
        """Call it with every transmitter at Pmax, the loudest the air gets.

        It ranges up from the lowest gain, unless one capture bears out the level expected.
        """
        if expected_mw:
            peak_dbfs = 10 * math.log10(expected_mw / rx_full_scale_mw(self.gain_db)) + _CREST_DB
            self._change_gain(_PEAK_TARGET_DBFS - peak_dbfs)
            hinted_db, peak_dbfs = self.gain_db, self._peak_dbfs()
            self._change_gain(_PEAK_TARGET_DBFS - peak_dbfs)
            if peak_dbfs < 0 and abs(self.gain_db - hinted_db) <= _HINT_TOLERANCE_DB:
                return
        self._change_gain(self._gain_range_db[0] - self.gain_db)
        for _ in range(_RANGING_CAPTURES):
            self._change_gain(_PEAK_TARGET_DBFS - self._peak_dbfs())

    def _peak_dbfs(self) -> float:
        return 20 * math.log10(max(float(np.abs(self.capture(_RANGING_PERIODS)).max()), 1e-4))

    def _change_gain(self, change_db: float) -> None:
        lowest_db, highest_db = self._gain_range_db
        self.gain_db = min(highest_db, max(lowest_db, self.gain_db + math.floor(change_db)))
        self._radio.set_rx_gain_db(self.gain_db)

    def measure_noise_mw(self) -> float:
        """The lower quartile of some captures, so that foreign bursts do not pass for noise."""
        levels = [measure_silent(self.capture()).interference for _ in range(12)]
        self.noise_mw = float(np.quantile(levels, 0.25)) * rx_full_scale_mw(self.gain_db)
        return self.noise_mw

    def in_milliwatts(self, reading: Reading) -> Reading:
        scale = rx_full_scale_mw(self.gain_db)
        return replace(
            reading,
            signal=reading.signal * scale,
            signal_error=reading.signal_error * scale,
            interference=reading.interference * scale,
            interference_error=reading.interference_error * scale,
        )


class LinkMeter:
    """Measures one link's slots and keeps `signal_mw`, its received level at Pmax (zero while unheard)."""

    def __init__(
        self, receiver: Receiver, probe: Probe, frequency_hz: float, sample_rate_hz: float, tuning_ppm: float = 0.0
    ) -> None:
        self.receiver = receiver
        self.carrier = Carrier(probe, frequency_hz, sample_rate_hz, tuning_ppm)
        self.signal_mw = 0.0
        self.signal_error_mw = 0.0
        self._frames_since_search = 0
        self._frames_since_deep_search = _REACQUIRE_FRAMES
        self._frames_unconfirmed = 0

    def sound(self, share: float = 1.0, expected_ppm: float | None = None) -> None:
        """Learn carrier offset and gain from long captures, while the link sends at `share` of Pmax.

        With the oscillators' difference `expected_ppm`, a short capture and a narrow search are tried first.
        """
        self._frames_unconfirmed = 0
        self.signal_mw = self.signal_error_mw = 0.0
        found = False
        if expected_ppm is not None:
            self.carrier.expect(expected_ppm)
            samples = self.receiver.capture(_HINTED_PERIODS)
            found = self.carrier.search(samples)
            if found and self._learn_from(samples, share):
                return
        for _ in range(_SOUNDING_CAPTURES):
            samples = self.receiver.capture(LONG_CAPTURE_PERIODS)
            found = found or self.carrier.search(samples) or self._search_deep(samples)
            if self.carrier.offset is None or (found and self._learn_from(samples, share)):
                return

    def start_frame(self) -> None:
        self._frames_unconfirmed += 1
        self._frames_since_search += 1
        self._frames_since_deep_search += 1
        self.signal_error_mw = math.hypot(self.signal_error_mw, _GAIN_WANDER * self.signal_mw)

    def measure_slot(self, samples: Samples, share: float) -> Reading:
        """Read a capture of the slot now on the air. If the gain is in doubt, this sounds the link again."""
        if share == 0:
            return self.receiver.in_milliwatts(measure_silent(samples))
        reading = self._read(samples)
        if self._carrier_in_doubt(reading, share):
            self._frames_since_search = 0
            if self.carrier.search(samples):
                reading = self._read(samples)
        if reading.clipped:
            return reading
        # Near the detection limit only lucky captures are detected, so those would bias the gain upwards.
        if reading.signal > _SHORT_CAPTURE_SINR * reading.interference:
            self._learn_gain(reading, share)
        else:
            self._review_faint_gain(reading, share)
        return reading if reading.detected else self._with_buried_signal(reading, share)

    def _carrier_in_doubt(self, reading: Reading, share: float) -> bool:
        """A carrier that has drifted away looks like a loss of gain, and its side lobes like a weak link."""
        if not self.signal_mw:
            return reading.detected or self._frames_since_search >= _REFRESH_FRAMES
        return self.signal_mw * share > max(2 * reading.signal, _SURE_SHORT_SINR * reading.interference)

    def _review_faint_gain(self, reading: Reading, share: float) -> None:
        """For a slot in which the link is too faint to be measured in one period."""
        expected_sinr = self.signal_mw * share / reading.interference
        vanished = expected_sinr > (2 * _SHORT_CAPTURE_SINR if reading.detected else _SURE_SHORT_SINR)
        due = self._frames_unconfirmed >= (_REACQUIRE_FRAMES if self.carrier.offset is None else _REFRESH_FRAMES)
        # Other links' probes repeat too, so a long capture does not average them away: it would find false peaks.
        if reading.interference > _CROWDED_OVER_NOISE * self.receiver.noise_mw:
            if vanished or not self.signal_mw:  # a rough gain is better than a stale one, or none
                self.signal_mw, self.signal_error_mw = reading.signal / share, reading.signal_error / share
        elif vanished or due:
            known = self.signal_mw, self.signal_error_mw
            self.sound(share)
            if not self.signal_mw and expected_sinr < _SURE_LONG_SINR:  # too faint for its absence to mean anything
                self.signal_mw, self.signal_error_mw = known

    def _with_buried_signal(self, reading: Reading, share: float) -> Reading:
        """A probe that was not detected is still in the capture, at the level that the gain predicts."""
        buried_mw = min(self.signal_mw * share, reading.interference / 2)
        return replace(
            reading,
            signal=buried_mw,
            signal_error=self.signal_error_mw * share,
            interference=reading.interference - buried_mw,
        )

    def _search_deep(self, samples: Samples) -> bool:
        """Trying every offset is slow, so after one failure it is not done again for a while."""
        everywhere = self._frames_since_deep_search >= _REACQUIRE_FRAMES
        found = self.carrier.search_deep(samples, everywhere)
        if everywhere and not found:
            self._frames_since_deep_search = 0
        return found

    def _read(self, samples: Samples) -> Reading:
        return self.receiver.in_milliwatts(self.carrier.read(samples))

    def _learn_from(self, samples: Samples, share: float) -> bool:
        """Whether the gain is now known well enough."""
        reading = self._read(samples)
        if reading.detected and not reading.clipped:
            self._learn_gain(reading, share)
        return self.signal_error_mw < _SOUNDING_ERROR * self.signal_mw

    def _learn_gain(self, reading: Reading, share: float) -> None:
        """A scalar Kalman step that starts afresh when the gain has clearly jumped."""
        self._frames_unconfirmed = 0
        level_mw, error_mw = reading.signal / share, reading.signal_error / share
        joint_error_mw = math.hypot(error_mw, self.signal_error_mw)
        if not self.signal_mw or abs(level_mw - self.signal_mw) > _SURPRISE_SIGMAS * joint_error_mw:
            self.signal_mw, self.signal_error_mw = level_mw, error_mw
            return
        self.signal_mw += (self.signal_error_mw / joint_error_mw) ** 2 * (level_mw - self.signal_mw)
        self.signal_error_mw *= error_mw / joint_error_mw
