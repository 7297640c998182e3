"""Fits the channel to the cells of one section that the receiver knows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotpack.radio.phy.arrays import Cells, Complexes, Floats, compiled
from slotpack.radio.phy.noise import Noise, outliers, residual_noise
from slotpack.radio.phy.ofdm import Spectra
from slotpack.radio.phy.tones import TERMS

_CARRIER_ERROR_PRIOR = 4e-5  # cycles a sample


class Survey(NamedTuple):
    """A first look, linear in the samples so that it stays unbiased far below the noise."""

    signal: float
    signal_variance: float
    sinr: float
    carrier_error: float  # cycles a sample
    weights: Noise


@dataclass(frozen=True)
class ChannelFit:
    response: Complexes  # of each subcarrier
    turns: Cells  # what timing and carrier errors multiply each cell by
    bins: Cells  # the section's, without what was left of the tones
    errors: Floats  # squared residual of each cell
    noise: Noise
    absorbed: float  # energy of the interference that the fit took for signal


def survey(spectra: Spectra, basis: Floats, known: Cells) -> Survey:
    """`known` has unit magnitude at pilots and is zero elsewhere."""
    first = spectra.occupied.start
    references = known * turns(spectra.lags, 0 * spectra.times, known.shape[1])
    weights = outliers(spectra.bins, first, known.shape[1])
    sums, moments = _time_sums(spectra.bins, first, references, weights.by_symbol, spectra.times)
    # The channel is a response plus a second one that grows with time, which takes up a carrier error.
    scaled = basis / weights.by_subcarrier[:, None]
    rows = np.linalg.inv(basis.T @ (scaled * moments[:2, :, None])) @ scaled.T
    sizes = rows @ sums.view(np.float64).reshape(2, -1, 2)
    steady, growing = (basis @ sizes).view(np.complex128)[..., 0]
    centred = spectra.times - np.average(spectra.times, weights=1 / weights.by_symbol)
    shares = np.array([1, centred @ centred / centred.size])
    noise_sums = _noise_sums(spectra.bins, first, references, weights.by_symbol, centred, steady, growing)
    # Leaving out each cell's product with itself removes the interference, whatever its spectrum.
    leverage = np.einsum("tdk,tdk->tk", rows, rows) * shares[:, None]
    energies = np.einsum("tdc,tdc->t", sizes, sizes)
    kept = 1 - float(np.vdot(leverage, moments[2:])) / len(basis)
    signal = float(energies @ shares - np.vdot(leverage, noise_sums[:2])) / kept
    covariance = (rows * noise_sums[2:, None]) @ rows.transpose(0, 2, 1) * (shares / kept)[:, None, None]
    per_dimension = float(covariance[0].trace()) / basis.shape[1] + 1e-30
    floor_variance = float(np.vdot(covariance, covariance)) / kept**2
    # An error that followed the estimate would bias a weighted mean of weak signals downwards.
    assumed = 2 * floor_variance**0.5 + max(signal - 5 * floor_variance**0.5, 0)
    variance = floor_variance + 2 * per_dimension * assumed
    prior = (2 * np.pi * _CARRIER_ERROR_PRIOR * spectra.half_span_samples) ** 2
    doubt = per_dimension / shares[1] / (2 * prior) * (1 + basis.shape[1] * per_dimension / max(signal, per_dimension))
    slope = np.vdot(steady, growing).imag / (energies[0] + doubt)
    slope /= 1 + min(slope**2, 1.5) / 15  # a straight line through a turning phasor overstates the turn
    sinr = signal / (per_dimension * np.count_nonzero(known))
    return Survey(signal, variance, sinr, float(slope / (2 * np.pi * spectra.half_span_samples)), weights)


def fit_pilots(spectra: Spectra, basis: Floats, known: Cells, first_look: Survey) -> ChannelFit:
    phases = spectra.times * (first_look.carrier_error * spectra.half_span_samples)
    cell_turns = turns(spectra.lags, phases, known.shape[1])
    references = known * cell_turns
    response = _fit_response(spectra.bins, spectra.occupied.start, references, basis, first_look.weights)
    noise = residual_noise(_squared_errors(spectra.bins, spectra.occupied.start, references, response), known)
    bins = _without_tones(spectra, references, response, noise)
    response = _fit_response(bins, spectra.occupied.start, references, basis, noise)
    errors = _squared_errors(bins, spectra.occupied.start, references, response)
    noise = residual_noise(errors, known)
    return ChannelFit(response, cell_turns, bins, errors, noise, (basis.shape[1] + 1) * noise.typical)


def fit_all(spectra: Spectra, basis: Floats, cells: Cells, earlier: ChannelFit) -> ChannelFit:
    """Refine a fit, now that every cell is known."""
    first = spectra.occupied.start
    references = cells * earlier.turns
    bins = _without_tones(spectra, references, earlier.response, earlier.noise)
    response = _fit_response(bins, first, references, basis, earlier.noise)
    errors = _squared_errors(bins, first, references, response)
    return ChannelFit(response, earlier.turns, bins, errors, earlier.noise, earlier.absorbed)


def _fit_response(bins: Cells, first: int, references: Cells, basis: Floats, noise: Noise) -> Complexes:
    sums, energies = _subcarrier_sums(bins, first, references, noise.by_symbol)
    scaled = basis.T / noise.by_subcarrier
    sizes = np.linalg.solve((scaled * energies) @ basis, scaled @ sums.view(np.float64).reshape(-1, 2))
    return np.asarray((basis @ sizes).view(np.complex128)[:, 0])


def _without_tones(spectra: Spectra, references: Cells, response: Complexes, noise: Noise) -> Cells:
    """The first removal of the tones took some signal along. The residual shows how much."""
    by_symbol, by_bin = spectra.tones_by_symbol, spectra.tones_by_bin
    gram, projections = _tone_sums(
        spectra.bins, spectra.occupied.start, references, response, *noise[:2], by_symbol, by_bin
    )
    sizes = np.linalg.solve(gram + spectra.tone_precision, projections)
    return np.asarray(spectra.bins - ((by_symbol.T * sizes) @ by_bin).astype(np.complex64))


@compiled
def turns(lags: Floats, phases: Floats, subcarriers: int) -> Cells:
    out = np.empty((lags.size, subcarriers), np.complex64)
    for symbol in range(lags.size):
        step = np.exp(2j * np.pi * lags[symbol])
        value = np.exp(2j * np.pi * (phases[symbol] - lags[symbol] * (subcarriers // 2)))
        for index in range(subcarriers):
            out[symbol, index] = value
            value *= step
    return out


@compiled
def _subcarrier_sums(bins: Cells, first: int, references: Cells, by_symbol: Floats) -> tuple[Complexes, Floats]:
    symbols, subcarriers = references.shape
    sums, energies = np.zeros(subcarriers, np.complex128), np.zeros(subcarriers)
    for symbol in range(symbols):
        weight, row = 1 / by_symbol[symbol], bins[symbol, first:]
        for index in range(subcarriers):
            reference = references[symbol, index]
            sums[index] += row[index] * reference.conjugate() * weight
            energies[index] += (reference.real**2 + reference.imag**2) * weight
    return sums, energies


@compiled
def _time_sums(
    bins: Cells, first: int, references: Cells, by_symbol: Floats, times: Floats
) -> tuple[Complexes, Floats]:
    """For each subcarrier: the sums against 1 and time; then the sums of their weights and of the weights squared."""
    symbols, subcarriers = references.shape
    sums, moments = np.zeros((2, subcarriers), np.complex128), np.zeros((4, subcarriers))
    middle = total = 0.0
    for symbol in range(symbols):
        middle += times[symbol] / by_symbol[symbol]
        total += 1 / by_symbol[symbol]
    for symbol in range(symbols):
        weight, time = 1 / by_symbol[symbol], times[symbol] - middle / total
        for index in range(subcarriers):
            if references[symbol, index] != 0:
                value = bins[symbol, first + index] * references[symbol, index].conjugate() * weight
                sums[0, index] += value
                sums[1, index] += value * time
                moments[0, index] += weight
                moments[1, index] += weight * time**2
                moments[2, index] += weight**2
                moments[3, index] += (weight * time) ** 2
    return sums, moments


@compiled
def _noise_sums(
    bins: Cells, first: int, references: Cells, by_symbol: Floats, times: Floats, steady: Complexes, growing: Complexes
) -> Floats:
    """For each subcarrier: the energy of the terms of both sums, then the same of their residuals."""
    symbols, subcarriers = references.shape
    sums = np.zeros((4, subcarriers))
    for symbol in range(symbols):
        weight, time = 1 / by_symbol[symbol] ** 2, times[symbol]
        for index in range(subcarriers):
            if references[symbol, index] != 0:
                value = bins[symbol, first + index] * references[symbol, index].conjugate()
                error = value - steady[index] - growing[index] * time
                power, residual = (value.real**2 + value.imag**2) * weight, (error.real**2 + error.imag**2) * weight
                sums[0, index] += power
                sums[1, index] += power * time**2
                sums[2, index] += residual
                sums[3, index] += residual * time**2
    return sums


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
    by_symbol: Complexes,
    by_bin: Complexes,
) -> tuple[Complexes, Complexes]:
    gram, projections = np.zeros((TERMS, TERMS), np.complex128), np.zeros(TERMS, np.complex128)
    terms = np.empty(TERMS, np.complex128)
    for index in range(references.shape[1]):
        dc, leak = by_bin[0, first + index], by_bin[1, first + index]
        if dc.real**2 + dc.imag**2 + leak.real**2 + leak.imag**2 < 3e-3:
            continue
        for symbol in range(references.shape[0]):
            if references[symbol, index] != 0:
                weight = 1 / (noise_by_symbol[symbol] * noise_by_subcarrier[index])
                error = bins[symbol, first + index] - references[symbol, index] * response[index]
                for term in range(TERMS):
                    terms[term] = by_symbol[term, symbol] * by_bin[term, first + index]
                for term in range(TERMS):
                    weighted = terms[term].conjugate() * weight
                    projections[term] += weighted * error
                    for other in range(TERMS):
                        gram[term, other] += weighted * terms[other]
    return gram, projections
