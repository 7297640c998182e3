"""The two timing signals: the beacon that passes time on, and the marker by which a transmitter hears itself.

Each is a fixed code followed by one of 64 codes that gives the frame's number, and each radio has codes of its own.
The beacon opens with a chirp, which a correlator finds whatever the carrier offset.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import compiled
from slotpack.modem.phy.tones import turning
from slotpack.modem.sync.levelling import levelled
from slotpack.modem.sync.search import candidates
from slotpack.radio.interface import Samples
from slotpack.radio.phasors import phasors

FRAME_NUMBERS = 64
_CHIRP_SAMPLES = 512
_BEACON_CODE_SAMPLES = 768
BEACON_SAMPLES = _CHIRP_SAMPLES + 2 * _BEACON_CODE_SAMPLES
# How far from its expected place a mark is looked at, echoes included.
REACH_SAMPLES = 10
IN_PLACE_SAMPLES = 2
_KEPT_CODES = 128
_TONE_FFT = 4096
# The chirp's peak is known to a sample, and so the carrier offset to one step of its sweep.
_SWEEP_STEPS_TRIED = np.linspace(-1, 1, 5)


class _LeastScores(NamedTuple):
    """A score is correlation power over that of noise, which passes a score of s once in exp(s) tries."""

    fixed: float
    number: float
    both: float


_CHECK = _LeastScores(0.0, 7.0, 17.0)
_SEARCH = _LeastScores(14.0, 17.0, 0.0)


class Sighting(NamedTuple):
    start: float  # in the samples given
    number: int
    carrier_offset: float  # cycles a sample
    carrier_variance: float
    score: float


@compiled
def rotation(offset: float, count: int) -> Samples:
    return turning(offset, count)


@lru_cache(maxsize=_KEPT_CODES)
def _codes(radio: int, length: int, half_width: float) -> Samples:
    """Rows of unit power with a flat spectrum and a nearly flat envelope."""
    in_band = np.abs(fft.fftfreq(length)) <= half_width
    spectra = phasors(np.random.default_rng([radio, length]).random((1 + FRAME_NUMBERS, length))) * in_band
    for _ in range(5):
        codes = fft.ifft(spectra)
        spectra = fft.fft(codes / np.abs(codes))
        spectra *= in_band / (np.abs(spectra) + 1e-20)
    return np.asarray(fft.ifft(spectra) * length / np.sqrt(in_band.sum()), np.complex64)


def draw_codes(radios: int, marker_samples: int, half_width: float) -> None:
    """Ahead of time. Each takes milliseconds, and would be wanted first when a radio is lost and time is short."""
    for radio in range(min(radios, _KEPT_CODES // 2)):
        for length in (marker_samples // 2, _BEACON_CODE_SAMPLES):
            _codes(radio, length, half_width)


class Marker:
    def __init__(self, radio: int, half_width: float, size: int) -> None:
        codes = _codes(radio, size // 2, half_width)
        self.fixed, self._numbers, self._half_width = codes[0], codes[1:], half_width
        self.size = size

    def waveform(self, frame: int) -> Samples:
        return np.concatenate((self.fixed, self._numbers[frame % FRAME_NUMBERS]))

    def check(self, samples: Samples, frame: int, carrier_offset: float) -> Sighting | None:
        """Whether that frame's mark starts `REACH_SAMPLES` into `samples`, which reach as far past its end."""
        return self._measure(*self._prepared(samples, carrier_offset), frame % FRAME_NUMBERS, carrier_offset, _CHECK)

    def search(self, samples: Samples) -> Sighting | None:
        """The latest mark in `samples`. It must have no carrier offset, as when a radio hears itself."""
        span = samples[REACH_SAMPLES : -(self.fixed.size + REACH_SAMPLES)]
        if span.size < self.fixed.size:
            return None
        for start in candidates(span, self.fixed, self._half_width):
            if found := self.identify(samples, start + REACH_SAMPLES, 0.0):
                return found
        return None

    def identify(self, samples: Samples, start: int, carrier_offset: float) -> Sighting | None:
        first, end = start - REACH_SAMPLES, start + self.size + REACH_SAMPLES
        if first < 0 or end > samples.size:
            return None
        level, density = self._prepared(samples[first:end], carrier_offset)
        second_code = level[REACH_SAMPLES + self.fixed.size : -REACH_SAMPLES]
        number = int(np.argmax(np.abs(self._numbers @ second_code.conj())))
        found = self._measure(level, density, number, carrier_offset, _SEARCH)
        return found and found._replace(start=found.start + first)

    def _prepared(self, samples: Samples, carrier_offset: float) -> tuple[Samples, float]:
        if carrier_offset:
            samples = (samples - samples.mean()) * rotation(-carrier_offset, samples.size)
        return levelled(samples, self._half_width)

    def _measure(
        self, level: Samples, density: float, number: int, carrier_offset: float, least: _LeastScores
    ) -> Sighting | None:
        half = self.fixed.size
        parts = level[: half + 2 * REACH_SAMPLES], level[half:]
        matches = np.correlate(parts[0], self.fixed), np.correlate(parts[1], self._numbers[number])
        fixed, numbered = (
            np.abs(match) ** 2 / (density * np.vdot(part, part).real + 1e-30)
            for match, part in zip(matches, parts, strict=True)
        )
        scores = fixed + numbered
        # Staying with the nearest strong path keeps two equal echoes from moving the frame to and fro.
        nearest = REACH_SAMPLES - IN_PLACE_SAMPLES
        lag = nearest + int(np.argmax(scores[nearest:-nearest]))
        before, peak, after = np.sqrt(scores[lag - 1 : lag + 2]).tolist()
        if peak <= max(before, after) or scores[lag] < scores.max() / 3:
            return None
        if fixed[lag] < least.fixed or numbered[lag] < least.number or scores[lag] < least.both:
            return None
        rad_per_offset = 2 * np.pi * half
        turn_rad = float(np.angle(matches[1][lag] * matches[0][lag].conjugate()))
        turn_variance = float(1 / (fixed[lag] + 1e-3) + 1 / numbered[lag]) / 2
        start = lag + (after - before) / (2 * (2 * peak - before - after))
        offset = carrier_offset + turn_rad / rad_per_offset
        return Sighting(start, number, offset, turn_variance / rad_per_offset**2, float(scores[lag]))


class Beacon:
    def __init__(self, radio: int, half_width: float, max_carrier_offset: float) -> None:
        self.radio, self.size = radio, BEACON_SAMPLES
        self._codes, self._half_width = Marker(radio, half_width, 2 * _BEACON_CODE_SAMPLES), half_width
        self._sweep = 2 * half_width / _CHIRP_SAMPLES
        self._chirp = self._swept(np.arange(_CHIRP_SAMPLES) - _CHIRP_SAMPLES / 2)
        # A carrier offset moves the chirp's peak by up to this much. Drift can add two fifths to the rated error.
        self._slide = int(1.4 * max_carrier_offset / self._sweep) + REACH_SAMPLES

    def waveform(self, frame: int) -> Samples:
        return np.concatenate((self._chirp, self._codes.waveform(frame)))

    def check(self, samples: Samples, frame: int, carrier_offset: float) -> Sighting | None:
        return self._codes.check(samples[_CHIRP_SAMPLES:], frame, carrier_offset)

    def search(self, samples: Samples) -> Sighting | None:
        """The latest of this radio's beacons in `samples`."""
        return self.search_among([self], samples).get(self.radio)

    def search_among(self, beacons: Iterable["Beacon"], samples: Samples) -> dict[int, Sighting]:
        """The latest of each, by radio. They share the chirp, so the samples are searched once."""
        if samples.size < BEACON_SAMPLES + 2 * REACH_SAMPLES:
            return {}
        chirps, found = candidates(samples[: -2 * _BEACON_CODE_SAMPLES], self._chirp, self._half_width), {}
        for beacon in beacons:
            for near in chirps:
                if seen := beacon._codes.identify(samples, *beacon._locate_code(samples, near + _CHIRP_SAMPLES)):
                    found[beacon.radio] = seen._replace(start=seen.start - _CHIRP_SAMPLES)
                    break
        return found

    def _swept(self, times: np.typing.NDArray[np.number]) -> Samples:
        return phasors(self._sweep / 2 * np.asarray(times, np.float64) ** 2)

    def _locate_code(self, samples: Samples, near: int) -> tuple[int, float]:
        """The start and carrier offset at which the fixed code matches best.

        A code that starts d samples after `near` has an offset of d sweeps. Taking a chirp off both the samples and
        the code makes one correlation try every start at its own offset.
        """
        first, code, along = max(0, near - self._slide), self._codes.fixed, np.arange(_BEACON_CODE_SAMPLES)
        window = samples[first : near + self._slide + code.size]
        window = levelled(window, self._half_width)[0]
        size, starts = fft.next_fast_len(window.size), window.size - code.size + 1
        unswept = window * self._swept(first - near + np.arange(window.size)).conj()
        codes = code * self._swept(along).conj() * phasors(np.outer(_SWEEP_STEPS_TRIED * self._sweep, along))
        matches = fft.ifft(fft.fft(unswept, size) * fft.fft(codes, size).conj())[:, :starts]
        lag = int(np.argmax(np.abs(matches).max(axis=0)))
        # With the code taken off, what is left is a tone at the carrier offset.
        tone = fft.fft(window[lag : lag + code.size] * code.conj(), _TONE_FFT)
        return first + lag, float(fft.fftfreq(_TONE_FFT)[np.argmax(np.abs(tone))])
