"""Fits the channel to the cells of one section that the receiver knows."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, compiled
from slotpack.modem.phy.linear import expand, gram, inverse
from slotpack.modem.phy.noise import Noise, residual_noise
from slotpack.modem.phy.ofdm import Spectra, turned
from slotpack.modem.phy.survey import Survey
from slotpack.modem.phy.tones import TERMS


class ChannelFit(NamedTuple):
    response: Complexes  # of each subcarrier
    turns: Cells  # what timing and carrier errors multiply each cell by
    bins: Cells  # the section's, without what was left of the tones
    errors: Floats  # squared residual of each cell
    noise: Noise
    absorbed: float  # energy of the interference that the fit took for signal


def fit_pilots(spectra: Spectra, basis: Floats, known: Cells, first_look: Survey) -> ChannelFit:
    first = spectra.occupied.start
    cycles = first_look.carrier_error * spectra.half_span_samples
    turns = turned(np.ones(known.shape, np.complex64), spectra.lags, spectra.times, cycles)
    references = known * turns
    response = _fit_response(spectra.bins, first, references, basis, first_look.weights)
    noise = residual_noise(_squared_errors(spectra.bins, first, references, response), known)
    bins = _without_tones(spectra, references, response, noise)
    response = _fit_response(bins, first, references, basis, noise)
    errors = _squared_errors(bins, first, references, response)
    noise = residual_noise(errors, known)
    return ChannelFit(response, turns, bins, errors, noise, (len(basis) + 1) * noise.typical())


def refit(spectra: Spectra, basis: Floats, known: Cells, earlier: ChannelFit, all_known: bool) -> ChannelFit:
    """A second round, which matters where the signal is strong."""
    first, noise = spectra.occupied.start, earlier.noise
    references = known * earlier.turns
    if all_known:  # a foreign tone cannot then pass for one of the two, so their subcarriers need no distrust
        noise = Noise(noise.by_symbol, np.full(known.shape[1], noise.typical()))
    bins = _without_tones(spectra, references, earlier.response, noise)
    response = _fit_response(bins, first, references, basis, earlier.noise)
    errors = _squared_errors(bins, first, references, response)
    return ChannelFit(response, earlier.turns, bins, errors, earlier.noise, earlier.absorbed)


def _fit_response(bins: Cells, first: int, references: Cells, basis: Floats, noise: Noise) -> Complexes:
    sums, energies = _subcarrier_sums(bins, first, references, *noise)
    return expand(basis, inverse(gram(basis, energies)), sums)


def _without_tones(spectra: Spectra, references: Cells, response: Complexes, noise: Noise) -> Cells:
    """The first removal of the tones took some signal along. The residual shows how much."""
    shapes = spectra.tone_factors, spectra.tone_shapes
    precision, projections = _tone_sums(
        spectra.bins, spectra.occupied.start, references, response, *noise, *shapes, spectra.tone_precision
    )
    return _subtract_tones(spectra.bins, inverse(precision).dot(projections), *shapes)


@compiled
def _subcarrier_sums(
    bins: Cells, first: int, references: Cells, by_symbol: Floats, by_subcarrier: Floats
) -> tuple[Complexes, Floats]:
    symbols, subcarriers = references.shape
    sums, energies = np.empty(subcarriers, np.complex128), np.empty(subcarriers)
    for index in range(subcarriers):
        sums[index] = energies[index] = 0
    for symbol in range(symbols):
        weight, row = 1 / by_symbol[symbol], bins[symbol, first:]
        for index in range(subcarriers):
            reference = references[symbol, index]
            sums[index] += row[index] * reference.conjugate() * weight
            energies[index] += (reference * reference.conjugate()).real * weight
    for index in range(subcarriers):
        sums[index] *= 1 / by_subcarrier[index]
        energies[index] /= by_subcarrier[index]
    return sums, energies


@compiled
def _subtract_tones(bins: Cells, sizes: Complexes, factors: Complexes, shapes: Cells) -> Cells:
    out = bins.copy()
    for symbol in range(len(bins)):
        row = out[symbol]
        for shape in range(TERMS):
            size = 0j
            for term in range(TERMS):
                size += sizes[term] * factors[symbol, term, shape]
            single, values = np.complex64(size), shapes[shape]
            for index in range(row.size):
                row[index] -= single * values[index]
    return out


@compiled
def _squared_errors(bins: Cells, first: int, references: Cells, response: Complexes) -> Floats:
    errors = np.empty(references.shape)
    for symbol in range(references.shape[0]):
        row = bins[symbol, first:]
        for index in range(references.shape[1]):
            error = row[index] - references[symbol, index] * response[index]
            errors[symbol, index] = error.real**2 + error.imag**2
    return errors


@compiled
def _tone_sums(
    bins: Cells,
    first: int,
    references: Cells,
    response: Complexes,
    noise_by_symbol: Floats,
    noise_by_subcarrier: Floats,
    factors: Complexes,
    shapes: Cells,
    prior: Complexes,
) -> tuple[Complexes, Complexes]:
    precision, projections = prior.copy(), np.zeros(TERMS, np.complex128)
    terms = np.empty(TERMS, np.complex128)
    for index in range(references.shape[1]):
        dc, leak = shapes[0, first + index], shapes[1, first + index]
        if dc.real**2 + dc.imag**2 + leak.real**2 + leak.imag**2 < 3e-3:
            continue
        for symbol in range(references.shape[0]):
            if references[symbol, index] != 0:
                weight = 1 / (noise_by_symbol[symbol] * noise_by_subcarrier[index])
                error = bins[symbol, first + index] - references[symbol, index] * response[index]
                for term in range(TERMS):
                    value = 0j
                    for shape in range(min(term, 1), term + 1):
                        value += factors[symbol, term, shape] * shapes[shape, first + index]
                    terms[term] = value
                for term in range(TERMS):
                    weighted = terms[term].conjugate() * weight
                    projections[term] += weighted * error
                    for other in range(TERMS):
                        precision[term, other] += weighted * terms[other]
    return precision, projections
