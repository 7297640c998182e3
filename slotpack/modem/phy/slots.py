"""Turns a payload into the samples of one slot, and a received slot into powers and the payload."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from scipy import fft

from slotpack.modem.phy.arrays import Bytes, compiled
from slotpack.modem.phy.coding import BlockCode, block_code, message_bytes
from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.layout import MAX_CLOCK_ERROR, Layout, plan_layout
from slotpack.modem.phy.leaks import cancel_in_slot
from slotpack.modem.phy.messages import CRC_BYTES, SLOT_NAME, known_cells, masks_of, message_cells
from slotpack.modem.phy.ofdm import PEAK, synthesise
from slotpack.modem.phy.powers import silent_sections
from slotpack.modem.phy.reading import Levels, Slot, read_sent, read_silent
from slotpack.radio.interface import Samples
from slotpack.radio.profile import Profile

__all__ = ["PEAK", "Alignment", "SlotCodec", "SlotReading", "warm_up"]

_ALL_BUT_SIGN = 0x7FFFFFFF


class Alignment(NamedTuple):
    """How a link's sender appears in its receiver's samples."""

    carrier_offset: float  # of the common carrier, in cycles a sample
    clock_error: float  # the sender's sample clock over the receiver's, minus 1
    leak_offset: float  # of the sender's carrier leak, in cycles a sample
    other_leaks: tuple[float, ...] = ()  # the same for every other radio whose transmitter is on


class SlotReading(NamedTuple):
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


class SlotCodec:
    """Both ends of any link, for one slot length and band. Threads may share it.

    `rung` indexes LADDER, or is None for a probe slot, in which the receiver knows every cell. `counter` numbers the
    slot within the run. `half_width` is in cycles a sample, and `profile` is the receiving radio's.
    """

    def __init__(self, slot_samples: int, half_width: float, profile: Profile) -> None:
        self.layout = plan_layout(slot_samples, half_width)
        self._clip_level, self._own_noises = profile.clip_level, (profile.quantisation_noise, profile.modulation_error)
        self._payload_bytes = [message_bytes(self.layout, rung) - CRC_BYTES for rung in LADDER]
        longest_section = int(np.diff(self.layout.section_cuts).max()) * self.layout.symbol_samples
        self._silent_fft_size = fft.next_fast_len(longest_section)
        self._codes: dict[int, BlockCode] = {}

    def payload_bytes(self, rung: int) -> int:
        return self._payload_bytes[_checked_rung(rung)]

    def modulate(self, link: int, counter: int, rung: int | None, payload: bytes = b"") -> Samples:
        """Unit mean power between the guards. A short payload is padded with zeros."""
        capacity = 0 if rung is None else self.payload_bytes(rung)
        if len(payload) > capacity:
            kind = "a probe slot" if rung is None else f"a slot at {LADDER[rung].name}"
            raise ValueError(f"{kind} holds {capacity} bytes, not {len(payload)}")
        name, padded = _name_of(link, counter), bytearray(payload).ljust(capacity, b"\0")
        message = np.frombuffer(padded + zlib.crc32(padded, zlib.crc32(name)).to_bytes(CRC_BYTES), np.uint8)
        return _modulate(self.layout, self._code(rung), rung is None, message, name)

    def demodulate(
        self, samples: Samples, link: int, counter: int, rung: int | None, alignment: Alignment
    ) -> SlotReading:
        """Read a slot in which the link sent. The timing is that of the slot's start; clock drift is followed."""
        slot, clipped = self._prepared(samples, alignment)
        levels, message = read_sent(self.layout, self._code(rung), rung is None, slot, _name_of(link, counter))
        return _reading(levels, clipped, message.tobytes()[:-CRC_BYTES] if message.size else None)

    def listen(self, samples: Samples, alignment: Alignment) -> SlotReading:
        """Read a slot in which the link was silent."""
        slot, clipped = self._prepared(samples, alignment)
        cleaned = silent_sections(self.layout, slot.samples, slot.leak_offset, self._silent_fft_size)
        return _reading(read_silent(self.layout, slot, cleaned, fft.fft(cleaned)), clipped, None)

    def _code(self, rung: int | None) -> BlockCode:
        """A probe uses none, but compiled code must be given one."""
        rung = 0 if rung is None else _checked_rung(rung)
        if rung not in self._codes:
            self._codes[rung] = block_code(self.layout, LADDER[rung])
        return self._codes[rung]

    def _prepared(self, samples: Samples, alignment: Alignment) -> tuple[Slot, bool]:
        """Also whether it clipped."""
        samples = np.ascontiguousarray(samples, np.complex64)
        if alignment.other_leaks or not samples.flags.behaved:  # leaks are cancelled in place
            samples = samples.copy()
        if samples.shape != (self.layout.slot_samples,):
            raise ValueError(f"a slot is {self.layout.slot_samples} samples, not an array of shape {samples.shape}")
        numbers = (*alignment[:3], *alignment.other_leaks)
        if not all(map(math.isfinite, numbers)) or abs(alignment.clock_error) > 2 * MAX_CLOCK_ERROR:
            raise ValueError(f"{alignment} must be finite, with a clock error within {2 * MAX_CLOCK_ERROR:g}")
        peak = _peak(samples)
        if not peak < 1e6:
            raise ValueError("the samples must be finite and scaled to a full scale of 1")
        clipped = peak >= self._clip_level and _peak(samples[self.layout.active]) >= self._clip_level
        carrier_offset, clock_error, leak_offset = map(float, alignment[:3])
        others = np.array(alignment.other_leaks, np.float64)
        had_leaks = others.size > 0 and cancel_in_slot(samples, others, leak_offset)
        return Slot(samples, had_leaks, carrier_offset, clock_error, leak_offset, others, *self._own_noises), clipped


def warm_up(profile: Profile) -> None:
    """Compile the modem, or load it from the cache, so that no slot has to wait for that."""
    codec, alignment = SlotCodec(2000, 0.4, profile), Alignment(0.0, 0.0, 0.0, (0.001,))
    samples = codec.modulate(0, 0, 0) * np.float32(0.1)
    codec.demodulate(samples, 0, 0, 0, alignment)
    codec.listen(samples, alignment)


@compiled
def _modulate(layout: Layout, code: BlockCode, is_probe: bool, message: Bytes, name: bytes) -> Samples:
    masks = masks_of(layout, name)
    cells = known_cells(layout, masks, is_probe) if is_probe else message_cells(layout, code, message, masks)
    return synthesise(layout, cells)


@compiled
def _peak(samples: Samples) -> float:
    """Of I and Q. Compared as integers, in which a NaN is larger than any number."""
    largest = np.zeros(1, np.int32)
    words, word = samples.view(np.int32), np.int32(0)
    for index in range(words.size):
        word = max(word, np.int32(words[index] & _ALL_BUT_SIGN))
    largest[0] = word
    return float(largest.view(np.float32)[0])


def _checked_rung(rung: int) -> int:
    if not 0 <= rung < len(LADDER):
        raise ValueError(f"rung must be from 0 to {len(LADDER) - 1}, not {rung}")
    return rung


def _name_of(link: int, counter: int) -> bytes:
    if not (0 <= link < 2**32 and 0 <= counter < 2**64):
        raise ValueError(f"link must fit 32 bits and counter 64, neither negative; got {link} and {counter}")
    return SLOT_NAME.pack(link, counter)


def _reading(levels: Levels, clipped: bool, payload: bytes | None) -> SlotReading:
    return SlotReading(*levels[:4], clipped, payload, *levels[4:])
