"""Fits the channel to the cells of one section that the receiver knows."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, compiled
from slotpack.modem.phy.linear import expand, gram, inverse, solve
from slotpack.modem.phy.noise import Noise, residual_noise
from slotpack.modem.phy.ofdm import Spectra, product, turns_of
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
    cycles = first_look.carrier_error * spectra.half_span_samples
    turns = turns_of(known.shape[1], spectra.lags, spectra.times, cycles)
    references = product(known, turns)
    first = spectra.occupied.start
    response, errors = _fit_response(spectra.bins, first, references, basis, *first_look.weights)
    noise = Noise(*residual_noise(errors, known))
    bins = _without_tones(spectra, references, response, noise)
    response, errors = _fit_response(bins, first, references, basis, *noise)
    noise = Noise(*residual_noise(errors, known))
    return ChannelFit(response, turns, bins, errors, noise, (len(basis) + 1) * noise.typical())


def refit(spectra: Spectra, basis: Floats, known: Cells, earlier: ChannelFit, all_known: bool) -> ChannelFit:
    """A second round, which matters where the signal is strong."""
    references, noise = product(known, earlier.turns), earlier.noise
    if all_known:  # a foreign tone cannot then pass for one of the two, so their subcarriers need no distrust
        noise = Noise(noise.by_symbol, np.full(known.shape[1], noise.typical()))
    bins = _without_tones(spectra, references, earlier.response, noise)
    response, errors = _fit_response(bins, spectra.occupied.start, references, basis, *earlier.noise)
    return ChannelFit(response, earlier.turns, bins, errors, earlier.noise, earlier.absorbed)


def _without_tones(spectra: Spectra, references: Cells, response: Complexes, noise: Noise) -> Cells:
    """The first removal of the tones took some signal along. The residual shows how much."""
    shapes = spectra.tone_factors, spectra.tone_shapes
    sizes = _tone_sizes(
        spectra.bins, spectra.occupied.start, references, response, *noise, *shapes, spectra.tone_precision
    )
    return _subtract_tones(spectra.bins, sizes, *shapes)


@compiled
def _fit_response(
    bins: Cells, first: int, references: Cells, basis: Floats, by_symbol: Floats, by_subcarrier: Floats
) -> tuple[Complexes, Floats]:
    """The response, and each cell's squared residual."""
    symbols, subcarriers = references.shape
    totals = np.zeros((3, subcarriers), np.float32)
    real, imag, energy = totals[0], totals[1], totals[2]
    for symbol in range(symbols):
        weight, row = np.float32(1 / by_symbol[symbol]), bins[symbol, first:]
        for index in range(subcarriers):
            reference = references[symbol, index]
            match = row[index] * reference.conjugate()
            real[index] += match.real * weight
            imag[index] += match.imag * weight
            energy[index] += (reference.real * reference.real + reference.imag * reference.imag) * weight
    sums, energies = np.empty(subcarriers, np.complex128), np.empty(subcarriers)
    for index in range(subcarriers):
        sums[index] = complex(real[index] / by_subcarrier[index], imag[index] / by_subcarrier[index])
        energies[index] = energy[index] / by_subcarrier[index]
    response = expand(basis, inverse(gram(basis, energies)), sums)
    single, errors = response.astype(np.complex64), np.empty(references.shape)
    for symbol in range(symbols):
        row = bins[symbol, first:]
        for index in range(subcarriers):
            error = row[index] - references[symbol, index] * single[index]
            errors[symbol, index] = error.real * error.real + error.imag * error.imag
    return response, errors


@compiled
def _subtract_tones(bins: Cells, sizes: Complexes, factors: Complexes, shapes: Cells) -> Cells:
    out, single = np.empty(bins.shape, np.complex64), np.empty(TERMS, np.complex64)
    for symbol in range(len(bins)):
        for shape in range(TERMS):
            size = 0j
            for term in range(TERMS):
                size += sizes[term] * factors[symbol, term, shape]
            single[shape] = size
        dc, flat, sloped, curved = single[0], single[1], single[2], single[3]
        for index in range(bins.shape[1]):
            leak = flat * shapes[1, index] + sloped * shapes[2, index] + curved * shapes[3, index]
            out[symbol, index] = bins[symbol, index] - dc * shapes[0, index] - leak
    return out


@compiled
def _tone_sizes(
    bins: Cells,
    first: int,
    references: Cells,
    response: Complexes,
    noise_by_symbol: Floats,
    noise_by_subcarrier: Floats,
    factors: Complexes,
    shapes: Cells,
    prior: Complexes,
) -> Complexes:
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
    return solve(precision, projections)
