"""Removes the two tones that are not interference: the receiver's DC offset and the sender's carrier leak.

They have four terms: DC, then the leak times the first three Legendre polynomials of time, because the leak's
frequency is known only roughly.
"""

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, compiled
from slotpack.modem.phy.linear import solve
from slotpack.radio.interface import Samples

TERMS = 4
# The squared size of each term over the leak's, when the leak is a quarter of a cycle off over the fit.
_SLOPE_SHARE, _CURVE_SHARE = 0.7, 0.06


@compiled
def clean_rows(
    samples: Samples, starts: Indices, length: int, leak_offset: float, carrier_offset: float, width: float
) -> tuple[Cells, Complexes]:
    """Rows of `length` samples without the tones, moved down by `carrier_offset`; and the inverse covariance of the
    terms that were removed. `width` is the share of the sample rate that the rest of the power is spread over.
    """
    times, step = row_times(starts, length)
    gram, projections, energy = _correlate(samples, starts, length, times, step, leak_offset)
    density = _hold_back_drift(gram, projections, solve(gram, projections), energy, width)
    sizes = solve(gram, projections)
    for term in range(TERMS):
        for other in range(TERMS):
            gram[term, other] *= 1 / density
    return _subtract(samples, starts, length, times, step, leak_offset, sizes, carrier_offset), gram


@compiled
def row_times(starts: Indices, length: int) -> tuple[Floats, float]:
    """The middle of each row on a scale from -1 to 1 over all rows, and the step of one sample on that scale."""
    times, step = np.empty(starts.size), 2 / (starts[-1] + length - starts[0])
    for row in range(starts.size):
        times[row] = (starts[row] - (starts[0] + starts[-1]) / 2) * step
    return times, step


@compiled
def _hold_back_drift(gram: Complexes, projections: Complexes, sizes: Complexes, energy: float, width: float) -> float:
    """Each term takes some signal with it, so drift gets a prior from the leak's size. Returns the rest's density."""
    count, rest = gram[0, 0].real, energy
    for term in range(TERMS):
        rest -= (sizes[term].conjugate() * projections[term]).real
    density = (max(rest, 1e-9 * energy) + 1e-20) / (count * width)
    leak = (projections[1] - gram[1, 0] * sizes[0]) * (1 / count)
    leak_power = (leak * leak.conjugate()).real + 1e-6 * density / count
    gram[2, 2] += density / (leak_power * _SLOPE_SHARE)
    gram[3, 3] += density / (leak_power * _CURVE_SHARE)
    return float(density)


@compiled
def turning(cycles_per_step: float, count: int) -> Samples:
    out = np.empty(count, np.complex64)
    turn, value = np.exp(2j * np.pi * cycles_per_step), 1 + 0j
    for index in range(count):
        out[index] = value
        value *= turn
    return out


@compiled
def _correlate(
    samples: Samples, starts: Indices, length: int, times: Floats, step: float, leak_offset: float
) -> tuple[Complexes, Complexes, float]:
    gram = np.zeros((TERMS, TERMS), np.complex128)
    projections = np.zeros(TERMS, np.complex128)
    along = turning(-leak_offset, length)
    energy = squares = curves = curve_squares = 0.0
    for row in range(starts.size):
        values = samples[starts[row] : starts[row] + length]
        total = flat = sloped = curved = dc_flat = dc_sloped = dc_curved = 0j
        for index in range(length):
            time = times[row] + (index - (length - 1) / 2) * step
            curve = 1.5 * time * time - 0.5
            value, back = complex(values[index]), complex(along[index])
            turned = value * back
            energy += value.real**2 + value.imag**2
            total += value
            flat += turned
            sloped += turned * time
            curved += turned * curve
            dc_flat += back
            dc_sloped += back * time
            dc_curved += back * curve
            squares += time * time
            curves += curve
            curve_squares += curve * curve
        back = np.exp(-2j * np.pi * leak_offset * starts[row])
        projections[0] += total
        projections[1] += flat * back
        projections[2] += sloped * back
        projections[3] += curved * back
        gram[1, 0] += dc_flat * back
        gram[2, 0] += dc_sloped * back
        gram[3, 0] += dc_curved * back
        # Rows may be spaced unevenly by a sample, so the odd products do not quite cancel.
        spread = (length * length - 1) / 12 * step * step
        gram[2, 1] += length * times[row]
        gram[3, 2] += length * times[row] * (1.5 * times[row] ** 2 + 4.5 * spread - 0.5)
    gram[0, 0] = gram[1, 1] = starts.size * length
    gram[2, 2], gram[3, 1], gram[3, 3] = squares, curves, curve_squares
    for term in range(TERMS):
        gram[term, term] += 1e-6 * starts.size * length  # the leak may lie on DC
        for other in range(term):
            gram[other, term] = gram[term, other].conjugate()
    return gram, projections, energy


@compiled
def _subtract(
    samples: Samples,
    starts: Indices,
    length: int,
    times: Floats,
    step: float,
    leak_offset: float,
    sizes: Complexes,
    carrier_offset: float,
) -> Cells:
    rows = np.empty((starts.size, length), np.complex64)
    leak, carrier = turning(leak_offset, length), turning(-carrier_offset, length)
    for row in range(starts.size):
        values = samples[starts[row] : starts[row] + length]
        leak_start = np.exp(2j * np.pi * leak_offset * starts[row])
        carrier_start = np.exp(-2j * np.pi * carrier_offset * starts[row])
        dc, flat, sloped, curved = sizes[0], sizes[1] * leak_start, sizes[2] * leak_start, sizes[3] * leak_start
        for index in range(length):
            time = times[row] + (index - (length - 1) / 2) * step
            tones = dc + leak[index] * (flat + sloped * time + curved * (1.5 * time * time - 0.5))
            rows[row, index] = (values[index] - tones) * carrier[index] * carrier_start
    return rows


@compiled
def tone_shapes(starts: Indices, length: int, leak_offset: float, carrier_offset: float) -> tuple[Complexes, Cells]:
    """Each term in cleaned rows, as a sum of shapes: factors [row, term, shape] and shapes [shape, sample].

    This has to be exact: where the leak lies near DC, the terms are large and nearly cancel.
    """
    times, step = row_times(starts, length)
    factors, shapes = np.zeros((starts.size, TERMS, TERMS), np.complex128), np.empty((TERMS, length), np.complex64)
    dc, leak = turning(-carrier_offset, length), turning(leak_offset - carrier_offset, length)
    for index in range(length):
        time = (index - (length - 1) / 2) * step
        shapes[0, index], shapes[1, index] = dc[index], leak[index]
        shapes[2, index], shapes[3, index] = leak[index] * time, leak[index] * (1.5 * time * time)
    for row in range(starts.size):
        time, start = times[row], np.exp(2j * np.pi * (leak_offset - carrier_offset) * starts[row])
        factors[row, 0, 0] = np.exp(-2j * np.pi * carrier_offset * starts[row])
        factors[row, 1, 1] = factors[row, 2, 2] = factors[row, 3, 3] = start
        factors[row, 2, 1] = start * time
        factors[row, 3, 1], factors[row, 3, 2] = start * (1.5 * time * time - 0.5), start * (3 * time)
    return factors, shapes
