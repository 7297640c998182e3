"""A first look at a section's pilots, linear in the samples so that it stays unbiased far below the noise.

The channel is taken as a steady response plus one that grows with time, which takes up a carrier error.
"""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, inner
from slotpack.modem.phy.linear import expand, gram, inverse
from slotpack.modem.phy.noise import Noise, outliers, typical
from slotpack.modem.phy.ofdm import Spectra, product, turns_of

_CARRIER_ERROR_PRIOR = 4e-5  # cycles a sample


class Survey(NamedTuple):
    signal: float
    signal_variance: float
    sinr: float
    carrier_error: float  # cycles a sample
    noise: Noise  # even, unless something stands out of the received power
    response: Complexes  # the steady one


@inner
def survey(spectra: Spectra, basis: Floats, known: Cells) -> Survey:
    """`known` has unit magnitude at pilots and is zero elsewhere."""
    bins, first, dimensions = spectra.bins, spectra.first, len(basis)
    references = product(known, turns_of(known.shape[1], spectra.lags, spectra.times, 0.0))
    weights = outliers(bins, first, known.shape[1])
    times, sums, moments, pilots = _time_sums(bins, first, references, weights, spectra.times)
    inverses = inverse(gram(basis, moments[0])), inverse(gram(basis, moments[1]))
    steady, growing = expand(basis, inverses[0], sums[0]), expand(basis, inverses[1], sums[1])
    energies = _energy_sums(bins, first, references, weights, times, steady, growing)
    time_share = turning = steady_energy = signal = floor_variance = steady_trace = 0.0
    for time in times:
        time_share += time * time / times.size
    for index in range(steady.size):
        turning += (steady[index].conjugate() * growing[index]).imag
        steady_energy += steady[index].real ** 2 + steady[index].imag ** 2
    # Removing the two tones took one cell's worth of the signal's amplitude each.
    kept = 1 - 4 / known.size
    for term in range(2):
        response, share = (growing, time_share) if term else (steady, 1.0)
        rows = np.dot(inverses[term], basis)
        # Leaving out each cell's product with itself removes the interference, whatever its spectrum.
        energy, lost, variance, trace = _without_own_products(
            response, rows, energies[term], moments[2 + term], gram(rows, energies[2 + term])
        )
        signal += share * energy
        kept -= share * lost
        floor_variance += share**2 * variance
        steady_trace = steady_trace if term else trace
    signal, floor_variance = signal / kept, floor_variance / kept**4
    per_dimension = steady_trace / (kept * dimensions) + 1e-30
    # An error that followed the estimate would bias a weighted mean of weak signals downwards.
    assumed = 2 * floor_variance**0.5 + max(signal - 5 * floor_variance**0.5, 0)
    prior = (2 * np.pi * _CARRIER_ERROR_PRIOR * spectra.half_span_samples) ** 2
    doubt = per_dimension / time_share / (2 * prior) * (1 + dimensions * per_dimension / max(signal, per_dimension))
    slope = turning / (steady_energy + doubt)
    slope /= 1 + min(slope**2, 1.5) / 15  # a straight line through a turning phasor overstates the turn
    carrier_error = slope / (2 * np.pi * spectra.half_span_samples)
    variance = floor_variance + 2 * per_dimension * assumed
    interference = per_dimension * pilots
    level = interference / steady.size / typical(weights)
    for index in range(steady.size):
        weights.by_subcarrier[index] *= level
    return Survey(signal, variance, signal / interference, carrier_error, weights, steady)


@inner
def _time_sums(
    bins: Cells, first: int, references: Cells, noise: Noise, times: Floats
) -> tuple[Floats, Complexes, Floats, int]:
    """Centred times; each subcarrier's sums against 1 and time; those of its weights, plain and squared; pilots."""
    (symbols, subcarriers), (by_symbol, by_subcarrier) = references.shape, noise
    sums, moments = np.empty((2, subcarriers), np.complex128), np.empty((4, subcarriers))
    middle = total = 0.0
    for symbol in range(symbols):
        middle += times[symbol] / by_symbol[symbol]
        total += 1 / by_symbol[symbol]
    centred, pilots = np.empty(symbols), 0
    for symbol in range(symbols):
        centred[symbol] = times[symbol] - middle / total
    for index in range(subcarriers):
        flat = sloped = 0j
        weights = time_weights = squares = time_squares = 0.0
        for symbol in range(symbols):
            if references[symbol, index] != 0:
                weight, time = 1 / (by_symbol[symbol] * by_subcarrier[index]), centred[symbol]
                value = bins[symbol, first + index] * references[symbol, index].conjugate() * weight
                flat += value
                sloped += value * time
                weights += weight
                time_weights += weight * time * time
                squares += weight * weight
                time_squares += weight * weight * time * time
                pilots += 1
        sums[0, index], sums[1, index] = flat, sloped
        moments[0, index], moments[1, index] = weights, time_weights
        moments[2, index], moments[3, index] = squares, time_squares
    return centred, sums, moments, pilots


@inner
def _energy_sums(
    bins: Cells,
    first: int,
    references: Cells,
    noise: Noise,
    times: Floats,
    steady: Complexes,
    growing: Complexes,
) -> Floats:
    """For each subcarrier: the energy of the terms of both sums, then the same of their residuals."""
    (symbols, subcarriers), (by_symbol, by_subcarrier) = references.shape, noise
    sums = np.empty((4, subcarriers))
    for index in range(subcarriers):
        powers = time_powers = residuals = time_residuals = 0.0
        for symbol in range(symbols):
            if references[symbol, index] != 0:
                weight, time = 1 / (by_symbol[symbol] * by_subcarrier[index]), times[symbol]
                value = bins[symbol, first + index] * references[symbol, index].conjugate()
                error = value - steady[index] - growing[index] * time
                power = (value * value.conjugate()).real * weight * weight
                residual = (error * error.conjugate()).real * weight * weight
                powers += power
                time_powers += power * time * time
                residuals += residual
                time_residuals += residual * time * time
        sums[0, index], sums[1, index], sums[2, index], sums[3, index] = powers, time_powers, residuals, time_residuals
    return sums


@inner
def _without_own_products(
    response: Complexes, rows: Floats, energies: Floats, squared_weights: Floats, covariance: Floats
) -> tuple[float, float, float, float]:
    """The response's energy, the share of the signal lost from it, its variance without a signal, and its noise."""
    energy = lost = variance = trace = 0.0
    for index in range(response.size):
        energy += (response[index] * response[index].conjugate()).real
    for row in range(len(rows)):
        for index in range(response.size):
            leverage = rows[row, index] * rows[row, index]
            energy -= leverage * energies[index]
            lost += leverage * squared_weights[index]
        for other in range(len(rows)):
            variance += covariance[row, other] * covariance[row, other]
        trace += covariance[row, row]
    return energy, lost / response.size, variance, trace
