"""A radio's model of the common frame: where it lies on the receive tape, and on which carrier."""

from slotpack.modem.sync.layout import FrameLayout
from slotpack.modem.sync.marks import Sighting
from slotpack.radio.band import Band

# A loop of the first order never overshoots, so a chain of them cannot amplify an error.
_TIMING_GAIN = 0.4
_DRIFT_PPM_PER_S = 0.1  # between two radios that are warming up
_DRIFT_CHANGES_IN_S = 30.0
_DOPPLER_HZ = 1.0


class _OffsetFilter:
    """A Kalman filter of a carrier offset and its drift, stepped once a frame."""

    def __init__(self, drift: float, drift_wander: float, wander: float) -> None:
        self.offset = 0.0
        self._first_drift_variance, self._drift_noise, self._noise = drift**2, drift_wander**2, wander**2
        self.restart(0.0, 0.0)

    def restart(self, offset: float, variance: float) -> None:
        self.offset, self._drift = offset, 0.0
        self._variance, self._covariance, self._drift_variance = variance, 0.0, self._first_drift_variance

    def step(self) -> None:
        self.offset += self._drift
        self._variance += 2 * self._covariance + self._drift_variance + self._noise
        self._covariance += self._drift_variance
        self._drift_variance += self._drift_noise

    def add(self, offset: float, variance: float) -> None:
        surprise, total = offset - self.offset, self._variance + variance
        self.offset += self._variance / total * surprise
        self._drift += self._covariance / total * surprise
        self._drift_variance -= self._covariance**2 / total
        self._covariance *= variance / total
        self._variance *= variance / total


class FrameClock:
    """It runs on by itself, and each beacon of its source corrects it.

    Only the offset to the source's own carrier is filtered. The source's offset is added as it stands, so errors add
    along a chain instead of passing through each other's filters.
    """

    def __init__(self, layout: FrameLayout, band: Band) -> None:
        self.is_set = False
        self._layout, self._rate_over_carrier = layout, band.sample_rate_hz / band.frequency_hz
        self._frame, self._start = 0, 0.0
        self._source: int | None = None
        self._source_offset = 0.0
        frame_s = layout.frame_samples / band.sample_rate_hz
        drift = _DRIFT_PPM_PER_S * 1e-6 / self._rate_over_carrier * frame_s
        drift_wander = drift * (frame_s / _DRIFT_CHANGES_IN_S) ** 0.5
        self._to_source = _OffsetFilter(drift, drift_wander, _DOPPLER_HZ / band.sample_rate_hz)

    @property
    def carrier_offset(self) -> float:
        """The group's carrier less this radio's, in cycles a sample."""
        return self._source_offset + self._to_source.offset

    def position(self, frame: int, offset: int = 0) -> float:
        ahead = (frame - self._frame) * self._layout.frame_samples + offset
        # One oscillator makes the carrier and the sample clock, so the carrier offset gives the clock's drift.
        return self._start + ahead / (1 + self.carrier_offset * self._rate_over_carrier)

    def tick(self, frame: int, source: int | None, source_offset: float) -> None:
        """Once a frame. A change of source moves neither the frame nor the carrier."""
        self._frame, self._start = frame, self.position(frame)
        if source != self._source:
            self._to_source.restart(self.carrier_offset - source_offset, 0.0)
        self._source, self._source_offset = source, source_offset
        self._to_source.step()

    def set(self, frame: int, offset: int, position: float, beacon: Sighting | None = None) -> None:
        """That sample of that frame lies at `position`."""
        if beacon:
            self._to_source.restart(beacon.carrier_offset, beacon.carrier_variance)
        self.shift(position - self.position(frame, offset))
        self.is_set = True

    def shift(self, samples: float) -> None:
        self._start += samples

    def correct(self, late_samples: float, beacon: Sighting) -> None:
        self.shift(_TIMING_GAIN * late_samples)
        self._to_source.add(beacon.carrier_offset, beacon.carrier_variance)
