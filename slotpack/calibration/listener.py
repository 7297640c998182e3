"""One receiver during a calibration: it ranges its gain, then reads the noise or a lone probe."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from slotpack.calibration.acquisition import detection_threshold
from slotpack.calibration.carrier import Carrier
from slotpack.calibration.estimator import Reading, measure_silent
from slotpack.calibration.model import Level, RadioRecord
from slotpack.calibration.receiver import Receiver
from slotpack.radio.band import OCCUPIED_HALF_BAND, Band
from slotpack.radio.decibels import to_db
from slotpack.radio.interface import Radio
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

_PERIODS = 8
_NOISE_PERIODS = 32
_MAX_CAPTURES = 4
_WANTED_ERROR = 0.02
_SIGMAS_95 = 1.96
# The search finds a lone path 21 dB below the interference; the rest allows for echoes and off-grid peaks.
_UNHEARD_SHARE = 0.1
# Ten times the converter's own noise: below this, a level says more about the converter than about the air.
_CONVERTER_MARGIN = 10 / (2 * OCCUPIED_HALF_BAND)
# A bare carrier is sought within one bin of the probe's, and the noise beside it is read over this many.
_BESIDE_CARRIER_BINS = 32


@dataclass(frozen=True)
class ReceivedLevel:
    """A probe's received level. If it has no `offset_ppm` it was not heard, and `level_mw` is an upper bound."""

    level_mw: float
    error_mw: float
    offset_ppm: float | None  # the transmitter's oscillator less the receiver's
    flags: list[str]

    def relative_to(self, unit_mw: float) -> Level:
        margin_mw = _SIGMAS_95 * self.error_mw
        high_db = round(to_db((self.level_mw + margin_mw) / unit_mw), 4)
        if self.offset_ppm is None or margin_mw >= self.level_mw:
            return Level(db=None, low_db=None, high_db=high_db, flags=sorted({*self.flags, "unheard"}))
        db, low_db = (round(to_db(level / unit_mw), 4) for level in (self.level_mw, self.level_mw - margin_mw))
        return Level(db=db, low_db=low_db, high_db=high_db, flags=self.flags)


class Listener:
    def __init__(self, radio: Radio, probe: Probe, band: Band) -> None:
        self.receiver = Receiver(radio, band.frequency_hz)
        self._radio, self._probe, self._band, self._profile = radio, probe, band, radio.profile
        self._noise_mw = 0.0
        self._busy = False
        self.receiver.set_lowest_gain()

    def input_mw(self) -> float:
        """Everything at the antenna now; infinite if even the lowest gain clips."""
        reading = measure_silent(self.receiver.capture_in_range(1), self._profile)
        return math.inf if reading.clipped else reading.interference * self.receiver.full_scale_mw

    def measure_noise(self) -> RadioRecord:
        """Call it with every radio silent. The noise is the mean of the periods that no burst reached."""
        samples = self.receiver.capture_in_range(_NOISE_PERIODS)
        readings = [measure_silent(period, self._profile) for period in samples.reshape(-1, PERIOD_SAMPLES)]
        levels = np.array([reading.interference for reading in readings])
        floor = float(levels[levels <= 1.1 * levels.min()].mean())
        spectrum = fft.fftshift((np.abs(fft.fft((samples - samples.mean()).reshape(-1, 64))) ** 2).mean(axis=0))[8:-8]
        self._busy = bool(levels.mean() > 1.1 * floor or spectrum.max() > 2 * np.median(spectrum))
        scale_mw = self.receiver.full_scale_mw
        self._noise_mw = floor * scale_mw
        flags = {
            "clipped": any(reading.clipped for reading in readings),
            "converter-limited": floor < _CONVERTER_MARGIN * self._profile.quantisation_noise,
            "interference": self._busy,
        }
        return RadioRecord(
            noise_dbm=round(to_db(self._noise_mw), 3),
            ambient_dbm=round(to_db(float(levels.mean()) * scale_mw), 3),
            rx_gain_db=self.receiver.gain_db,
            flags=[flag for flag, raised in flags.items() if raised],
        )

    def measure_probe(
        self, expected_ppm: float | None = None, hold_gain: bool = False, deep: bool = False
    ) -> ReceivedLevel:
        """Find the probe, and average captures until its level is steady.

        `deep` also finds a probe too faint for one period, near `expected_ppm`.
        """
        carrier, located = Carrier(self._probe, self._band, self._profile), False
        if expected_ppm is not None:
            carrier.expect(expected_ppm)
        found: list[tuple[Reading, float]] = []
        bound_mw, clipped = math.inf, False
        for _ in range(_MAX_CAPTURES):
            samples = self.receiver.capture(_PERIODS) if hold_gain else self.receiver.capture_in_range(_PERIODS)
            scale_mw = self.receiver.full_scale_mw
            reading = measure_silent(samples, self._profile)
            # In a capture that holds little but noise, the bound is right wherever the probe may have drifted to.
            anywhere = (
                expected_ppm is None or reading.interference * scale_mw > (1 + _UNHEARD_SHARE / 2) * self._noise_mw
            )
            located = located or carrier.search(samples, anywhere) or (deep and carrier.search_deep(samples, False))
            if located:
                reading = carrier.read(samples)
            clipped |= reading.clipped
            if reading.detected:
                found.append((reading, scale_mw))
                if reading.signal_error < _WANTED_ERROR * reading.signal * len(found) ** 0.5:
                    break
            else:
                bound_mw = min(bound_mw, _UNHEARD_SHARE * reading.interference * scale_mw)
                # A probe that the search missed shows as more than the noise, so only then look again.
                if hold_gain or reading.interference * scale_mw < 1.2 * self._noise_mw:
                    break
        flags = ["clipped"] if clipped else []
        if not found:
            disturbed = not hold_gain and bound_mw > 2 * _UNHEARD_SHARE * self._noise_mw
            return ReceivedLevel(bound_mw, 0.0, None, [*flags, "interference"] if disturbed else flags)
        levels_mw, errors_mw, others_mw = np.array(
            [np.array([one.signal, one.signal_error, one.interference]) * scale for one, scale in found]
        ).T
        weights = errors_mw**-2
        level_mw, error_mw = float(np.average(levels_mw, weights=weights)), float(weights.sum() ** -0.5)
        if level_mw < 10 * self._noise_mw:
            flags.append("noise-limited")
        # Foreign power matters only where it comes within 10 dB of the probe.
        if others_mw.max() > 0.1 * level_mw and (self._busy or others_mw.max() > 2 * self._noise_mw):
            flags.append("interference")
        return ReceivedLevel(level_mw, error_mw, carrier.oscillators_ppm, flags)

    def measure_again(self, first: ReceivedLevel, gain_db: int) -> ReceivedLevel:
        """At the receive gain of the first reading, so that the gain's steps do not pass for a change."""
        if gain_db != self.receiver.gain_db:
            self._radio.set_rx_gain_db(gain_db)
            self.receiver.gain_db = gain_db
        return self.measure_probe(first.offset_ppm, hold_gain=True, deep=True)

    def measure_bare_carrier(self, offset_ppm: float) -> ReceivedLevel | None:
        """A tone on a transmitter's carrier. None if that lies too close to this receiver's DC offset to tell."""
        centre_bins = 1e-6 * offset_ppm * self._band.frequency_hz / self._band.sample_rate_hz * PERIOD_SAMPLES
        if abs(centre_bins) < 2:
            return None
        samples = self.receiver.capture_in_range(_PERIODS)
        window, size = np.hanning(samples.size), 4 * samples.size
        spectrum = np.abs(fft.fft((samples - samples.mean()) * window, size) / window.sum()) ** 2
        spectrum *= self.receiver.full_scale_mw
        away_bins = np.abs(fft.fftfreq(size) * PERIOD_SAMPLES - centre_bins)
        noise_mw = float(np.median(spectrum[away_bins < _BESIDE_CARRIER_BINS])) / math.log(2)
        peak_mw, cells = float(spectrum[away_bins < 1].max()), int((away_bins < 1).sum())
        if peak_mw <= noise_mw * detection_threshold(1, cells):
            return ReceivedLevel((peak_mw**0.5 + _SIGMAS_95 * noise_mw**0.5) ** 2, 0.0, None, [])
        return ReceivedLevel(peak_mw - noise_mw, math.sqrt(2 * peak_mw * noise_mw), offset_ppm, [])
