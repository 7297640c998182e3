"""A receiving radio in nominal milliwatts, and one link's knowledge of its own channel."""

import math
from dataclasses import replace

import numpy as np

from slotpack.calibration.acquisition import find_carrier_offset, refine_carrier_offset
from slotpack.calibration.estimator import Reading, measure_active, measure_silent
from slotpack.radio.interface import Radio, Samples
from slotpack.radio.limits import rx_full_scale_mw, rx_gain_range_db
from slotpack.radio.probe import PERIOD_SAMPLES, Probe, max_carrier_offset

LONG_CAPTURE_PERIODS = 16
_PEAK_TARGET_DBFS = -6.0
_RANGING_CAPTURES = 4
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

    def choose_gain(self) -> None:
        """Range up from the lowest gain. Call it with every transmitter at Pmax, the loudest the air gets."""
        lowest_db, highest_db = self._gain_range_db
        for _ in range(_RANGING_CAPTURES):
            self._radio.set_rx_gain_db(self.gain_db)
            peak = max(float(np.abs(self.capture(4)).max()), 1e-4)
            change_db = math.floor(_PEAK_TARGET_DBFS - 20 * math.log10(peak))
            self.gain_db = min(highest_db, max(lowest_db, self.gain_db + change_db))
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

    def __init__(self, receiver: Receiver, probe: Probe, frequency_hz: float, sample_rate_hz: float) -> None:
        self.receiver = receiver
        self.signal_mw = 0.0
        self.signal_error_mw = 0.0
        self._probe = probe
        self._max_offset = max_carrier_offset(frequency_hz, sample_rate_hz)
        self._rate_over_carrier = sample_rate_hz / frequency_hz
        self._offset: float | None = None
        self._frames_since_search = 0
        self._frames_unconfirmed = 0

    def sound(self, share: float = 1.0) -> None:
        """Learn carrier offset and gain from long captures, while the link sends at `share` of Pmax."""
        self._frames_unconfirmed = 0
        if self._offset is None:
            self._acquire()
        self.signal_mw = self.signal_error_mw = 0.0
        for _ in range(_SOUNDING_CAPTURES):
            reading = self._read(self.receiver.capture(LONG_CAPTURE_PERIODS), share)
            if reading.detected and not reading.clipped:
                self._learn_gain(reading, share)
            if self.signal_error_mw <= _SOUNDING_ERROR * self.signal_mw and (self.signal_mw or self._offset is None):
                return

    def start_frame(self) -> None:
        self._frames_unconfirmed += 1
        self._frames_since_search += 1
        self.signal_error_mw = math.hypot(self.signal_error_mw, _GAIN_WANDER * self.signal_mw)

    def measure_slot(self, samples: Samples, share: float) -> Reading:
        """Read a capture of the slot now on the air. If the gain is in doubt, this sounds the link again."""
        reading = self._read(samples, share)
        if share == 0 or reading.clipped:
            return reading
        expected_mw = self.signal_mw * share
        # Near the detection limit only lucky captures are detected, so those would bias the gain upwards.
        if reading.signal > _SHORT_CAPTURE_SINR * reading.interference:
            self._learn_gain(reading, share)
            return reading
        surely_found = 2 * _SHORT_CAPTURE_SINR if reading.detected else _SURE_SHORT_SINR
        vanished = expected_mw > surely_found * reading.interference
        patience = _REACQUIRE_FRAMES if self._offset is None else _REFRESH_FRAMES
        due = self._frames_unconfirmed >= patience
        # Other links' probes repeat too, so a long capture does not average them away: it would find false peaks.
        if reading.interference > _CROWDED_OVER_NOISE * self.receiver.noise_mw:
            if self._offset is None and self._frames_since_search >= _REFRESH_FRAMES:
                self._frames_since_search = 0
                self._acquire(search_periods=(1,))
                reading = self._read(samples, share)
            if vanished or not self.signal_mw:  # a rough gain is better than a stale one, or none
                self.signal_mw, self.signal_error_mw = reading.signal / share, reading.signal_error / share
        elif vanished or due:
            self._sound_again(share, keep_if_unheard=expected_mw < _SURE_LONG_SINR * reading.interference)
        if reading.detected:
            return reading
        buried_mw = min(self.signal_mw * share, reading.interference / 2)
        return replace(
            reading,
            signal=buried_mw,
            signal_error=self.signal_error_mw * share,
            interference=reading.interference - buried_mw,
        )

    def _sound_again(self, share: float, keep_if_unheard: bool) -> None:
        known = self.signal_mw, self.signal_error_mw
        self.sound(share)
        # Interference that hides the link says nothing about its gain.
        if not self.signal_mw and keep_if_unheard:
            self.signal_mw, self.signal_error_mw = known

    def _acquire(self, search_periods: tuple[int, ...] = (1, LONG_CAPTURE_PERIODS)) -> None:
        samples = self.receiver.capture(LONG_CAPTURE_PERIODS)
        for periods in search_periods:
            part = samples[: periods * PERIOD_SAMPLES]
            coarse = find_carrier_offset(part, self._probe, self._max_offset, self._rate_over_carrier)
            if coarse is not None:
                self._offset = refine_carrier_offset(samples, self._probe, coarse, self._rate_over_carrier)
                return

    def _read(self, samples: Samples, share: float) -> Reading:
        if share == 0 or self._offset is None:
            return self.receiver.in_milliwatts(measure_silent(samples))
        clock_error = self._offset * self._rate_over_carrier
        return self.receiver.in_milliwatts(measure_active(samples, self._probe, self._offset, clock_error))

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
