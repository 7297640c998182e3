"""A first look at a section's pilots, linear in the samples so that it stays unbiased far below the noise.

The channel is taken as a steady response plus one that grows with time, which takes up a carrier error.
"""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, inner
from slotpack.modem.phy.linear import expand, gram, inverse
from slotpack.modem.phy.noise import Noise, outliers, typical
from slotpack.modem.phy.ofdm import Spectra

_CARRIER_ERROR_PRIOR = 4e-5  # cycles a sample


class Survey(NamedTuple):
    signal: float
    signal_variance: float
    sinr: float
    carrier_error: float  # cycles a sample
    noise: Noise  # even, unless something stands out of the received power
    response: Complexes  # the steady one


class _Pilots(NamedTuple):
    subcarriers: Indices
    times: Floats  # of their symbols, centred
    weights: Floats
    gains: Complexes  # what was received over what was sent


@inner
def survey(spectra: Spectra, basis: Floats, known: Cells) -> Survey:
    """`known` has unit magnitude at pilots and is zero elsewhere."""
    dimensions, weights = len(basis), outliers(spectra.bins, spectra.first, known.shape[1])
    times = _centred(spectra.times, weights.by_symbol)
    pilots = _pilots_of(spectra, known, weights, times)
    sums, moments = _time_sums(pilots, known.shape[1])
    inverses = inverse(gram(basis, moments[0])), inverse(gram(basis, moments[1]))
    steady, growing = expand(basis, inverses[0], sums[0]), expand(basis, inverses[1], sums[1])
    energies = _energy_sums(pilots, steady, growing)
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
    interference = per_dimension * pilots.gains.size
    level = interference / steady.size / typical(weights)
    for index in range(steady.size):
        weights.by_subcarrier[index] *= level
    return Survey(signal, variance, signal / interference, carrier_error, weights, steady)


@inner
def _centred(times: Floats, noise_by_symbol: Floats) -> Floats:
    middle = total = 0.0
    for symbol in range(times.size):
        middle += times[symbol] / noise_by_symbol[symbol]
        total += 1 / noise_by_symbol[symbol]
    centred = np.empty(times.size)
    for symbol in range(times.size):
        centred[symbol] = times[symbol] - middle / total
    return centred


@inner
def _pilots_of(spectra: Spectra, known: Cells, noise: Noise, symbol_times: Floats) -> _Pilots:
    bins, first, turns = spectra.bins, spectra.first, spectra.turns
    cells, (by_symbol, by_subcarrier), count = known.view(np.int64), noise, 0  # zero where unknown
    for cell in cells.reshape(-1):
        count += cell != 0
    subcarriers, gains, place = np.empty(count, np.int64), np.empty(count, np.complex128), np.uint64(0)
    times, weights = np.empty(count), np.empty(count)
    for symbol in range(len(known)):
        for index in range(known.shape[1]):
            if cells[symbol, index]:
                sent = known[symbol, index] * turns[symbol, index]
                subcarriers[place], gains[place] = index, bins[symbol, np.uint64(first + index)] * sent.conjugate()
                times[place], weights[place] = symbol_times[symbol], 1 / (by_symbol[symbol] * by_subcarrier[index])
                place += np.uint64(1)
    return _Pilots(subcarriers, times, weights, gains)


@inner
def _time_sums(pilots: _Pilots, subcarriers: int) -> tuple[Complexes, Floats]:
    """Each subcarrier's sums against 1 and time; and those of its weights, plain and squared."""
    sums, moments = np.zeros((2, subcarriers), np.complex128), np.zeros((4, subcarriers))
    for place in range(pilots.gains.size):
        index, time, weight = np.uint64(pilots.subcarriers[place]), pilots.times[place], pilots.weights[place]
        value = pilots.gains[place] * weight
        sums[0, index] += value
        sums[1, index] += value * time
        moments[0, index] += weight
        moments[1, index] += weight * time * time
        moments[2, index] += weight * weight
        moments[3, index] += weight * weight * time * time
    return sums, moments


@inner
def _energy_sums(pilots: _Pilots, steady: Complexes, growing: Complexes) -> Floats:
    """For each subcarrier: the energy of the terms of both sums, then the same of their residuals."""
    sums = np.zeros((4, steady.size))
    for place in range(pilots.gains.size):
        index, time, weight = np.uint64(pilots.subcarriers[place]), pilots.times[place], pilots.weights[place]
        gain = pilots.gains[place]
        error = gain - steady[index] - growing[index] * time
        power = (gain.real * gain.real + gain.imag * gain.imag) * weight * weight
        residual = (error.real * error.real + error.imag * error.imag) * weight * weight
        sums[0, index] += power
        sums[1, index] += power * time * time
        sums[2, index] += residual
        sums[3, index] += residual * time * time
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
