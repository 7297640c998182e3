"""What one received tone shows of two radios: its level, the carrier that leaks beside it, and phase noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from slotpack.calibration.acquisition import detection_threshold
from slotpack.radio.interface import Samples
from slotpack.radio.probe import PERIOD_SAMPLES, Probe

TONE_OFFSET = 1 / 8  # cycles per sample, above the carrier
_SEARCH_REACH = 1 / 256
_BESIDE_BINS = 256
_PHASE_NOISE_WIDTH_HZ = 100e3
_SIGMAS = 5


class ToneReading(NamedTuple):
    power: float  # as a share of full scale
    error: float
    leak_share: float  # the carrier's power over the tone's
    leak_heard: bool  # otherwise `leak_share` is an upper bound
    phase_noise_deg: float | None  # of both radios together; None if the noise hides it


def make_tone() -> Probe:
    samples = np.exp(2j * np.pi * TONE_OFFSET * np.arange(PERIOD_SAMPLES)).astype(np.complex64)
    return Probe(samples, np.array([round(TONE_OFFSET * PERIOD_SAMPLES)]), np.ones(1, np.complex64))


def read_tone(samples: Samples, carrier_offset: float, sample_rate_hz: float) -> ToneReading | None:
    """`carrier_offset` is roughly where the sender's carrier lies, in cycles per sample. None if there is no tone."""
    centred, size = samples - samples.mean(), 2 * samples.size
    window = signal.windows.flattop(samples.size)  # a level then does not depend on where it falls between bins
    spectrum = np.abs(fft.fft(centred * window, size) / window.sum()) ** 2

    def near(offset: float, bins: int) -> np.typing.NDArray[np.int64]:
        return np.asarray((round(offset * size) + np.arange(-bins, bins + 1)) % size)

    def noise_near(offset: float) -> float:
        return float(np.median(spectrum[near(offset, _BESIDE_BINS)])) / math.log(2)

    candidates = near(carrier_offset + TONE_OFFSET, int(_SEARCH_REACH * size))
    peak = int(candidates[spectrum[candidates].argmax()])
    power, offset = float(spectrum[peak]), float(fft.fftfreq(size)[peak])
    if power < noise_near(offset) * detection_threshold(1, candidates.size):
        return None
    leak, noise = float(spectrum[near(offset - TONE_OFFSET, 0)][0]), noise_near(offset - TONE_OFFSET)
    threshold = noise * detection_threshold(1, 1)
    leak_share = (leak - noise if leak > threshold else (leak**0.5 + 2 * noise**0.5) ** 2) / power
    error = math.sqrt(2 * power * noise_near(offset))
    return ToneReading(power, error, leak_share, leak > threshold, _phase_noise_deg(centred, offset, sample_rate_hz))


def _phase_noise_deg(samples: Samples, offset: float, sample_rate_hz: float) -> float | None:
    """Added noise moves amplitude and phase alike, so the phase's excess is the oscillators'."""
    period = round(1 / TONE_OFFSET)  # averaging over whole periods removes the leak
    block = period * max(1, min(round(sample_rate_hz / _PHASE_NOISE_WIDTH_HZ / period), 32))
    steady = samples * np.exp(-2j * np.pi * offset * np.arange(samples.size))
    means = steady[: steady.size // block * block].reshape(-1, block).mean(axis=1)
    phase, times = np.unwrap(np.angle(means)), np.arange(means.size)
    trend = np.polynomial.Polynomial.fit(times, phase, 2)  # a warming oscillator bends it
    phase_variance = float((phase - trend(times)).var())
    noise_variance = float((np.abs(means) / np.abs(means).mean()).var())
    excess = phase_variance - noise_variance
    # Past a tenth of a radian of noise, the two variances are no longer alike.
    if noise_variance > 0.01 or excess < _SIGMAS * 2 * noise_variance / math.sqrt(means.size):
        return None
    return math.degrees(math.sqrt(excess))
