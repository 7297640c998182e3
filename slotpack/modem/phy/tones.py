"""Removes the two tones that are not interference: the receiver's DC offset and the sender's carrier leak.

They have four terms: DC, then the leak times the first three Legendre polynomials of time, because the leak's
frequency is known only roughly.
"""

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, Singles, inner
from slotpack.modem.phy.linear import solve
from slotpack.radio.interface import Samples

TERMS = 4
# The squared size of each term over the leak's, when the leak is a quarter of a cycle off over the fit.
_SLOPE_SHARE, _CURVE_SHARE = 0.7, 0.06


@inner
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


@inner
def row_times(starts: Indices, length: int) -> tuple[Floats, float]:
    """The middle of each row on a scale from -1 to 1 over all rows, and the step of one sample on that scale."""
    times, step = np.empty(starts.size), 2 / (starts[-1] + length - starts[0])
    for row in range(starts.size):
        times[row] = (starts[row] - (starts[0] + starts[-1]) / 2) * step
    return times, step


@inner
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


@inner
def turning(cycles_per_step: float, count: int) -> Samples:
    out = np.empty(count, np.complex64)
    if count:
        fill_turning(out, 0.0, cycles_per_step)
    return out


@inner
def fill_turning(out: Samples, first_cycles: float, cycles_per_step: float) -> None:
    out[0], step, filled = np.exp(2j * np.pi * first_cycles), np.exp(2j * np.pi * cycles_per_step), 1
    while filled < out.size:  # by doubling, so that no value waits for its neighbour
        rest, leap = out[filled:], np.complex64(step)
        for index in range(min(filled, rest.size)):
            rest[index] = out[index] * leap
        step, filled = step * step, 2 * filled


@inner
def _times_within_row(length: int, step: float) -> Singles:
    """From the row's middle."""
    within = np.empty(length, np.float32)
    for index in range(length):
        within[index] = (index - (length - 1) / 2) * step
    return within


@inner
def sum_and_energy(values: Samples) -> tuple[complex, float]:
    real = imag = energy = np.float32(0)
    for index in range(values.size):
        value = values[index]
        real, imag = real + value.real, imag + value.imag
        energy += value.real * value.real + value.imag * value.imag
    return complex(float(real), float(imag)), float(energy)


@inner
def _moments(values: Samples, along: Samples, within: Singles) -> tuple[complex, complex, complex]:
    """The sums of `values * along`, times 1, `within` and its square."""
    flat_i = flat_q = sloped_i = sloped_q = square_i = square_q = np.float32(0)
    for index in range(values.size):
        turned, time = values[index] * along[index], within[index]
        flat_i, flat_q = flat_i + turned.real, flat_q + turned.imag
        sloped_i, sloped_q = sloped_i + turned.real * time, sloped_q + turned.imag * time
        square_i, square_q = square_i + turned.real * time * time, square_q + turned.imag * time * time
    return complex(float(flat_i), flat_q), complex(float(sloped_i), sloped_q), complex(float(square_i), square_q)


@inner
def _against_term(moments: tuple[complex, complex, complex], term: int, time: float) -> complex:
    """The sum against one of the leak's polynomials, for a row whose middle is at `time`."""
    flat, sloped, square = moments
    if term == 1:
        return flat
    return flat * time + sloped if term == 2 else flat * (1.5 * time * time - 0.5) + 3 * time * sloped + 1.5 * square


@inner
def _correlate(
    samples: Samples, starts: Indices, length: int, times: Floats, step: float, leak_offset: float
) -> tuple[Complexes, Complexes, float]:
    gram = np.zeros((TERMS, TERMS), np.complex128)
    projections = np.zeros(TERMS, np.complex128)
    along, within = turning(-leak_offset, length), _times_within_row(length, step)
    of_dc = _moments(turning(0.0, length), along, within)
    spread, fourths, energy, squares, curves, curve_squares = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for time in within:
        spread += float(time) ** 2 / length
        fourths += float(time) ** 4 / length
    for row in range(starts.size):
        values, time = samples[starts[row] : starts[row] + length], times[row]
        total, row_energy = sum_and_energy(values)
        of_row, back = _moments(values, along, within), np.exp(-2j * np.pi * leak_offset * starts[row])
        projections[0] += total
        for term in range(1, TERMS):
            projections[term] += _against_term(of_row, term, time) * back
            gram[term, 0] += _against_term(of_dc, term, time) * back
        mean_square, mean_fourth = time**2 + spread, time**4 + 6 * time**2 * spread + fourths
        energy += row_energy
        squares += length * mean_square
        curves += length * (1.5 * mean_square - 0.5)
        curve_squares += length * (2.25 * mean_fourth - 1.5 * mean_square + 0.25)
        # Rows may be spaced unevenly by a sample, so the odd products do not quite cancel.
        gram[2, 1] += length * times[row]
        gram[3, 2] += length * times[row] * (1.5 * times[row] ** 2 + 4.5 * spread - 0.5)
    gram[0, 0] = gram[1, 1] = starts.size * length
    gram[2, 2], gram[3, 1], gram[3, 3] = squares, curves, curve_squares
    for term in range(TERMS):
        gram[term, term] += 1e-6 * starts.size * length  # the leak may lie on DC
        for other in range(term):
            gram[other, term] = gram[term, other].conjugate()
    return gram, projections, energy


@inner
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
    within, dc = _times_within_row(length, step), np.complex64(sizes[0])
    for row in range(starts.size):
        values, time = samples[starts[row] : starts[row] + length], times[row]
        leak_start = np.exp(2j * np.pi * leak_offset * starts[row])
        carrier_start = np.complex64(np.exp(-2j * np.pi * carrier_offset * starts[row]))
        flat = np.complex64((sizes[1] + sizes[2] * time + sizes[3] * (1.5 * time * time - 0.5)) * leak_start)
        sloped = np.complex64((sizes[2] + sizes[3] * 3 * time) * leak_start)
        square = np.complex64(1.5 * sizes[3] * leak_start)
        for index in range(length):
            tones = dc + leak[index] * (flat + within[index] * (sloped + within[index] * square))
            rows[row, index] = (values[index] - tones) * carrier[index] * carrier_start
    return rows


@inner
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
