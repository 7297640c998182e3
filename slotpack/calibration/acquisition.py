"""Finds a probe whose carrier offset and delay are unknown."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, special

from slotpack.radio.interface import Samples
from slotpack.radio.phasors import phasors
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

_FALSE_ALARM = 1e-6
_SEARCH_ROWS = 8  # more would outgrow the processor's cache
_SHARED_DRIFT_SAMPLES = 0.05
_SIDE = math.isqrt(PERIOD_SAMPLES)
_TONE_STEPS = np.arange(_SIDE) * np.array([[_SIDE], [1]])
_TWIDDLES = np.exp(-2j * np.pi * np.outer(range(_SIDE), range(_SIDE)) / PERIOD_SAMPLES).astype(np.complex64)
_INVERSE_TWIDDLES = _TWIDDLES.conj()


@lru_cache(maxsize=32)
def detection_threshold(periods: int, cells: int) -> float:
    """The peak-to-mean correlation power that noise alone almost never reaches in so many cells."""
    return float(special.gammainccinv(periods, _FALSE_ALARM / cells)) / periods


def tone(frequency: float) -> Samples:
    """One period of exp(2 pi j frequency n), as the product of two short tables."""
    coarse, fine = np.exp((2j * np.pi * frequency) * _TONE_STEPS).astype(np.complex64)
    return np.asarray(coarse[:, None] * fine).ravel()


def derotate(samples: Samples, offset: float) -> Samples:
    """Remove a carrier offset in cycles per sample, and give each period a row."""
    periods = samples.reshape(-1, PERIOD_SAMPLES) * tone(-offset)
    periods *= phasors(-offset * PERIOD_SAMPLES * np.arange(len(periods)))[:, None]
    return periods


def drift_phasors(probe: Probe, periods: int, clock_error: float) -> Samples:
    """How far the sample clocks' difference turns each bin in each period."""
    return phasors(np.outer(np.arange(periods), probe.bins) * clock_error)


def transform(periods: Samples, inverse: bool = False) -> Samples:
    """The FFT of each period, done on a square: SciPy uses vector instructions only across several transforms."""
    step, twiddles = (fft.ifft, _INVERSE_TWIDDLES) if inverse else (fft.fft, _TWIDDLES)
    columns = step(periods.reshape(-1, _SIDE, _SIDE), axis=1)
    columns *= twiddles
    return np.asarray(step(columns.swapaxes(1, 2), axis=1)).reshape(periods.shape)


def delay_profiles(responses: Samples) -> Samples:
    padded = np.zeros((*responses.shape[:-1], PERIOD_SAMPLES), np.complex64)
    padded[..., : responses.shape[-1]] = responses
    return transform(padded, inverse=True)


def find_carrier_offset(
    samples: Samples, probe: Probe, max_offset: float, rate_over_carrier: float, centre: float = 0, tuning: float = 0
) -> float | None:
    """The probe's offset in cycles per sample, within `max_offset` of `centre`, or None if it is not there.

    One oscillator drives carrier and sample clock, so each candidate offset also fixes the drift between periods.
    `tuning` is the part of the offset that comes from tuning the radios apart, which leaves their clocks alone.
    """
    spectra = fft.fft((samples - samples.mean()).reshape(-1, PERIOD_SAMPLES), 2 * PERIOD_SAMPLES)
    reach = int(max_offset * 2 * PERIOD_SAMPLES) + 2
    half_bins = round(centre * 2 * PERIOD_SAMPLES) + np.arange(-reach, reach + 1)
    offsets, width = half_bins / (2 * PERIOD_SAMPLES), 2 * probe.bins.size - 1
    band = spectra.take(2 * probe.bins[0] + half_bins[0] + np.arange(width + 2 * reach), axis=1, mode="wrap")
    shifted = np.lib.stride_tricks.sliding_window_view(band, width, axis=1)[..., ::2]  # (periods, offsets, bins)
    # Neighbouring candidates share one reference while their drifts over the capture differ by little.
    drift_step = (len(spectra) - 1) * rate_over_carrier / 2
    rows, scores = 1 + int(_SHARED_DRIFT_SAMPLES / max(drift_step, _SHARED_DRIFT_SAMPLES / (_SEARCH_ROWS - 1))), []
    for first in range(0, offsets.size, rows):
        reference = probe.spectrum * drift_phasors(probe, len(spectra), (offsets[first] - tuning) * rate_over_carrier)
        power = (np.abs(delay_profiles(shifted[:, first : first + rows] * reference.conj()[:, None])) ** 2).sum(axis=0)
        scores.append(power.max(axis=1) / np.maximum(power.mean(axis=1), 1e-30))
    score = np.concatenate(scores)
    if score.max() < detection_threshold(len(spectra), score.size * PERIOD_SAMPLES):
        return None
    return float(offsets[score.argmax()])


def refine_carrier_offset(
    samples: Samples, probe: Probe, offset: float, rate_over_carrier: float, tuning: float = 0
) -> float:
    """Correct an offset that is within half a bin, from the carrier's turn between periods."""
    spectra = fft.fft(derotate(samples - samples.mean(), offset))[:, probe.bins]
    reference = probe.spectrum * drift_phasors(probe, len(spectra), (offset - tuning) * rate_over_carrier)
    profiles = delay_profiles(spectra * reference.conj())
    peak = profiles[:, np.argmax((np.abs(profiles) ** 2).sum(axis=0))]
    grid = 1024
    turns_per_period = fft.fftfreq(grid)[np.argmax(np.abs(fft.fft(peak, grid)))]
    return offset + float(turns_per_period) / PERIOD_SAMPLES
