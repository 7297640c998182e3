"""Splits a capture into a link's own signal and everything else in the occupied band."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from slotpack.calibration.acquisition import delay_profiles, detection_threshold, drift_phasors, tone, transform
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples
from slotpack.radio.probe import PERIOD_SAMPLES, Probe
from slotpack.radio.profile import Profile

MAX_ECHO_SAMPLES = 6
_BAND_EDGE = int(OCCUPIED_HALF_BAND * PERIOD_SAMPLES)
BAND_BINS = 2 * _BAND_EDGE
_RAMP = np.linspace(-1, 1, PERIOD_SAMPLES).astype(np.complex64)
_SEGMENTS = 16
# Links are steady through a capture, so a segment this much louder than another holds something foreign.
_BURST_RATIO = 4.0
# Phase noise and fading move a signal's complex gain at up to this many cycles a period.
_WOBBLE_BINS = 96
# Fitting that is worth its time above this SINR.
_WOBBLE_SINR = 8.0
# The clocks' difference smears bins into each other, which spoils a first fit by up to -40 dB. That shows from here.
_REFIT_SINR = 200.0
# Orthonormal polynomials of time.
_DRIFTS = np.linalg.qr(np.vander(_RAMP.real, 4))[0].T.astype(np.complex64)
# The interference is only a bound once the radios' rated modulation error, or the converter's noise, is this share.
_BOUND_DISTORTION_SHARE, _BOUND_QUANTISATION_SHARE = 10**-0.5, 0.2


@dataclass(frozen=True)
class Reading:
    """Powers with one standard deviation each. `signal` is zero unless the probe was `detected`."""

    signal: float
    signal_error: float
    interference: float
    interference_error: float
    detected: bool
    clipped: bool
    slip: float = 0.0  # how far the probe lay above the offset given, in cycles per sample
    slip_error: float = math.inf
    foreign: bool = False  # a burst began or ended in the capture
    bound: bool = False  # the radios' own errors may be much of `interference`


@lru_cache(maxsize=4)
def _response_basis(bins: int) -> np.typing.NDArray[np.float32]:
    """Orthonormal rows that span every channel whose echoes lie within reach of the strongest path."""
    delays = np.linspace(0, MAX_ECHO_SAMPLES + 1, 40)
    angles = 2 * np.pi * np.outer(np.arange(bins) - bins // 2, delays) / PERIOD_SAMPLES
    vectors, strengths, _ = np.linalg.svd(np.hstack([np.cos(angles), np.sin(angles)]), full_matrices=False)
    return np.ascontiguousarray(vectors[:, strengths > 1e-3 * strengths[0]].T, np.float32)


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


def is_clipped(samples: Samples, profile: Profile) -> bool:
    return bool(np.abs(samples.view(np.float32)).max() >= profile.clip_level)


def _without_dc(samples: Samples) -> Samples:
    return samples - complex(samples.sum()) / samples.size


def _band_power(samples: Samples, profile: Profile) -> tuple[float, float, float]:
    """Power in the occupied band, less the receiver's DC offset, its standard deviation, and any burst's power."""
    periods = samples.reshape(-1, PERIOD_SAMPLES)
    spectra = transform(periods)
    energy = _energy(spectra[:, 1 : _BAND_EDGE + 1]) + _energy(spectra[:, -_BAND_EDGE:])
    power = max(energy / (len(periods) * PERIOD_SAMPLES**2), profile.quantisation_noise)
    steady_error = power / (len(periods) * BAND_BINS) ** 0.5
    segments = _without_dc(samples).view(np.float32).reshape(_SEGMENTS, -1)
    energies = np.vecdot(segments, segments).tolist()
    scatter = math.dist(energies, [sum(energies) / _SEGMENTS] * _SEGMENTS) / samples.size
    # Bursts show as scatter far above that of steady noise.
    error = scatter if scatter > 2 * steady_error else steady_error
    burst = max(energies) if max(energies) > _BURST_RATIO * min(energies) else 0.0
    return power, math.hypot(error, profile.quantisation_noise), burst * _SEGMENTS / samples.size


def _covering_error(level: float, error: float, floor: float) -> float:
    """Below `floor` a level is only a bound, so two errors must reach down to nothing."""
    return max(error, level / 2) if level < floor else error


def measure_silent(samples: Samples, profile: Profile) -> Reading:
    """Read a capture of whole periods taken while the link sent nothing."""
    power, error, burst = _band_power(samples, profile)
    floor = profile.quantisation_noise / _BOUND_QUANTISATION_SHARE
    clipped = is_clipped(samples, profile)
    error = _covering_error(power, error, floor)
    return Reading(0.0, 0.0, power, error, detected=False, clipped=clipped, foreign=burst > floor, bound=power < floor)


def measure_active(samples: Samples, profile: Profile, probe: Probe, offset: float, clock_error: float) -> Reading:
    """Read a capture of whole periods that may hold `probe`, `offset` cycles a sample off the carrier."""
    # Each period is fitted alone, so the carrier may restart in each. It also moves the probe's lowest bin to bin 0.
    bins, carrier = probe.bins.size, tone(-offset - probe.bins[0] / PERIOD_SAMPLES)
    periods = _without_dc(samples).reshape(-1, PERIOD_SAMPLES) * carrier
    reference = probe.spectrum
    if len(periods) > 1:
        reference = reference * drift_phasors(probe, len(periods), clock_error)
    responses = transform(periods)[:, :bins] * reference.conj()
    profiles = np.abs(delay_profiles(responses))
    power_by_delay = np.einsum("ij,ij->j", profiles, profiles)
    delay = int(power_by_delay.argmax())
    mean_power = _energy(responses) / PERIOD_SAMPLES**2
    if power_by_delay[delay] <= mean_power * detection_threshold(len(periods), PERIOD_SAMPLES):
        return measure_silent(samples, profile)

    alignment = tone(delay / PERIOD_SAMPLES)[:bins]
    basis = _response_basis(bins)

    def fit(responses: Samples) -> Samples:
        weights = basis @ np.ascontiguousarray((responses * alignment).T).view(np.float32)
        return np.asarray((basis.T @ weights).view(np.complex64).T * (reference * alignment.conj()))

    fitted = fit(responses)
    own, turn_rad = _rebuild_signal(fitted, probe, periods, clock_error)
    if _energy(own) > _REFIT_SINR * _energy(periods - own):
        fitted += fit(transform(periods - own)[:, :bins] * reference.conj())
        own, turn_rad = _rebuild_signal(fitted, probe, periods, clock_error)
    own = own * carrier.conj()
    dimensions, missed = len(basis), samples.reshape(own.shape) - own
    missed -= missed.mean()
    if _energy(own) > _WOBBLE_SINR * _energy(missed):
        missed -= _fit_wobble(own, missed, tone(offset))
        dimensions += 2 * _WOBBLE_BINS + 1 + 3 * len(_DRIFTS)
    interference, error, burst = _band_power(missed.ravel(), profile)

    # The fit also absorbs as much interference as falls in its dimensions.
    per_dimension = interference / (BAND_BINS - dimensions)
    # The probe's part at DC went with the receiver's offset. The fit's amplitude lacks that share, its power twice it.
    at_dc = abs(complex(own.sum()) / own.size) ** 2
    signal = max(_energy(own) / own.size + 2 * at_dc - len(basis) * per_dimension, 0.0)
    variance = (2 * signal * per_dimension + len(basis) * per_dimension**2) / len(periods)
    turn_error_rad = math.sqrt(1.5 * per_dimension / (signal * len(periods))) if signal else math.inf
    distortion = profile.modulation_error * signal
    interference += dimensions * per_dimension
    floor = max(distortion / _BOUND_DISTORTION_SHARE, profile.quantisation_noise / _BOUND_QUANTISATION_SHARE)
    return Reading(
        signal,
        math.hypot(variance**0.5, 2 * distortion),  # each radio's error takes its share from the fit
        interference,
        _covering_error(interference, math.hypot(error, distortion), floor),
        detected=signal > 0,
        clipped=is_clipped(samples, profile),
        slip=turn_rad / (math.pi * PERIOD_SAMPLES),
        slip_error=turn_error_rad / (math.pi * PERIOD_SAMPLES),
        foreign=burst > floor,
        bound=interference < floor,
    )


def _fit_wobble(own: Samples, missed: Samples, carrier_leak: Samples) -> Samples:
    """What the radios make of a strong signal beyond `own`, found in what that `missed`. Each row is a period."""
    rest = missed.copy()
    # The receiver's tracking loops leave a mirror image and an offset, which drift as the loops settle.
    for shape in (own.conj(), np.ones_like(own), np.broadcast_to(carrier_leak, own.shape)):
        drift = (rest * shape.conj()) @ _DRIFTS.T @ _DRIFTS
        rest -= shape * drift * np.float32(shape.size / _energy(shape))
    # The loop that removes that offset also takes the signal's lowest frequencies, in step with its running sum.
    notch = np.cumsum(own, axis=1)
    notch -= notch @ _DRIFTS.T @ _DRIFTS
    rest -= notch * (complex(np.vdot(notch, rest)) / _energy(notch))
    changes = transform(rest * own.conj()) * np.float32(own.size / _energy(own))
    changes[:, _WOBBLE_BINS + 1 : -_WOBBLE_BINS] = 0
    return missed - rest + own * transform(changes, inverse=True)


def _rebuild_signal(fitted: Samples, probe: Probe, periods: Samples, clock_error: float) -> tuple[Samples, float]:
    """The fitted probe in time, stretched by the clock error and following a slow turn of the carrier.

    Also gives that turn, from the middle of a period to its end.
    """
    spectra = np.zeros((2, *periods.shape), np.complex64)
    spectra[0, :, : probe.bins.size] = fitted
    spectra[1, :, : probe.bins.size] = fitted * (probe.bins.astype(np.float32) * (1j * math.pi * float(clock_error)))
    steady, slope = transform(spectra, inverse=True)
    own = steady + slope * _RAMP
    turning = own * _RAMP
    weight = complex(np.vdot(turning, periods - own)) / _energy(turning)
    own += turning * weight
    # The straight line's slope equals a small turn, and grows without bound as the turn nears pi.
    return own, 2 * math.atan(weight.imag / 2)
