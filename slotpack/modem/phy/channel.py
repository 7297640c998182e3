"""Fits the channel to the cells of one section that the receiver knows."""

from typing import NamedTuple

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Singles, inner
from slotpack.modem.phy.linear import expand, gram, inverse, solve
from slotpack.modem.phy.noise import Noise, residual_noise, typical
from slotpack.modem.phy.ofdm import Spectra, product, turns_with_carrier
from slotpack.modem.phy.survey import Survey
from slotpack.modem.phy.tones import TERMS

# Before the tones have been fitted well, a subcarrier that holds all of one is taken to be this much noisier.
_TONE_DISTRUST = 3.0


class ChannelFit(NamedTuple):
    response: Complexes  # of each subcarrier
    turns: Cells  # what timing and carrier errors multiply each cell by
    bins: Cells  # the section's, without what was left of the tones
    noise: Noise
    errors: Singles  # squared residual of each cell; empty until there has been a fit


@inner
def as_surveyed(spectra: Spectra, first_look: Survey) -> ChannelFit:
    """Enough to decode most slots, and to start the other fits from."""
    cycles, by_subcarrier = first_look.carrier_error * spectra.half_span_samples, first_look.noise.by_subcarrier.copy()
    turns = turns_with_carrier(spectra, cycles)
    for index in range(by_subcarrier.size):
        by_subcarrier[index] *= 1 + _TONE_DISTRUST * _tone_share(spectra, index)
    noise = Noise(first_look.noise.by_symbol, by_subcarrier)
    return ChannelFit(first_look.response, turns, spectra.bins, noise, np.empty((0, 0), np.float32))


@inner
def fit_pilots(spectra: Spectra, basis: Floats, known: Cells, surveyed: ChannelFit) -> ChannelFit:
    """Also finds where the interference lies, from the residual."""
    references = product(known, surveyed.turns)
    response, errors = _fit_response(spectra.bins, spectra.first, references, basis, surveyed.noise)
    noise = residual_noise(errors, known)
    bins = _subtract_tones(spectra, _tone_sizes(spectra, references, response, noise))
    response, errors = _fit_response(bins, spectra.first, references, basis, noise)
    return ChannelFit(response, surveyed.turns, bins, residual_noise(errors, known), errors)


@inner
def refit(spectra: Spectra, basis: Floats, known: Cells, earlier: ChannelFit, all_known: bool) -> ChannelFit:
    """A second round, which matters where the signal is strong."""
    references, noise = product(known, earlier.turns), earlier.noise
    if all_known:  # a foreign tone cannot then pass for one of the two, so their subcarriers need no distrust
        noise = Noise(noise.by_symbol, np.full(known.shape[1], typical(noise)))
    bins = _subtract_tones(spectra, _tone_sizes(spectra, references, earlier.response, noise))
    response, errors = _fit_response(bins, spectra.first, references, basis, earlier.noise)
    return ChannelFit(response, earlier.turns, bins, earlier.noise, errors)


@inner
def _tone_share(spectra: Spectra, subcarrier: int) -> float:
    dc, leak = spectra.tone_shapes[0, spectra.first + subcarrier], spectra.tone_shapes[1, spectra.first + subcarrier]
    return float(dc.real * dc.real + dc.imag * dc.imag + leak.real * leak.real + leak.imag * leak.imag)


@inner
def _fit_response(bins: Cells, first: int, references: Cells, basis: Floats, noise: Noise) -> tuple[Complexes, Singles]:
    """The response, and each cell's squared residual."""
    (symbols, subcarriers), (by_symbol, by_subcarrier) = references.shape, noise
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
    single, errors = response.astype(np.complex64), np.empty(references.shape, np.float32)
    for symbol in range(symbols):
        row = bins[symbol, first:]
        for index in range(subcarriers):
            error = row[index] - references[symbol, index] * single[index]
            errors[symbol, index] = error.real * error.real + error.imag * error.imag
    return response, errors


@inner
def _subtract_tones(spectra: Spectra, sizes: Complexes) -> Cells:
    bins, factors, shapes = spectra.bins, spectra.tone_factors, spectra.tone_shapes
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


@inner
def _tone_sizes(spectra: Spectra, references: Cells, response: Complexes, noise: Noise) -> Complexes:
    """The first removal of the tones took some signal along. The residual shows how much."""
    bins, first, factors, shapes = spectra.bins, spectra.first, spectra.tone_factors, spectra.tone_shapes
    precision, projections = spectra.tone_precision.copy(), np.zeros(TERMS, np.complex128)
    terms = np.empty(TERMS, np.complex128)
    for index in range(references.shape[1]):
        if _tone_share(spectra, index) < 3e-3:
            continue
        for symbol in range(references.shape[0]):
            if references[symbol, index] != 0:
                weight = 1 / (noise.by_symbol[symbol] * noise.by_subcarrier[index])
                error = bins[symbol, first + index] - references[symbol, index] * response[index]
                for term in range(TERMS):
                    value = 0j
                    for shape in range(min(term, 1), term + 1):
                        value += factors[symbol, term, shape] * shapes[shape, first + index]
                    terms[term] = value
                for term in range(TERMS):
                    weighted = terms[term].conjugate() * weight
                    projections[term] += weighted * error
                    for other in range(term + 1):
                        precision[term, other] += weighted * terms[other]
    for term in range(TERMS):
        for other in range(term):
            precision[other, term] = precision[term, other].conjugate()
    return solve(precision, projections)
