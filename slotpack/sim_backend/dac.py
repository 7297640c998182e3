"""What a simulated Pluto's DAC plays: a cyclic buffer, a stream of blocks, the DDS tones or zeros."""

import errno
import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.datasheet import DEFAULT_KERNEL_BLOCKS, TX_FULL_SCALE_COUNTS
from slotpack.sim_backend.propagation import keep_top_bits
from slotpack.sim_backend.timeline import Timeline
from slotpack.sim_backend.vectors import Components

_DAC_STEP_COUNTS = 16
_TONES_A_CHAIN = 4  # two on I, then two on Q
_BURST_CYCLES_A_SAMPLE = 1 / 8  # assumed


@dataclass
class DdsTone:
    frequency_hz: float = 9_279_985
    phase_deg: float = 90.0
    scale: float = 0.0


@dataclass(slots=True)
class _Block:
    start: int
    end: int
    counts: NDArray[np.int16]


class Dac:
    """Counts interleave I and Q, and times are ticks of the sample clock. The carrier leaks whatever the source."""

    def __init__(self, carrier_leak: complex, chains: int = 1) -> None:
        self.source: Literal["dds", "buffer", "zero"] = "dds"
        self.tones = [DdsTone() for _ in range(chains * _TONES_A_CHAIN)]
        self.calibrating = False
        # Of amplitude, over the first chain's. Both are taken to reach other radios by the same path.
        self.second_chain_gain = 1.0
        self._has_second_chain = chains == 2
        self._leak_counts = carrier_leak * TX_FULL_SCALE_COUNTS
        self.filter_gain = 1.0  # of amplitude; the leak arises after the filter
        self.kernel_blocks = DEFAULT_KERNEL_BLOCKS
        self.timeline = Timeline()
        self.dry_at: int | None = None  # None until a stream starts
        self._cyclic: _Block | None = None
        self._blocks: deque[_Block] = deque()
        self._gaps: list[tuple[int, int]] = []
        self._resume_at = 0

    @property
    def leak_counts(self) -> complex:
        if self._has_second_chain and not self.calibrating:
            return self._leak_counts * (1 + 1j * self.second_chain_gain)  # a quarter turn apart, so the powers add
        return self._leak_counts

    def play_cyclic(self, counts: NDArray[np.int16], start: int) -> None:
        if self._cyclic:
            raise OSError(errno.EBUSY, "a cyclic buffer is already open")
        self._cyclic = _Block(start, start + counts.size // 2, counts)
        self.source = "buffer"

    @property
    def stored_blocks(self) -> int:
        return len(self._blocks)

    @property
    def room_at(self) -> int | None:
        """When the kernel has a free block, unless it has had one all along."""
        return self._blocks[-self.kernel_blocks].end if len(self._blocks) >= self.kernel_blocks else None

    def queue_block(self, counts: NDArray[np.int16], earliest: int) -> None:
        if self.dry_at is None:
            self.source, self.timeline = "buffer", Timeline()
            self.dry_at = self._resume_at = earliest
        start = max(earliest, self._resume_at)
        if start > self.dry_at:
            self._gaps.append((self.dry_at, start))
        self.dry_at = self._resume_at = start + counts.size // 2
        self._blocks.append(_Block(start, self.dry_at, counts))
        self.timeline.append(start, counts.size // 2)

    def stall(self, now: int, ticks: int) -> None:
        """Hold back the blocks that have not begun."""
        if self.dry_at is None:
            raise OSError(errno.EBADF, "no stream is playing")
        held = [block for block in self._blocks if block.start >= now]
        for block in held:
            self._blocks.pop()
            self.timeline.take_back(block.end - block.start)
        if held:
            self.dry_at = held[0].start
            self._gaps = [gap for gap in self._gaps if gap[1] <= self.dry_at]
        self._resume_at = (self.dry_at if held else max(self._resume_at, now)) + ticks
        for block in held:
            self.queue_block(block.counts, block.start + ticks)

    def underflowed(self, now: int) -> bool:
        return any(start < now for start, _ in self._gaps) or (self.dry_at is not None and self.dry_at < now)

    def clear_underflow(self, now: int) -> None:
        self._gaps = [gap for gap in self._gaps if gap[1] > now]

    def forget_before(self, tick: float) -> None:
        while self._blocks and self._blocks[0].end < tick:
            self._blocks.popleft()

    def close_buffer(self) -> None:
        """Pending blocks are dropped, and the tones come back even if they were disabled."""
        self._cyclic, self._blocks, self._gaps, self.dry_at = None, deque(), [], None
        self.source = "dds"

    def play(self, out: Components, first: int, rate_hz: float) -> None:
        """Fill `out` with the counts from tick `first` on, without the leak."""
        if self.calibrating:
            turns = _BURST_CYCLES_A_SAMPLE * np.arange(first, first + out.size // 2)
            out.view(np.complex64)[:] = TX_FULL_SCALE_COUNTS * np.exp(2j * np.pi * turns)
            return
        self.play_source(out, first, rate_hz)
        if self._has_second_chain and self.source != "zero":  # it keeps its tones while the first plays a buffer
            _add_tones(out, self.tones[_TONES_A_CHAIN:], self.second_chain_gain, first, rate_hz)
        if self.filter_gain != 1:
            out *= self.filter_gain

    def play_source(self, out: Components, first: int, rate_hz: float) -> None:
        """What the FPGA hands to the first chain."""
        if self.source == "buffer" and self._cyclic:
            period = self._cyclic.counts
            if period.size < 2048:
                period = np.tile(period, 2048 // period.size + 1)
            for at in range(-(2 * (first - self._cyclic.start) % period.size), out.size, period.size):
                keep_top_bits(out[max(at, 0) :], period[max(-at, 0) : out.size - at], _DAC_STEP_COUNTS)
            return
        if self.source == "buffer":
            self._play_blocks(out, first)
            return
        out.fill(0)
        if self.source == "dds":
            _add_tones(out, self.tones[:_TONES_A_CHAIN], 1.0, first, rate_hz)

    def _play_blocks(self, out: Components, first: int) -> None:
        last, played_to = first + out.size // 2, first
        for block in self._blocks:
            if block.start >= last:
                break
            if block.end > first:
                if block.start > played_to:
                    out[2 * (played_to - first) : 2 * (block.start - first)] = 0
                counts = block.counts[2 * max(first - block.start, 0) : 2 * (last - block.start)]
                keep_top_bits(out[2 * max(block.start - first, 0) :], counts, _DAC_STEP_COUNTS)
                played_to = block.end
        if played_to < last:
            out[2 * (played_to - first) :] = 0


def _add_tones(out: Components, tones: list[DdsTone], gain: float, first: int, rate_hz: float) -> None:
    for axis, tone in zip((0, 0, 1, 1), tones, strict=True):
        if tone.scale and tone.frequency_hz <= rate_hz / 2:
            phase_rad = 2 * np.pi * tone.frequency_hz / rate_hz * np.arange(first, first + out.size // 2)
            out[axis::2] += gain * tone.scale * TX_FULL_SCALE_COUNTS * np.sin(phase_rad + math.radians(tone.phase_deg))
