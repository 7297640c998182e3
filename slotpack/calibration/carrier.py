"""Finds one probe's carrier at one receiver, and follows it as the oscillators drift."""

import math

import numpy as np

from slotpack.calibration.acquisition import find_carrier_offset, refine_carrier_offset
from slotpack.calibration.estimator import Reading, measure_active, measure_silent
from slotpack.radio.band import Band
from slotpack.radio.interface import Samples
from slotpack.radio.probe import PERIOD_SAMPLES, Probe
from slotpack.radio.profile import Profile

_BIN = 1 / PERIOD_SAMPLES
NEAR_PPM = 1.0  # how far a carrier may move and still be found by the quick search
# A strong probe is also detected on its side lobes, up to this far away.
_SIDE_LOBE_REACH = 4 * _BIN
# A reading that locates the carrier this well moves the offset half of the way.
_HALF_TRUST = 0.05 * _BIN
_HARMLESS_SHARE = 0.002
_MAX_FITS = 4


class Carrier:
    """`profile` is the receiver's, and `tuning_ppm` is how far the transmitter was tuned above the receiver."""

    def __init__(self, probe: Probe, band: Band, profile: Profile, tuning_ppm: float = 0.0) -> None:
        self.offset: float | None = None  # cycles per sample, where it was last seen
        self._probe, self._profile = probe, profile
        self._max_offset = band.max_carrier_offset
        self._rate_over_carrier = band.sample_rate_hz / band.frequency_hz
        self._offset_per_ppm = 1e-6 / self._rate_over_carrier
        self._tuning = tuning_ppm * self._offset_per_ppm

    @property
    def oscillators_ppm(self) -> float | None:
        """The transmitter's oscillator less the receiver's."""
        return None if self.offset is None else (self.offset - self._tuning) / self._offset_per_ppm

    def expect(self, oscillators_ppm: float) -> None:
        self.offset = oscillators_ppm * self._offset_per_ppm + self._tuning

    def search(self, samples: Samples, everywhere: bool = True) -> bool:
        """Look in the period with the least foreign power: near the last offset, then everywhere."""
        periods = samples.reshape(-1, PERIOD_SAMPLES)
        quietest = periods[np.argmin(periods.var(axis=1))]
        return self._search_near(quietest, samples) or (everywhere and self._search_everywhere(quietest, samples))

    def search_deep(self, samples: Samples, everywhere: bool) -> bool:
        """Look in all periods together. Any strong signal that repeats gives false peaks, so `search` comes first."""
        return self._search_near(samples, samples) or (everywhere and self._search_everywhere(samples, samples))

    def read(self, samples: Samples) -> Reading:
        """Measure a capture and move the offset to the probe. If it had slipped enough to matter, measure again."""
        if self.offset is None:
            return measure_silent(samples, self._profile)
        for _ in range(_MAX_FITS):
            clock_error = (self.offset - self._tuning) * self._rate_over_carrier
            reading = measure_active(samples, self._profile, self._probe, self.offset, clock_error)
            self.offset += reading.slip / (1 + (reading.slip_error / _HALF_TRUST) ** 2)
            if not _spoilt_by_slip(reading):
                break
        return reading

    def _search_near(self, part: Samples, samples: Samples) -> bool:
        if self.offset is None:
            return False
        near = max(NEAR_PPM * self._offset_per_ppm, 2 * _BIN)
        found = self._find(part, self.offset, near + _SIDE_LOBE_REACH)
        return found is not None and abs(found - self.offset) <= near and self._settle(found, samples)

    def _search_everywhere(self, part: Samples, samples: Samples) -> bool:
        # Oscillators that start at their rated limits may drift a little past them.
        found = self._find(part, self._tuning, 1.2 * self._max_offset)
        return found is not None and self._settle(found, samples)

    def _find(self, part: Samples, centre: float, reach: float) -> float | None:
        return find_carrier_offset(part, self._probe, reach, self._rate_over_carrier, centre, self._tuning)

    def _settle(self, offset: float, samples: Samples) -> bool:
        if samples.size > PERIOD_SAMPLES:
            offset = refine_carrier_offset(samples, self._probe, offset, self._rate_over_carrier, self._tuning)
        self.offset = offset
        return True


def _spoilt_by_slip(reading: Reading) -> bool:
    """The fit follows a turn as a straight line. The curve that it misses passes from signal to interference."""
    missed = reading.signal * (math.pi * reading.slip / _BIN) ** 4 / 45
    harmless = _HARMLESS_SHARE * min(reading.signal, reading.interference)
    return abs(reading.slip) > 3 * reading.slip_error and missed > harmless
