"""Carries all senders to all receivers at once, by way of a perfect sample clock and carrier."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.interface import Samples
from slotpack.radio.lanes import aligned_empty
from slotpack.sim_backend.carrying import CAPTURE, PATH, Stretch, carry
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.helper_thread import HelperThread
from slotpack.sim_backend.propagation import fill_turns
from slotpack.sim_backend.transceiver import Transceiver
from slotpack.sim_backend.vectors import CHUNK_FLOATS, CHUNK_SAMPLES, TAPS, Components

_MARGIN_SAMPLES = TAPS // 2 + 3


class Capture(NamedTuple):
    """The samples that a receiver needs, and the thermal noise to add to them."""

    receiver: Transceiver
    first_tick: int
    samples: int
    noise_mw: float  # over the whole sample rate


class Grid:
    """One stretch of the air, as receivers with one nominal rate and frequency see it. Its memory is reused."""

    def __init__(self, helper: HelperThread | None) -> None:
        self._helper = helper
        self._memory: dict[str, Components] = {}

    def warm_up(self) -> None:
        self.cover(0.0, 0.0, 1.0, 0.0)
        self.propagate([], [], [np.empty((0, 0, 0))], [], np.empty((0, 0), np.complex64))

    def cover(self, start_s: float, end_s: float, rate_hz: float, centre_hz: float) -> None:
        self._rate_hz, self._centre_hz, self._chunk_s = rate_hz, centre_hz, CHUNK_SAMPLES / rate_hz
        self._first_chunk = math.floor((start_s * rate_hz - _MARGIN_SAMPLES) / CHUNK_SAMPLES)
        # A receiver works in whole chunks too, so it may run one past the end.
        self._chunks = math.ceil((end_s * rate_hz + _MARGIN_SAMPLES) / CHUNK_SAMPLES) + 1 - self._first_chunk
        self._samples = self._chunks * CHUNK_SAMPLES
        self.start_s = self._chunk_s * self._first_chunk
        self.end_s = self._chunk_s * (self._first_chunk + self._chunks)

    def times_s(self) -> Floats:
        return self.start_s + np.arange(self._samples) / self._rate_hz

    def propagate(
        self,
        senders: Sequence[Transceiver],
        delays_s: Sequence[float],
        weights: Sequence[NDArray[np.inexact]],
        captures: Sequence[Capture],
        foreign: Samples,
    ) -> list[Components]:
        """Each capture's samples at the antenna, which the next call overwrites.

        `weights` are those at the grid's start and, if they move, at its end. Each goes by receiver, sender and delay.
        `foreign` has a row on the grid for each receiver, or none.
        """
        matrix = _real_columns(weights[0])
        change = _real_columns((weights[1] - weights[0]) / self._chunks) if len(weights) > 1 else matrix[:0]
        played, tx_turns, paths = self._sent(senders, delays_s)
        rx_turns, places = self._placed(captures)
        width = _floats_in_whole_chunks(max((capture.samples for capture in captures), default=0))
        antennas = self._floats_for("antennas", len(captures) * width).reshape(len(captures), width)
        carry(
            Stretch(played, tx_turns, paths, matrix, change, rx_turns, foreign.view(np.float32), places, antennas),
            self._helper,
        )
        return [antennas[row, : 2 * capture.samples] for row, capture in enumerate(captures)]

    def _sent(
        self, senders: Sequence[Transceiver], delays_s: Sequence[float]
    ) -> tuple[Components, Floats, NDArray[np.void]]:
        turns, paths, parts, played_to = np.empty((len(senders), self._chunks + 1)), [], [], 0
        for row, sender in enumerate(senders):
            clock = sender.oscillator
            carrier = clock.carrier(sender.frequency_hz, self._centre_hz, self._chunk_s)
            fill_turns(turns[row], self._first_chunk, carrier, sender.tx_phase_turns, 1.0)
            ticks = [(clock.tick_at(self.start_s - late_s), clock.tick_at(self.end_s - late_s)) for late_s in delays_s]
            first, leak_counts = math.floor(ticks[-1][0]) - _MARGIN_SAMPLES, sender.dac.leak_counts
            played_from = played_to
            played_to += _floats_in_whole_chunks(math.ceil(ticks[0][1]) + _MARGIN_SAMPLES - first)
            parts.append((sender, first, played_from, played_to))
            for start, end in ticks:
                paths.append((row, played_from, played_to, start - first, (end - start) / self._samples, leak_counts))
        played = self._floats_for("played", played_to)
        for sender, first, played_from, played_to in parts:
            sender.dac.play(played[played_from:played_to], first, sender.oscillator.rate_hz)
        return played, turns, np.array(paths, PATH)

    def _placed(self, captures: Sequence[Capture]) -> tuple[Floats, NDArray[np.void]]:
        turns, places = np.empty((len(captures), self._chunks + 1)), []
        for row, (receiver, first_tick, count, noise_mw) in enumerate(captures):
            clock = receiver.oscillator
            carrier = clock.carrier(self._centre_hz, self._centre_hz, self._chunk_s)
            fill_turns(turns[row], self._first_chunk, carrier, receiver.rx_phase_turns, -1.0)
            start_s = clock.time_of(first_tick)
            step = self._rate_hz / clock.rate_hz / (1 + clock.error_at(start_s + count / 2 / self._rate_hz))
            start = (start_s - self.start_s) * self._rate_hz
            places.append((start, step, first_tick, count, receiver.noise_key, noise_mw))
        return turns, np.array(places, CAPTURE)

    def _floats_for(self, purpose: str, count: int) -> Components:
        if purpose not in self._memory or self._memory[purpose].size < count:
            self._memory[purpose] = aligned_empty(count + count // 8, np.float32)  # stretches differ a little
        return self._memory[purpose][:count]


def _floats_in_whole_chunks(samples: int) -> int:
    return math.ceil(samples / CHUNK_SAMPLES) * CHUNK_FLOATS


def _real_columns(weights: NDArray[np.inexact]) -> Components:
    kind = np.complex64 if weights.dtype.kind == "c" else np.float32
    return np.ascontiguousarray(weights.reshape(len(weights), math.prod(weights.shape[1:])), kind).view(np.float32)
