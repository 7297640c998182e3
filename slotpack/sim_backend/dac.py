"""What a simulated Pluto's DAC plays: a cyclic buffer, a stream of blocks, the DDS tones or zeros."""

import errno
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.interface import Samples
from slotpack.radio.limits import TX_FULL_SCALE_COUNTS
from slotpack.sim_backend.propagation import oversample_period

_DAC_STEP_COUNTS = 16
# Room for the interpolation's ringing, so that neighbouring blocks add up to one waveform.
_BLOCK_MARGIN_SAMPLES = 64


@dataclass(frozen=True)
class Emission:
    """An oversampled waveform, repeated for ever unless it has an `end_s`."""

    waveform: Samples
    start_s: float = 0.0
    end_s: float | None = None
    offset_hz: float = 0.0


@dataclass
class DdsTone:
    frequency_hz: float = 9_279_985
    phase_deg: float = 90.0
    scale: float = 0.0


def _constant(value: complex, offset_hz: float = 0.0) -> Emission:
    return Emission(np.full(33, value, np.complex64), offset_hz=offset_hz)


def _top_bits(counts: NDArray[np.int16]) -> Samples:
    kept = (counts // _DAC_STEP_COUNTS * _DAC_STEP_COUNTS / TX_FULL_SCALE_COUNTS).astype(np.float32)
    return kept.view(np.complex64)


class Dac:
    """Counts interleave I and Q. The carrier leaks whatever the source."""

    def __init__(self, carrier_leak: complex) -> None:
        self.source: Literal["dds", "buffer", "zero"] = "dds"
        self.tones = [DdsTone() for _ in range(4)]  # two on I, then two on Q
        self.underflowed = False
        self.block_ends_s: list[float] = []
        self._carrier_leak = carrier_leak
        self._cyclic: Emission | None = None
        self._blocks: list[Emission] = []

    def play_cyclic(self, counts: NDArray[np.int16], start_s: float) -> None:
        if self._cyclic:
            raise OSError(errno.EBUSY, "a cyclic buffer is already open")
        self._cyclic = Emission(oversample_period(_top_bits(counts) + self._carrier_leak), start_s)
        self.source = "buffer"

    def queue_block(self, counts: NDArray[np.int16], earliest_s: float, rate_hz: float) -> None:
        if not self.block_ends_s:
            self.source = "buffer"
        elif earliest_s > self.block_ends_s[-1]:
            self.underflowed = True
        start_s = max([earliest_s, *self.block_ends_s[-1:]])
        end_s, margin_s = start_s + counts.size / 2 / rate_hz, _BLOCK_MARGIN_SAMPLES / rate_hz
        waveform = oversample_period(np.pad(_top_bits(counts), _BLOCK_MARGIN_SAMPLES))
        self._blocks.append(Emission(waveform, start_s - margin_s, end_s + margin_s))
        self.block_ends_s = [*self.block_ends_s[-7:], end_s]

    def forget_before(self, time_s: float) -> None:
        self._blocks = [block for block in self._blocks if (block.end_s or math.inf) > time_s]

    def close_buffer(self) -> None:
        """Pending blocks are dropped, and the tones come back even if they were disabled."""
        self._cyclic, self._blocks, self.block_ends_s = None, [], []
        self.source = "dds"

    def emissions(self) -> list[Emission]:
        if self.source == "buffer" and self._cyclic:
            return [self._cyclic]
        emissions = [_constant(self._carrier_leak)]
        if self.source == "buffer":
            emissions += self._blocks
        elif self.source == "dds":
            for axis, tone in zip((1, 1, 1j, 1j), self.tones, strict=True):
                # A real sine on one axis is a pair of complex tones.
                half = tone.scale * np.exp(1j * math.radians(tone.phase_deg)) / 2j
                if tone.scale:
                    emissions.append(_constant(axis * half, tone.frequency_hz))
                    emissions.append(_constant(axis * half.conjugate(), -tone.frequency_hz))
        return emissions
