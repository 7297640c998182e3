"""The two timing signals: the reference's beacon, and the marker by which a transmitter hears itself.

Each is a fixed code followed by one of 64 codes that gives the frame's number. The beacon opens with a chirp, which a
correlator finds whatever the carrier offset.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from slotpack.radio.interface import Samples
from slotpack.radio.phasors import phasors

FRAME_NUMBERS = 64
_CHIRP_SAMPLES = 512
_BEACON_CODE_SAMPLES = 768
_MARKER_CODE_SAMPLES = 256
BEACON_SAMPLES = _CHIRP_SAMPLES + 2 * _BEACON_CODE_SAMPLES
MARKER_SAMPLES = 2 * _MARKER_CODE_SAMPLES
# How far from its expected place a mark is looked at, echoes included.
REACH_SAMPLES = 10
_IN_PLACE_SAMPLES = 2
# Correlation power over that of noise. Both codes must pass, and a search tries far more places than a check.
_CHECK_SCORE = 12.0
_SEARCH_SCORE = 20.0
_CANDIDATES = 3
_CANDIDATE_SCORE = 16.0
_SEARCH_FFT = 4096


class Sighting(NamedTuple):
    start: float  # in the samples given
    number: int
    carrier_offset: float  # cycles a sample


def rotation(offset: float, count: int) -> Samples:
    return phasors(offset * np.arange(count))


def _codes(seed: int, length: int, half_width: float) -> Samples:
    """Rows of unit power with a flat spectrum and a nearly flat envelope."""
    in_band = np.abs(fft.fftfreq(length)) <= half_width
    spectra = np.exp(2j * np.pi * np.random.default_rng([seed, length]).random((1 + FRAME_NUMBERS, length))) * in_band
    for _ in range(5):
        spectra = np.exp(1j * np.angle(fft.fft(np.exp(1j * np.angle(fft.ifft(spectra)))))) * in_band
    return np.asarray(fft.ifft(spectra) * length / np.sqrt(in_band.sum()), np.complex64)


def _candidates(samples: Samples, code: Samples) -> list[int]:
    """Where `code` matches best against the energy there, latest first."""
    lags, step = samples.size - code.size + 1, _SEARCH_FFT - code.size + 1
    padded = np.zeros(math.ceil(lags / step) * step + code.size - 1, np.complex64)
    np.subtract(samples, samples.mean(), out=padded[: samples.size])
    spectra = fft.fft(sliding_window_view(padded, _SEARCH_FFT)[::step])
    spectra *= fft.fft(code, _SEARCH_FFT).conj()
    matches = fft.ifft(spectra, overwrite_x=True)[:, :step]
    energy = np.concatenate(([0.0], np.cumsum(padded.real**2 + padded.imag**2, dtype=np.float64)))
    local = (energy[code.size : code.size + lags] - energy[:lags]).astype(np.float32)
    scores, found = (matches.real**2 + matches.imag**2).ravel()[:lags] / (local + 1e-7 * local.max() + 1e-30), []
    for _ in range(_CANDIDATES):
        if scores[best := int(np.argmax(scores))] < _CANDIDATE_SCORE:
            break
        found.append(best)
        scores[max(0, best - code.size) : best + code.size] = 0
    return sorted(found, reverse=True)


class Marker:
    """Sent and heard by one radio, so it has no carrier offset."""

    def __init__(self, code: int, half_width: float, code_samples: int = _MARKER_CODE_SAMPLES) -> None:
        codes = _codes(code, code_samples, half_width)
        self._fixed, self._numbers = codes[0], codes[1:]
        self.size = 2 * code_samples

    def waveform(self, frame: int) -> Samples:
        return np.concatenate((self._fixed, self._numbers[frame % FRAME_NUMBERS]))

    def check(self, samples: Samples, frame: int, carrier_offset: float) -> Sighting | None:
        """Whether that frame's mark starts `REACH_SAMPLES` into `samples`, which reach as far past its end."""
        number = frame % FRAME_NUMBERS
        return self._measure(samples, number, carrier_offset, _CHECK_SCORE)

    def search(self, samples: Samples) -> Sighting | None:
        """The latest mark in `samples`."""
        span = samples[REACH_SAMPLES : -(self._fixed.size + REACH_SAMPLES)]
        if span.size < self._fixed.size:
            return None
        for start in _candidates(span, self._fixed):
            if found := self.identify(samples, start + REACH_SAMPLES, 0.0):
                return found
        return None

    def identify(self, samples: Samples, start: int, carrier_offset: float) -> Sighting | None:
        first, half = start - REACH_SAMPLES, self._fixed.size
        if first < 0 or start + 2 * half + REACH_SAMPLES > samples.size:
            return None
        second_code = samples[start + half : start + 2 * half]
        second_code = (second_code - second_code.mean()) * rotation(-carrier_offset, half)
        number = int(np.argmax(np.abs(self._numbers @ second_code.conj())))
        window = samples[first : start + 2 * half + REACH_SAMPLES]
        found = self._measure(window, number, carrier_offset, _SEARCH_SCORE)
        return found and found._replace(start=found.start + first)

    def _measure(self, samples: Samples, number: int, carrier_offset: float, least_score: float) -> Sighting | None:
        half = self._fixed.size
        level = (samples - samples.mean()) * rotation(-carrier_offset, samples.size)
        parts = level[: half + 2 * REACH_SAMPLES], level[half:]
        first, second = np.correlate(parts[0], self._fixed), np.correlate(parts[1], self._numbers[number])
        power = np.abs(first) ** 2 + np.abs(second) ** 2
        # Staying with the nearest strong path keeps two equal echoes from moving the frame to and fro.
        nearest = REACH_SAMPLES - _IN_PLACE_SAMPLES
        lag = nearest + int(np.argmax(power[nearest:-nearest]))
        before, peak, after = np.sqrt(power[lag - 1 : lag + 2]).tolist()
        if peak <= max(before, after) or power[lag] < power.max() / 3:
            return None
        for match, part in zip((first, second), parts, strict=True):
            if abs(match[lag]) ** 2 <= least_score * np.vdot(part, part).real:
                return None
        turn = float(np.angle(second[lag] * first[lag].conjugate())) / (2 * np.pi * half)
        return Sighting(lag + (after - before) / (2 * (2 * peak - before - after)), number, carrier_offset + turn)


class Beacon:
    def __init__(self, half_width: float, max_carrier_offset: float) -> None:
        self._codes = Marker(0, half_width, _BEACON_CODE_SAMPLES)
        sweep = 2 * half_width / _CHIRP_SAMPLES
        self._chirp = np.exp(1j * np.pi * sweep * (np.arange(_CHIRP_SAMPLES) - _CHIRP_SAMPLES / 2) ** 2).astype(
            np.complex64
        )
        # A carrier offset moves the chirp's peak by up to this much. Drift can add two fifths to the rated error.
        self._slide = int(1.4 * max_carrier_offset / sweep) + REACH_SAMPLES
        self._fixed_code = self._codes.waveform(0)[:_BEACON_CODE_SAMPLES]
        self.size = BEACON_SAMPLES

    def waveform(self, frame: int) -> Samples:
        return np.concatenate((self._chirp, self._codes.waveform(frame)))

    def check(self, samples: Samples, frame: int, carrier_offset: float) -> Sighting | None:
        return self._codes.check(samples[_CHIRP_SAMPLES:], frame, carrier_offset)

    def search(self, samples: Samples) -> Sighting | None:
        if samples.size < BEACON_SAMPLES + 2 * REACH_SAMPLES:
            return None
        span = samples[: -2 * _BEACON_CODE_SAMPLES]
        for near in _candidates(span, self._chirp):
            if found := self._codes.identify(samples, *self._locate_code(samples, near + _CHIRP_SAMPLES)):
                return found._replace(start=found.start - _CHIRP_SAMPLES)
        return None

    def _locate_code(self, samples: Samples, near: int) -> tuple[int, float]:
        """The start and carrier offset at which the fixed code matches best."""
        first = max(0, near - self._slide)
        window = samples[first : near + self._slide + _BEACON_CODE_SAMPLES]
        # With the code taken off at the right lag, what is left is a tone at the carrier offset.
        tones = sliding_window_view(window - window.mean(), _BEACON_CODE_SAMPLES) * self._fixed_code.conj()
        lag = int(np.argmax(np.abs(fft.fft(tones, 1024)).max(axis=1)))
        return first + lag, float(fft.fftfreq(_SEARCH_FFT)[np.argmax(np.abs(fft.fft(tones[lag], _SEARCH_FFT)))])
