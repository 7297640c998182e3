"""Splits a capture into a link's own signal and everything else in the occupied band."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from slotpack.calibration.acquisition import delay_profiles, derotate, detection_threshold, drift_phasors, phasors
from slotpack.radio.interface import Samples
from slotpack.radio.limits import OCCUPIED_HALF_BAND, RX_FULL_SCALE_COUNTS
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

MAX_ECHO_SAMPLES = 6
# What a Pluto's modulation error (-40 dB) leaves behind when a signal is subtracted.
_DISTORTION = 1e-4
_QUANTISATION_NOISE = 2 * OCCUPIED_HALF_BAND / (6 * RX_FULL_SCALE_COUNTS**2)
_BAND_EDGE = int(OCCUPIED_HALF_BAND * PERIOD_SAMPLES)
_BAND_BINS = 2 * _BAND_EDGE
_RAMP = np.linspace(-1, 1, PERIOD_SAMPLES, dtype=np.float32)
_SEGMENTS = 16


@dataclass(frozen=True)
class Reading:
    """Powers with one standard deviation each. `signal` is zero unless the probe was `detected`."""

    signal: float
    signal_error: float
    interference: float
    interference_error: float
    detected: bool
    clipped: bool


@lru_cache(maxsize=4)
def _response_basis(bins: int) -> np.typing.NDArray[np.float32]:
    """Orthonormal columns that span every channel whose echoes lie within reach of the strongest path."""
    delays = np.linspace(0, MAX_ECHO_SAMPLES + 1, 40)
    angles = 2 * np.pi * np.outer(np.arange(bins) - bins // 2, delays) / PERIOD_SAMPLES
    vectors, strengths, _ = np.linalg.svd(np.hstack([np.cos(angles), np.sin(angles)]), full_matrices=False)
    return np.ascontiguousarray(vectors[:, strengths > 1e-3 * strengths[0]], np.float32)


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


def _is_clipped(samples: Samples) -> bool:
    return bool(np.abs(samples.view(np.float32)).max() >= 1 - 1 / RX_FULL_SCALE_COUNTS)


def _band_power(samples: Samples) -> tuple[float, float]:
    """Power in the occupied band, less the receiver's DC offset, and its standard deviation."""
    periods = samples.reshape(-1, PERIOD_SAMPLES)
    spectra = fft.fft(periods)
    energy = _energy(spectra[:, 1 : _BAND_EDGE + 1]) + _energy(spectra[:, -_BAND_EDGE:])
    power = max(energy / (len(periods) * PERIOD_SAMPLES**2), _QUANTISATION_NOISE)
    steady_error = power / (len(periods) * _BAND_BINS) ** 0.5
    segments = (samples - samples.mean()).view(np.float32).reshape(_SEGMENTS, -1)
    scatter = float(np.einsum("ij,ij->i", segments, segments).std()) * _SEGMENTS**0.5 / samples.size
    # Bursts show as scatter far above that of steady noise.
    error = scatter if scatter > 2 * steady_error else steady_error
    return power, float(np.hypot(error, _QUANTISATION_NOISE))


def measure_silent(samples: Samples) -> Reading:
    """Read a capture of whole periods taken while the link sent nothing."""
    return Reading(0.0, 0.0, *_band_power(samples), detected=False, clipped=_is_clipped(samples))


def measure_active(samples: Samples, probe: Probe, offset: float, clock_error: float) -> Reading:
    """Read a capture of whole periods that may hold `probe`, `offset` cycles a sample off the carrier."""
    carrier = derotate(np.ones(samples.size, np.complex64), offset)
    periods = (samples - samples.mean()).reshape(carrier.shape) * carrier
    reference = probe.spectrum * drift_phasors(probe, len(periods), clock_error)
    responses = fft.fft(periods)[:, probe.bins] * reference.conj()
    power_by_delay = (np.abs(delay_profiles(responses)) ** 2).sum(axis=0)
    delay = int(np.argmax(power_by_delay))
    if power_by_delay[delay] <= power_by_delay.mean() * detection_threshold(len(periods), PERIOD_SAMPLES):
        return measure_silent(samples)

    alignment = phasors(probe.bins * (delay / PERIOD_SAMPLES))
    basis = _response_basis(probe.bins.size)
    aligned = np.ascontiguousarray((responses * alignment).T)
    weights = basis.T @ aligned.view(np.float32)
    fitted = (basis @ weights).view(np.complex64).T * reference * alignment.conj()
    own = _rebuild_signal(fitted, probe, periods, clock_error)
    residual = samples - (own * carrier.conj()).ravel()
    interference, error = _band_power(residual)

    # The fit also absorbs as much interference as falls in its dimensions.
    dimensions = basis.shape[1]
    per_dimension = interference / (_BAND_BINS - dimensions)
    signal = max(_energy(own) / own.size - dimensions * per_dimension, 0.0)
    variance = (2 * signal * per_dimension + dimensions * per_dimension**2) / len(periods)
    return Reading(
        signal,
        float(np.hypot(variance**0.5, 1e-3 * signal)),
        interference + dimensions * per_dimension,
        float(np.hypot(error, _DISTORTION * signal)),
        detected=signal > 0,
        clipped=_is_clipped(samples),
    )


def _rebuild_signal(fitted: Samples, probe: Probe, periods: Samples, clock_error: float) -> Samples:
    """The fitted probe in time, stretched by the clock error and following a slow turn of the carrier."""
    spectra = np.zeros((2, *periods.shape), np.complex64)
    spectra[0][:, probe.bins] = fitted
    spectra[1][:, probe.bins] = fitted * (probe.bins * (1j * np.pi * clock_error)).astype(np.complex64)
    steady, slope = fft.ifft(spectra)
    own = steady + slope * _RAMP
    turning = own * _RAMP
    own += turning * complex(np.vdot(turning, periods - own) / _energy(turning))
    return np.asarray(own, np.complex64)
