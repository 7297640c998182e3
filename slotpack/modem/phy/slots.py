"""Turns a payload into the samples of one slot, and a received slot into powers and the payload."""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotpack.modem.phy import channel, powers, qam, residue
from slotpack.modem.phy.arrays import Bytes, Cells, Singles, compiled
from slotpack.modem.phy.coding import BlockCode, message_bytes
from slotpack.modem.phy.foreign import foreign_level
from slotpack.modem.phy.ladder import BITS_PER_CELL, LADDER
from slotpack.modem.phy.layout import MAX_CLOCK_ERROR, plan_layout
from slotpack.modem.phy.leaks import cancel_in_slot, leaks_to_fit
from slotpack.modem.phy.ofdm import PEAK, Alignment, Spectra, analyse, synthesise
from slotpack.modem.phy.survey import Survey, survey
from slotpack.radio.interface import Samples
from slotpack.radio.profile import Profile

__all__ = ["PEAK", "Alignment", "SlotCodec", "SlotReading", "warm_up"]

_CRC_BYTES = 4
_ALL_BUT_SIGN = 0x7FFFFFFF
_NO_POINT = np.zeros(1, np.complex64)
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


@dataclass(frozen=True)
class SlotReading:
    """Powers over the active part in units of full scale, with one standard deviation each."""

    signal: float  # unbiased, so it may be negative
    signal_error: float
    interference: float
    interference_error: float
    clipped: bool
    payload: bytes | None  # with its padding; None unless the CRC passed
    bound: bool = False  # distortion or quantisation hides the interference, which is no more than this
    foreign: float = 0.0  # the power of a signal that keeps to no slot, while it is on
    between_bursts: float = 0.0  # the interference in the quieter symbols, roughly


class _Slot(NamedTuple):
    samples: Samples  # without other radios' leaks
    alignment: Alignment
    clipped: bool
    had_leaks: bool


class _Section(NamedTuple):
    symbols: slice
    spectra: Spectra
    first_look: Survey
    fit: channel.ChannelFit


class SlotCodec:
    """Both ends of any link, for one slot length and band. Threads may share it.

    `rung` indexes LADDER, or is None for a probe slot, in which the receiver knows every cell. `counter` numbers the
    slot within the run. `half_width` is in cycles a sample, and `profile` is the receiving radio's.
    """

    def __init__(self, slot_samples: int, half_width: float, profile: Profile) -> None:
        self.recipe = slot_samples, half_width, profile  # makes an equal codec
        self._profile = profile
        self.layout = plan_layout(slot_samples, half_width)
        self._codes: dict[int, BlockCode] = {}
        self._everywhere = np.ones_like(self.layout.is_pilot)

    def payload_bytes(self, rung: int) -> int:
        return message_bytes(self.layout, _bits_per_cell(rung), LADDER[rung].code_rate) - _CRC_BYTES

    def modulate(self, link: int, counter: int, rung: int | None, payload: bytes = b"") -> Samples:
        """Unit mean power between the guards. A short payload is padded with zeros."""
        capacity = 0 if rung is None else self.payload_bytes(rung)
        if len(payload) > capacity:
            kind = "a probe slot" if rung is None else f"a slot at {LADDER[rung].name}"
            raise ValueError(f"{kind} holds {capacity} bytes, not {len(payload)}")
        masks = self._masks(link, counter)
        if rung is None:
            return synthesise(self.layout, self._known_cells(rung, masks))
        padded = bytes(payload).ljust(capacity, b"\0")
        return synthesise(self.layout, self._cells(rung, padded + _crc(link, counter, padded), masks))

    def demodulate(
        self, samples: Samples, link: int, counter: int, rung: int | None, alignment: Alignment
    ) -> SlotReading:
        """Read a slot in which the link sent. The timing is that of the slot's start; clock drift is followed."""
        slot = self._prepared(samples, alignment)
        masks = self._masks(link, counter)
        known = self._known_cells(rung, masks)
        sections = [self._fit(slot.samples, symbols, known, alignment) for symbols in self.layout.sections]
        if rung is not None:
            message = self._code(rung).decode(_soft_bits(sections, masks, _bits_per_cell(rung)))
            payload = message[:-_CRC_BYTES]
            if message[-_CRC_BYTES:] == _crc(link, counter, payload):
                cells = self._cells(rung, message, masks)
                return self._known_reading(slot, sections, cells, payload)
        elif min(section.first_look.sinr for section in sections) > _CLEARING_SINR_WITH_LEAKS:
            return self._known_reading(slot, sections, known, None)
        parts = [self._pilot_powers(section, known[section.symbols], rung is None) for section in sections]
        # The unknown cells' mean power differs by chance from the pilots'.
        spread = 0.0 if rung is None else float(np.var(np.abs(qam.constellation(_bits_per_cell(rung))) ** 2))
        return self._reading(slot, parts, None, spread)

    def listen(self, samples: Samples, alignment: Alignment) -> SlotReading:
        """Read a slot in which the link was silent."""
        slot, layout, leak_offset = self._prepared(samples, alignment), self.layout, float(alignment.leak_offset)
        parts = [powers.silent_powers(layout, slot.samples, symbols, leak_offset) for symbols in layout.sections]
        return self._reading(slot, parts, None, 0.0)

    def _masks(self, link: int, counter: int) -> Bytes:
        """A pseudo-random byte for each cell."""
        if not (0 <= link < 2**32 and 0 <= counter < 2**64):
            raise ValueError(f"link must fit 32 bits and counter 64, neither negative; got {link} and {counter}")
        cells = self.layout.is_pilot
        words = qam.scrambling_masks(np.uint64(link), np.uint64(counter), math.ceil(cells.size / 8))
        return words.view(np.uint8)[: cells.size].reshape(cells.shape)

    def _code(self, rung: int) -> BlockCode:
        if rung not in self._codes:
            self._codes[rung] = BlockCode(self.layout, _bits_per_cell(rung), LADDER[rung].code_rate)
        return self._codes[rung]

    def _cells(self, rung: int, message: bytes, masks: Bytes) -> Cells:
        labels, points = self._code(rung).encode(message), qam.constellation(_bits_per_cell(rung))
        return qam.map_cells(labels, masks, self.layout.is_pilot, points, qam.constellation(2))

    def _known_cells(self, rung: int | None, masks: Bytes) -> Cells:
        """Zero where a cell carries data."""
        is_known = self._everywhere if rung is None else self.layout.is_pilot
        return qam.map_cells(masks, masks, is_known, _NO_POINT, qam.constellation(2))

    def _prepared(self, samples: Samples, alignment: Alignment) -> _Slot:
        samples = np.array(samples, np.complex64)  # a read-only or strided array would compile every loop again
        if samples.shape != (self.layout.slot_samples,):
            raise ValueError(f"a slot is {self.layout.slot_samples} samples, not an array of shape {samples.shape}")
        numbers = (*alignment[:3], *alignment.other_leaks)
        if not all(map(math.isfinite, numbers)) or abs(alignment.clock_error) > 2 * MAX_CLOCK_ERROR:
            raise ValueError(f"{alignment} must be finite, with a clock error within {2 * MAX_CLOCK_ERROR:g}")
        peak = _peak(samples)
        if not peak < 1e6:
            raise ValueError("the samples must be finite and scaled to a full scale of 1")
        clip_level = self._profile.clip_level
        clipped = peak >= clip_level and _peak(samples[self.layout.active]) >= clip_level
        others = alignment.other_leaks
        cancelled = cancel_in_slot(samples, others, alignment.leak_offset) if others else None
        return _Slot(samples if cancelled is None else cancelled, alignment, clipped, cancelled is not None)

    def _fit(self, samples: Samples, symbols: slice, known: Cells, alignment: Alignment) -> _Section:
        layout, known = self.layout, known[symbols]
        spectra = analyse(layout, samples, symbols, alignment)
        look = survey(spectra, layout.response_basis, known)
        leakage = (np.pi * look.carrier_error * layout.fft_size) ** 2 / 3
        turn_rad = 2 * np.pi * abs(look.carrier_error) * spectra.half_span_samples
        if leakage * look.sinr > _TOLERATED_LEAKAGE or (turn_rad > _TOLERATED_TURN_RAD and look.sinr > 1):
            corrected = alignment._replace(carrier_offset=alignment.carrier_offset + look.carrier_error)
            spectra = analyse(layout, samples, symbols, corrected)
            look = survey(spectra, layout.response_basis, known)
        return _Section(symbols, spectra, look, channel.fit_pilots(spectra, layout.response_basis, known, look))

    def _known_reading(self, slot: _Slot, sections: list[_Section], cells: Cells, payload: bytes | None) -> SlotReading:
        least_sinr = _CLEARING_SINR_WITH_LEAKS if slot.had_leaks else _CLEARING_SINR
        parts, distortion = [], _CLEARED_OVER_MODULATION_ERROR
        for symbols, spectra, _, first_fit in sections:
            fit = channel.refit(spectra, self.layout.response_basis, cells[symbols], first_fit, True)
            part = powers.known_powers(spectra, fit, cells[symbols])
            if part.signal > least_sinr * part.interference:
                span_samples = round(2 * spectra.half_span_samples)
                leaks = leaks_to_fit(slot.alignment.other_leaks, slot.alignment.leak_offset, span_samples)
                fit = residue.cleared(spectra, fit, cells[symbols], leaks)
                part = powers.known_powers(spectra, fit, cells[symbols])
                part = part._replace(interference=part.interference / (1 - residue.TAKEN_SHARE))
            else:
                distortion = _DISTORTION_OVER_MODULATION_ERROR
            parts.append(part)
        return self._reading(slot, parts, payload, 0.0, distortion)

    def _pilot_powers(self, section: _Section, known: Cells, all_known: bool) -> powers.Powers:
        _, spectra, look, fit = section
        if look.sinr > _REFIT_SINR:
            fit = channel.refit(spectra, self.layout.response_basis, known, fit, all_known)
        return powers.pilot_powers(spectra, fit, known, look)

    def _reading(
        self,
        slot: _Slot,
        parts: list[powers.Powers],
        payload: bytes | None,
        spread: float,
        distortion_over_modulation_error: float = _DISTORTION_OVER_MODULATION_ERROR,
    ) -> SlotReading:
        layout = self.layout
        signal = signal_variance = interference = interference_variance = 0.0
        for part, symbols in zip(parts, layout.sections, strict=True):
            share = (symbols.stop - symbols.start) / layout.body_starts.size
            signal += share * part.signal
            signal_variance += share**2 * part.signal_variance
            interference += share * part.interference
            interference_variance += share**2 * part.interference_variance
        # The prefixes' power goes unseen, and differs by chance from the rest.
        unseen = layout.prefix_samples / layout.symbol_samples / layout.is_pilot.size
        signal_variance += signal**2 * (unseen + spread / layout.is_pilot.size)
        interference_variance += interference**2 * unseen
        floor = self._profile.quantisation_noise
        interference = max(float(interference), floor)
        own_making = floor + distortion_over_modulation_error * self._profile.modulation_error * max(float(signal), 0.0)
        error = math.hypot(math.sqrt(interference_variance), own_making)
        if bound := own_making > _BOUND_SHARE * interference:
            error = max(error, min(interference, 2 * own_making))
        by_symbol = sorted(level for part in parts for level in part.by_symbol.tolist())
        foreign = foreign_level(slot.samples, by_symbol, float(signal), slot.alignment.leak_offset)
        quiet = max(floor, by_symbol[len(by_symbol) // 4])
        levels = float(signal), math.sqrt(signal_variance), interference, error
        return SlotReading(*levels, slot.clipped, payload, bound, foreign, quiet)


def warm_up(profile: Profile) -> None:
    """Compile every inner loop, or load it from the cache, so that no slot has to wait for that."""
    codec, alignment = SlotCodec(2000, 0.4, profile), Alignment(0.0, 0.0, 0.0)
    samples = codec.modulate(0, 0, 0) * np.float32(0.1)
    codec.demodulate(samples, 0, 0, 0, alignment)
    codec.demodulate(samples, 0, 1, 0, alignment)
    codec.listen(samples + np.float32(0.1), alignment._replace(other_leaks=(0.001,)))


@compiled
def _peak(samples: Samples) -> float:
    """Of I and Q. Compared as integers, in which a NaN is larger than any number."""
    largest = np.zeros(1, np.int32)
    words, word = samples.view(np.int32), np.int32(0)
    for index in range(words.size):
        word = max(word, np.int32(words[index] & _ALL_BUT_SIGN))
    largest[0] = word
    return float(largest.view(np.float32)[0])


def _bits_per_cell(rung: int) -> int:
    if not 0 <= rung < len(LADDER):
        raise ValueError(f"rung must be from 0 to {len(LADDER) - 1}, not {rung}")
    return BITS_PER_CELL[LADDER[rung].modulation]


def _crc(link: int, counter: int, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(struct.pack(">IQ", link, counter))).to_bytes(_CRC_BYTES)


def _soft_bits(sections: list[_Section], masks: Bytes, bits_per_cell: int) -> Singles:
    soft = np.empty((bits_per_cell, *masks.shape), np.float32)
    spacing = qam.half_spacing(bits_per_cell)
    for symbols, spectra, _, fit in sections:
        first = spectra.occupied.start
        qam.soft_bits(fit.bins, first, fit.response, fit.turns, *fit.noise, spacing, masks, symbols.start, soft)
    return soft
