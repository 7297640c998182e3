"""Finds a probe whose carrier offset and delay are unknown."""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from slotpack.radio.interface import Samples
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

_FALSE_ALARM = 1e-6


@lru_cache(maxsize=32)
def detection_threshold(periods: int, cells: int) -> float:
    """The peak-to-mean correlation power that noise alone almost never reaches in so many cells."""
    return float(special.gammainccinv(periods, _FALSE_ALARM / cells)) / periods


def phasors(turns: np.typing.NDArray[np.floating]) -> Samples:
    """exp(2 pi j turns), several times faster in single precision once whole turns are removed."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def derotate(samples: Samples, offset: float) -> Samples:
    """Remove a carrier offset in cycles per sample, and give each period a row."""
    turned: Samples = np.multiply(samples, phasors(-offset * np.arange(samples.size)))
    return turned.reshape(-1, PERIOD_SAMPLES)


def drift_phasors(probe: Probe, periods: int, clock_error: float) -> Samples:
    """How far the sample clocks' difference turns each bin in each period."""
    return phasors(np.outer(np.arange(periods), probe.bins) * clock_error)


def delay_profiles(responses: Samples) -> Samples:
    return np.asarray(fft.ifft(responses, PERIOD_SAMPLES), np.complex64)


def find_carrier_offset(samples: Samples, probe: Probe, max_offset: float, rate_over_carrier: float) -> float | None:
    """The probe's offset in cycles per sample, or None if it is not there.

    One oscillator drives carrier and sample clock, so each candidate offset also fixes the drift between periods.
    """
    samples = samples - samples.mean()
    spectra = fft.fft(samples.reshape(-1, PERIOD_SAMPLES), 2 * PERIOD_SAMPLES)
    reach = int(max_offset * 2 * PERIOD_SAMPLES) + 2
    best_score, best_offset = 0.0, 0.0
    for half_bins in range(-reach, reach + 1):
        offset = half_bins / (2 * PERIOD_SAMPLES)
        reference = probe.spectrum * drift_phasors(probe, len(spectra), offset * rate_over_carrier)
        power = (np.abs(delay_profiles(spectra[:, 2 * probe.bins + half_bins] * reference.conj())) ** 2).sum(axis=0)
        score = float(power.max() / power.mean()) if power.any() else 0.0
        if score > best_score:
            best_score, best_offset = score, offset
    if best_score < detection_threshold(len(spectra), (2 * reach + 1) * PERIOD_SAMPLES):
        return None
    return best_offset


def refine_carrier_offset(samples: Samples, probe: Probe, offset: float, rate_over_carrier: float) -> float:
    """Correct an offset that is within half a bin, from the carrier's turn between periods."""
    spectra = fft.fft(derotate(samples - samples.mean(), offset))[:, probe.bins]
    reference = probe.spectrum * drift_phasors(probe, len(spectra), offset * rate_over_carrier)
    profiles = delay_profiles(spectra * reference.conj())
    peak = profiles[:, np.argmax((np.abs(profiles) ** 2).sum(axis=0))]
    grid = 1024
    turns_per_period = fft.fftfreq(grid)[np.argmax(np.abs(fft.fft(peak, grid)))]
    return offset + float(turns_per_period) / PERIOD_SAMPLES
