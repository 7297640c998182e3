"""One link's knowledge of its own channel, in stepped timing."""

from dataclasses import replace

from slotpack.calibration.carrier import Carrier
from slotpack.calibration.estimator import Reading, measure_silent
from slotpack.calibration.gain_filter import GainFilter
from slotpack.calibration.receiver import Receiver
from slotpack.radio.band import Band
from slotpack.radio.interface import Samples
from slotpack.radio.probe import Probe

LONG_CAPTURE_PERIODS = 16
_HINTED_PERIODS = 4
_SOUNDING_CAPTURES = 6
_SOUNDING_ERROR = 0.01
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


class LinkMeter:
    """Measures one link's slots and keeps `signal_mw`, its received level at Pmax (zero while unheard)."""

    def __init__(self, receiver: Receiver, probe: Probe, band: Band, tuning_ppm: float = 0.0) -> None:
        self.receiver = receiver
        self.carrier = Carrier(probe, band, receiver.profile, tuning_ppm)
        self._level = GainFilter(_GAIN_WANDER, _SURPRISE_SIGMAS)
        self._frames_since_search = 0
        self._frames_since_deep_search = _REACQUIRE_FRAMES
        self._frames_unconfirmed = 0

    @property
    def signal_mw(self) -> float:
        return self._level.value

    @property
    def signal_error_mw(self) -> float:
        return self._level.error

    def sound(self, share: float = 1.0, expected_ppm: float | None = None) -> None:
        """Learn carrier offset and gain from long captures, while the link sends at `share` of Pmax.

        With the oscillators' difference `expected_ppm`, a short capture and a narrow search are tried first.
        """
        self._frames_unconfirmed = 0
        self._level.restart()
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
        self._level.start_frame()

    def measure_slot(self, samples: Samples, share: float) -> Reading:
        """Read a capture of the slot now on the air. If the gain is in doubt, this sounds the link again."""
        if share == 0:
            return self.receiver.in_milliwatts(measure_silent(samples, self.receiver.profile))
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
                self._level.restart(reading.signal / share, reading.signal_error / share)
        elif vanished or due:
            known = self.signal_mw, self.signal_error_mw
            self.sound(share)
            if not self.signal_mw and expected_sinr < _SURE_LONG_SINR:  # too faint for its absence to mean anything
                self._level.restart(*known)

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
        self._frames_unconfirmed = 0
        self._level.add(reading.signal / share, reading.signal_error / share)
