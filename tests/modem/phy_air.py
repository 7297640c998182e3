"""A channel for single slots with a Pluto's default faults, written apart from the receiver and the simulator."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from slotpack.modem.phy.slots import Alignment, SlotReading

LINK = 3
_PAD = 64


@dataclass(frozen=True)
class Conditions:
    sinr_db: float
    other_link_share: float = 0.9  # of the interference; the rest is noise, a tone and a burst
    tone_share: float = 0.0
    burst_share: float = 0.0
    multipath: bool = False
    carrier_error: float = 1e-5
    leak_db: float = -38.0  # over the signal
    leak_offset: float | None = None  # None draws it
    level_dbfs: float = -22.0  # of signal and interference together
    phase_noise_deg: float = 0.4
    silent: bool = False


@dataclass(frozen=True)
class Outcome:
    reading: SlotReading
    sent: bytes
    signal: float
    interference: float


def _phasors(cycles):
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)  # far quicker than a complex exponential
    return np.cos(angles) + 1j * np.sin(angles)


def _gaussian(rng, count):
    return rng.standard_normal(2 * count).view(complex) / 2**0.5


def _propagate(samples, rng, half_width, clock_error, multipath):
    """A delay of up to 4 samples either way, echoes up to 6 samples later, and the sender's clock."""
    size = fft.next_fast_len(samples.size + _PAD, real=True)
    frequencies = fft.fftfreq(size)
    delays, weights = np.array([rng.uniform(-4, 4)]), np.exp(2j * np.pi * rng.random(1))
    if multipath:
        delays = delays + [0, rng.uniform(0, 6), 6]
        weights = _gaussian(rng, 3) * np.exp([0, -0.5, -1])
        weights /= (weights.conj() @ np.sinc(2 * half_width * np.subtract.outer(delays, delays)) @ weights).real ** 0.5
    spectrum = fft.fft(samples, size) * _phasors(-np.outer(frequencies, delays)).dot(weights.astype(np.complex64))
    # A Taylor series in the drift, which is measured from the middle.
    drift = (np.arange(samples.size) - samples.size / 2) * clock_error
    spectrum *= _phasors(frequencies * (samples.size * clock_error / 2))
    out, factor, order = 0, np.ones(samples.size), 0
    while np.abs(factor[0]) * np.pi**order > 1e-3:
        out = out + factor * fft.ifft(spectrum)[: samples.size]
        order += 1
        spectrum, factor = spectrum * (2j * np.pi * frequencies).astype(np.complex64), factor * drift / order
    return out


def _phase_noise(rng, count, degrees):
    """Of two oscillators, flat to a hundredth of the sample rate."""
    noise = fft.irfft(fft.rfft(rng.standard_normal(count)) / np.hypot(1, fft.rfftfreq(count) / 0.01), count)
    return noise * np.radians(degrees) * 2**0.5 / noise.std()


def _band_power(samples):
    size = fft.next_fast_len(samples.size, real=True)
    spectrum = fft.fft(samples, size)[np.abs(fft.fftfreq(size)) <= 0.45]
    return np.vdot(spectrum, spectrum).real / (size * samples.size)


def receive(codec, sent, conditions, rng, half_width=0.4):
    """The ADC's samples, what the receiver is told, and the true signal and interference."""
    count, active, times = sent.size, codec.layout.active, np.arange(sent.size)
    reach = min(0.13, 0.45 - half_width)
    carrier, leak, clock_error = *rng.uniform(-reach, reach, 2), rng.uniform(-50e-6, 50e-6)
    leak = np.clip(leak, carrier - 0.13, carrier + 0.13)  # the carrier is some radio's, so it is no further off
    leak = leak if conditions.leak_offset is None else conditions.leak_offset
    sinr, level = 10 ** (conditions.sinr_db / 10), 10 ** (conditions.level_dbfs / 10)
    signal, interference = level * sinr / (1 + sinr), level / (1 + sinr)
    shift = _phasors(carrier * times)
    wobble = _phasors(_phase_noise(rng, count, conditions.phase_noise_deg) / (2 * np.pi))
    own = signal**0.5 * _propagate(sent, rng, half_width, clock_error, conditions.multipath) * shift * wobble
    noise_share = 1 - conditions.other_link_share - conditions.tone_share - conditions.burst_share
    rest = _gaussian(rng, count) * (noise_share / 0.9) ** 0.5
    if conditions.other_link_share:
        other = codec.modulate(LINK + 1, int(rng.integers(2**40)), int(rng.choice([0, 6, 9])))
        other = _propagate(other, rng, half_width, 0.0, conditions.multipath)
        rest += conditions.other_link_share**0.5 * other * shift
    if conditions.tone_share:
        offset = rng.choice([-1, 1]) * rng.uniform(reach + 0.002, 0.44)  # clear of DC and the leak
        rest += conditions.tone_share**0.5 * _phasors(offset * times + rng.random())
    if conditions.burst_share:
        start, length = rng.integers(active.start, active.stop - count // 12), count // 12
        rest[start : start + length] += _gaussian(rng, length) * (conditions.burst_share * 12 / 0.9) ** 0.5
    rest *= interference**0.5
    tones = (signal * 10 ** (conditions.leak_db / 10)) ** 0.5 * _phasors(leak * times + rng.random())
    total = own + rest + tones * wobble + 10 ** (-50 / 20) * np.exp(2j * np.pi * rng.random())
    counts = np.clip(np.rint(total.view(float) * 2048), -2048, 2047)
    samples = (counts.view(complex) / 2048).astype(np.complex64)
    error = conditions.carrier_error * rng.choice([-1, 1])
    alignment = Alignment(carrier + error, clock_error + rng.uniform(-1e-7, 1e-7), leak + error)
    return samples, alignment, np.mean(np.abs(own[active]) ** 2), _band_power((rest + samples - total)[active])


def play(codec, rung, conditions, rng, half_width=0.4, spoil=False):
    """With `spoil` the receiver expects the next rung down, so that the CRC fails at any SINR."""
    counter = int(rng.integers(2**40))
    payload = b"" if rung is None else rng.bytes(codec.payload_bytes(rung))
    sent = codec.modulate(LINK, counter, rung, payload) * (not conditions.silent)
    samples, alignment, signal, interference = receive(codec, sent, conditions, rng, half_width)
    if conditions.silent:
        return Outcome(codec.listen(samples, alignment), payload, signal, interference)
    expected = rung - 1 if spoil else rung
    return Outcome(codec.demodulate(samples, LINK, counter, expected, alignment), payload, signal, interference)
