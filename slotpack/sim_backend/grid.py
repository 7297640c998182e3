"""Carries all senders to all receivers at once, by way of a perfect sample clock and carrier."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.lanes import aligned_empty
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.propagation import INTERPOLATOR, Components, mix, quarter_turn, resample, turn
from slotpack.sim_backend.transceiver import Transceiver
from slotpack.sim_backend.vectors import CHUNK_FLOATS, CHUNK_SAMPLES, TAPS

_MARGIN_SAMPLES = TAPS // 2 + 3


class Grid:
    """One stretch of the air, as receivers with one nominal rate and frequency see it. Its memory is reused."""

    def __init__(self) -> None:
        self._memory: dict[str, Components] = {}

    def cover(self, start_s: float, end_s: float, rate_hz: float, centre_hz: float) -> None:
        self._rate_hz, self._centre_hz, self._chunk_s = rate_hz, centre_hz, CHUNK_SAMPLES / rate_hz
        self._first_chunk = math.floor((start_s * rate_hz - _MARGIN_SAMPLES) / CHUNK_SAMPLES)
        # A receiver works in whole chunks too, so it may run one past the end.
        self._chunks = math.ceil((end_s * rate_hz + _MARGIN_SAMPLES) / CHUNK_SAMPLES) + 1 - self._first_chunk
        self._floats = self._chunks * CHUNK_FLOATS
        self.start_s, self.end_s = (self._chunk_s * (self._first_chunk + chunk) for chunk in (0, self._chunks))

    def times_s(self) -> Floats:
        return self.start_s + np.arange(self._floats // 2) / self._rate_hz

    def propagate(
        self,
        senders: Sequence[Transceiver],
        delays_s: Sequence[float],
        weights: NDArray[np.inexact],
        final_weights: NDArray[np.inexact],
    ) -> Components:
        """A row for each receiver. Weights go by receiver, sender and delay, and move linearly to the final ones."""
        parts = 2 if np.iscomplexobj(weights) else 1  # a complex weight is two real ones
        paths = len(senders) * len(delays_s) * parts
        memory = self._rows(max(paths, len(weights)))
        rows = iter(memory[:, : self._floats])
        for sender in senders:
            clock = sender.oscillator
            carrier = clock.carrier(sender.frequency_hz, self._centre_hz, self._chunk_s)
            first = math.floor(clock.tick_at(self.start_s - delays_s[-1])) - _MARGIN_SAMPLES
            played = self._floats_for("played", 2 * (math.ceil(clock.tick_at(self.end_s)) + _MARGIN_SAMPLES - first))
            sender.dac.play(played, first, clock.rate_hz)
            for delay_s in delays_s:
                row, start = next(rows), clock.tick_at(self.start_s - delay_s)
                step = (clock.tick_at(self.end_s - delay_s) - start) / (self._floats // 2)
                resample(row, played, start - first, step, INTERPOLATOR)
                turn(row, sender.dac.leak_counts, self._first_chunk, carrier, sender.tx_phase_turns, 1.0)
                if parts == 2:
                    quarter_turn(next(rows), row)
        kind, shape = np.complex64 if parts == 2 else np.float32, (len(weights), paths)
        matrix, change = (
            np.ascontiguousarray(values, kind).view(np.float32).reshape(shape)
            for values in (weights, (final_weights - weights) / self._chunks)
        )
        mix(memory, self._chunks, matrix, change)
        return memory[: len(weights), : self._floats]

    def mix_down(self, row: Components, receiver: Transceiver) -> None:
        """Before resampling, so that the interpolator's flat band is centred on this receiver's carrier."""
        carrier = receiver.oscillator.carrier(self._centre_hz, self._centre_hz, self._chunk_s)
        turn(row, 0j, self._first_chunk, carrier, receiver.rx_phase_turns, -1.0)

    def sample(self, row: Components, receiver: Transceiver, first: int, count: int) -> Components:
        """`row` at these ticks of the receiver's clock. The next call overwrites the result."""
        clock, padded = receiver.oscillator, math.ceil(count / CHUNK_SAMPLES) * CHUNK_SAMPLES
        start_s = clock.time_of(first)
        step = self._rate_hz / clock.rate_hz / (1 + clock.error_at(start_s + count / 2 / self._rate_hz))
        out = self._floats_for("sampled", 2 * padded)
        resample(out, row, (start_s - self.start_s) * self._rate_hz, step, INTERPOLATOR)
        return out[: 2 * count]

    def _rows(self, count: int) -> Components:
        width = (self._chunks | 1) * CHUNK_FLOATS  # an odd number of chunks keeps rows in different cache sets
        return self._floats_for("rows", count * width).reshape(count, width)

    def _floats_for(self, purpose: str, count: int) -> Components:
        if purpose not in self._memory or self._memory[purpose].size < count:
            self._memory[purpose] = aligned_empty(count + CHUNK_FLOATS, np.float32)
            self._memory[purpose].fill(0)
        return self._memory[purpose][:count]
