"""From a received slot to its powers and its message."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.modem.phy import channel, powers, qam, residue
from slotpack.modem.phy.arrays import Bytes, Cells, Floats, compiled, inner
from slotpack.modem.phy.coding import BlockCode, decode
from slotpack.modem.phy.foreign import foreign_level
from slotpack.modem.phy.layout import Layout
from slotpack.modem.phy.leaks import leaks_to_fit
from slotpack.modem.phy.messages import known_cells, masks_of, message_cells, passes_crc
from slotpack.modem.phy.noise import ranked
from slotpack.modem.phy.ofdm import Spectra, analyse
from slotpack.modem.phy.survey import Survey, survey
from slotpack.radio.interface import Samples

# When a signal is subtracted, the symbols' edges leave half as much again as the radio's modulation error.
# The receiver's DC loop adds four times that error at 1 MS/s, and less at higher rates.
_DISTORTION_OVER_MODULATION_ERROR = 1.5 + 4
# What clearing the residual leaves, and the SINR from which that is worth its time: lower if leaks were cancelled.
_CLEARED_OVER_MODULATION_ERROR = 0.5
_CLEARING_SINR, _CLEARING_SINR_WITH_LEAKS = 150, 15
# A reading may be 1 dB high if this share of it is the receiver's own making.
_BOUND_SHARE = 0.2
# A carrier error leaks between subcarriers. Past this share of the interference, the section is analysed again.
_TOLERATED_LEAKAGE = 0.005
# So it is if the phase turns by this much from the middle to the end, where a straight line no longer follows it.
_TOLERATED_TURN_RAD = 0.4
_REFIT_SINR = 10


class Slot(NamedTuple):
    """As received, with the sender's `Alignment` and two figures of the receiver's profile."""

    samples: Samples  # without other radios' leaks
    had_leaks: bool
    carrier_offset: float
    clock_error: float
    leak_offset: float
    other_leaks: Floats
    quantisation_noise: float
    modulation_error: float


# The signal and its error, the interference and its error, whether that is a bound, `foreign` and `between_bursts`.
Levels = tuple[float, float, float, float, bool, float, float]


class _Section(NamedTuple):
    start: int  # its first symbol
    stop: int
    spectra: Spectra
    first_look: Survey


@compiled
def read_sent(layout: Layout, code: BlockCode, is_probe: bool, slot: Slot, name: bytes) -> tuple[Levels, Bytes]:
    """Of a slot in which the link sent. The message is empty unless its CRC passed."""
    masks, basis, sinr = masks_of(layout, name), layout.response_basis, math.inf
    known, message = known_cells(layout, masks, is_probe), np.empty(0, np.uint8)
    sections, fits = [], []
    for index in range(layout.section_cuts.size - 1):
        sections.append(_survey(layout, slot, layout.section_cuts[index], layout.section_cuts[index + 1], known))
        fits.append(channel.as_surveyed(sections[-1].spectra, sections[-1].first_look))
        sinr = min(sinr, sections[-1].first_look.sinr)
    # Most slots decode from the survey's channel. The rest get a closer fit, and so do those where what is left of
    # cancelled leaks would bend it.
    if not (is_probe or slot.had_leaks or sinr < code.min_sinr):
        message = _message_in(code, sections, fits, masks, name, True)
    if not message.size:
        for index, section in enumerate(sections):
            fits[index] = channel.fit_pilots(section.spectra, basis, known[section.start : section.stop], fits[index])
        if not is_probe:
            message = _message_in(code, sections, fits, masks, name, False)
    if message.size:
        known = message_cells(layout, code, message, masks)
    all_known = message.size > 0 or (is_probe and sinr > _CLEARING_SINR_WITH_LEAKS)
    parts, distortion = [], _CLEARED_OVER_MODULATION_ERROR
    for index, section in enumerate(sections):
        cells, fit, cleared = known[section.start : section.stop], fits[index], False
        if all_known or section.first_look.sinr > _REFIT_SINR:
            fit = channel.refit(section.spectra, basis, cells, fit, all_known or is_probe)
        if all_known:
            part, cleared = _known_powers(layout, slot, section, fit, cells)
        else:
            part = powers.pilot_powers(section.spectra, fit, cells, section.first_look, len(basis))
        parts.append(part)
        distortion = distortion if cleared else _DISTORTION_OVER_MODULATION_ERROR
    # The unknown cells' mean power differs by chance from the pilots'.
    spread = 0.0 if all_known or is_probe else code.power_variance
    return _levels(layout, slot, parts, spread, distortion), message


@compiled
def read_silent(layout: Layout, slot: Slot, cleaned: Cells, spectra: Cells) -> Levels:
    """`cleaned` is from `powers.silent_sections`, and `spectra` are its rows' FFTs."""
    parts = []
    for index in range(len(cleaned)):
        symbols = layout.section_cuts[index + 1] - layout.section_cuts[index]
        parts.append(powers.silent_powers(cleaned[index], spectra[index], symbols, layout.symbol_samples))
    return _levels(layout, slot, parts, 0.0, _DISTORTION_OVER_MODULATION_ERROR)


@inner
def _survey(layout: Layout, slot: Slot, start: int, stop: int, known: Cells) -> _Section:
    carrier_offset, corrected = slot.carrier_offset, False
    while True:
        spectra = analyse(layout, slot.samples, start, stop, carrier_offset, slot.clock_error, slot.leak_offset)
        look = survey(spectra, layout.response_basis, known[start:stop])
        leakage = (np.pi * look.carrier_error * layout.fft_size) ** 2 / 3
        turn_rad = 2 * np.pi * abs(look.carrier_error) * spectra.half_span_samples
        too_far = leakage * look.sinr > _TOLERATED_LEAKAGE or (turn_rad > _TOLERATED_TURN_RAD and look.sinr > 1)
        if corrected or not too_far:
            return _Section(start, stop, spectra, look)
        carrier_offset, corrected = carrier_offset + look.carrier_error, True


@inner
def _message_in(
    code: BlockCode, sections: list[_Section], fits: list[channel.ChannelFit], masks: Bytes, name: bytes, hasty: bool
) -> Bytes:
    """Empty unless its CRC passes."""
    soft = np.empty((code.bits_per_cell, masks.shape[0], masks.shape[1]), np.float32)
    for index, section in enumerate(sections):
        fit, first = fits[index], section.spectra.first
        qam.soft_bits(
            fit.bins, first, fit.response, fit.turns, fit.noise, code.half_spacing, masks, section.start, soft
        )
    message = decode(code, soft, hasty)
    return message if passes_crc(name, message) else message[:0]


@inner
def _known_powers(
    layout: Layout, slot: Slot, section: _Section, fit: channel.ChannelFit, cells: Cells
) -> tuple[powers.Powers, bool]:
    """Also whether the residual was cleared."""
    spectra, dimensions = section.spectra, len(layout.response_basis)
    least_sinr = _CLEARING_SINR_WITH_LEAKS if slot.had_leaks else _CLEARING_SINR
    if section.first_look.sinr < 2 * least_sinr:  # the survey's is rough, so it decides only far over the line
        part = powers.known_powers(spectra, fit, cells, dimensions, 0.0)
        if part.signal <= least_sinr * part.interference:
            return part, False
    leaks = leaks_to_fit(slot.other_leaks, slot.leak_offset, 2 * spectra.half_span_samples)
    fit = residue.cleared(layout, spectra, fit, cells, leaks)
    return powers.known_powers(spectra, fit, cells, dimensions, residue.TAKEN_SHARE), True


@inner
def _levels(
    layout: Layout, slot: Slot, parts: list[powers.Powers], spread: float, distortion_over_modulation_error: float
) -> Levels:
    signal = signal_variance = interference = interference_variance = 0.0
    by_symbol = np.empty(layout.body_starts.size)
    for index, part in enumerate(parts):
        share = part.by_symbol.size / by_symbol.size
        signal += share * part.signal
        signal_variance += share**2 * part.signal_variance
        interference += share * part.interference
        interference_variance += share**2 * part.interference_variance
        for symbol, level in enumerate(part.by_symbol):
            by_symbol[layout.section_cuts[index] + symbol] = level
    # The prefixes' power goes unseen, and differs by chance from the rest.
    unseen = layout.prefix_samples / layout.symbol_samples / layout.is_pilot.size
    signal_variance += signal**2 * (unseen + spread / layout.is_pilot.size)
    interference_variance += interference**2 * unseen
    floor = slot.quantisation_noise
    interference = max(interference, floor)
    own_making = floor + distortion_over_modulation_error * slot.modulation_error * max(signal, 0.0)
    error = math.sqrt(interference_variance + own_making**2)
    bound = own_making > _BOUND_SHARE * interference
    if bound:
        error = max(error, min(interference, 2 * own_making))
    foreign = foreign_level(slot.samples, by_symbol, signal, slot.leak_offset)
    quiet = max(floor, ranked(by_symbol, by_symbol.size, by_symbol.size // 4))
    return signal, math.sqrt(signal_variance), interference, error, bound, foreign, quiet
