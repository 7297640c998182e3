"""The compiled inner loops of the channel. Arrays interleave I and Q, and hold whole chunks unless stated."""

import math

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.vectors import (
    CHUNK_FLOATS,
    CHUNK_SAMPLES,
    TAPS,
    Components,
    compiled,
    complex_normal,
    filter_chunk,
    inlined,
    mix_chunk,
    phasor,
    random_bits,
)

# A carrier's phase in turns at chunk c is linear * c + warming * expm1(-decay * c), plus its phase noise.
CarrierPhase = tuple[float, float, float]
_FRACTIONS = 2048
_FLAT_HALF_BAND = 0.455
# Up to this difference between two clocks, one set of taps serves a chunk with an error below -53 dB.
_SMALL_CLOCK_ERROR = 80e-6
_F = np.float32


def _least_squares_taps() -> Components:
    offsets = np.arange(TAPS) - (TAPS // 2 - 1)
    overlap = np.sinc(2 * _FLAT_HALF_BAND * np.subtract.outer(offsets, offsets))
    wanted = np.sinc(2 * _FLAT_HALF_BAND * np.subtract.outer(offsets, np.arange(_FRACTIONS + 1) / _FRACTIONS))
    return np.ascontiguousarray(np.linalg.solve(overlap, wanted).T, np.float32)


INTERPOLATOR = _least_squares_taps()


@inlined
def _is_silent(source: Components, first: int) -> bool:
    if source[first + TAPS] != 0:
        return False
    heard = False
    for index in range(CHUNK_FLOATS + 2 * TAPS):
        heard |= source[np.uint64(first + index)] != 0
    return not heard


@compiled
def resample(out: Components, source: Components, start: float, step: float, taps: Components) -> None:
    """Sample n of `out` becomes `source` at position `start + n * step`."""
    count = out.size // 2
    if count % CHUNK_SAMPLES or start < TAPS // 2 or start + count * step + TAPS // 2 + 2 > source.size // 2:
        raise ValueError("the source does not cover the interpolator")
    if abs(step - 1) > _SMALL_CLOCK_ERROR:
        for index in range(count):
            position = start + index * step
            first, row = 2 * (int(position) - TAPS // 2 + 1), int(position % 1 * _FRACTIONS + 0.5)
            real = imaginary = _F(0)
            for tap in range(TAPS):
                real += taps[row, tap] * source[first + 2 * tap]
                imaginary += taps[row, tap] * source[first + 2 * tap + 1]
            out[2 * index], out[2 * index + 1] = real, imaginary
        return
    start += (step - 1) * (CHUNK_SAMPLES - 1) / 2  # exact in the middle of each chunk
    for index in range(0, count, CHUNK_SAMPLES):
        position = start + index * step
        whole = int(position)
        first = 2 * (whole - TAPS // 2 + 1)
        if _is_silent(source, first):
            for offset in range(CHUNK_FLOATS):
                out[np.uint64(2 * index + offset)] = 0
        else:
            filter_chunk(out, 2 * index, source, first, taps, int((position - whole) * _FRACTIONS + 0.5))


@compiled
def fill_turns(turns: Floats, first_chunk: int, carrier: CarrierPhase, noise_turns: Floats, sign: float) -> None:
    """The carrier's phase at the start of each chunk."""
    linear, warming, decay = carrier
    last_knot = noise_turns.size - 1  # the size is a power of two
    cold, cooling = math.exp(-decay * first_chunk), math.exp(-decay)
    for index in range(turns.size):
        chunk = first_chunk + index
        turns[index] = sign * (linear * chunk + warming * (cold - 1) + noise_turns[chunk & last_knot])
        cold *= cooling


@compiled
def turn(signal: Components, bias: complex, turns: Floats) -> None:
    """Add `bias`, then turn by a phase that is given at the edges of the chunks and is linear within each."""
    bias_real, bias_imaginary = _F(bias.real), _F(bias.imag)
    for chunk in range(signal.size // CHUNK_FLOATS):
        at, before, after = chunk * CHUNK_FLOATS, turns[chunk], turns[chunk + 1]
        phase, slope = _F(before - np.floor(before)), _F((after - before) / CHUNK_SAMPLES)
        for index in range(CHUNK_SAMPLES):
            cosine, sine = phasor(phase + slope * _F(np.int32(index)))
            i, q = np.uint64(at + 2 * index), np.uint64(at + 2 * index + 1)
            real, imaginary = signal[i] + bias_real, signal[q] + bias_imaginary
            signal[i], signal[q] = real * cosine - imaginary * sine, real * sine + imaginary * cosine


@compiled
def mix(out: Components, rows: Components, first: int, last: int, weights: Components, change: Components) -> None:
    """The matrix `weights` times `rows`, which hold these chunks. `change` is what a chunk adds to it, or is empty."""
    now = weights.copy()
    for chunk in range(first, last):
        for row in range(change.shape[0]):
            for path in range(change.shape[1]):
                now[row, path] = weights[row, path] + change[row, path] * _F(chunk + 0.5)
        at = (chunk - first) * CHUNK_FLOATS
        for row in range(now.shape[0]):
            mix_chunk(out, row * out.shape[1] + at, rows, at, now, row)


@compiled
def quarter_turn(out: Components, signal: Components) -> None:
    for index in range(signal.size // 2):
        out[2 * index], out[2 * index + 1] = -signal[2 * index + 1], signal[2 * index]


@compiled
def add_noise(signal: Components, power: float, key: int, first: int) -> None:
    """White Gaussian noise, fixed by `key` and each sample's number. Any length."""
    scale = _F(math.sqrt(power))
    for index in range(signal.size // 2):
        real, imaginary = complex_normal(random_bits(np.uint64(key), first + index), scale)
        signal[2 * index] += real
        signal[2 * index + 1] += imaginary


@compiled
def digitise(counts: NDArray[np.int16], signal: Components, scale: float, offset: complex, top: int) -> None:
    """Round and clip to the range from -top to top - 1. Any length."""
    gain, real, imaginary, low, high = _F(scale), _F(offset.real), _F(offset.imag), _F(-top), _F(top - 1)
    pairs = counts.view(np.int32)  # I is the low half; writing both at once saves shuffling the vectors
    for index in range(pairs.size):
        i = np.int32(np.rint(min(max(signal[2 * index] * gain + real, low), high)))
        q = np.int32(np.rint(min(max(signal[2 * index + 1] * gain + imaginary, low), high)))
        pairs[index] = np.int32(i & 0xFFFF) | np.int32(q << 16)


@compiled
def keep_top_bits(out: Components, counts: NDArray[np.int16], step: int) -> None:
    """What a converter makes of `counts` when it drops the bits below `step`. Any length."""
    for index in range(counts.size):
        out[index] = _F(np.int32(counts[index] & -step))


def compile_now() -> None:
    signal, counts = np.zeros(CHUNK_FLOATS, np.float32), np.zeros(CHUNK_FLOATS, np.int16)
    keep_top_bits(signal, counts, 1)
    fill_turns(np.zeros(1), 0, (0.0, 0.0, 0.0), np.zeros(1), 1.0)
    digitise(counts, signal, 1.0, 0j, 1)
