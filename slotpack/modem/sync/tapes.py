"""A radio's two streams, addressed by sample count instead of by block."""

from collections import deque

import numpy as np

from slotpack.radio.interface import Samples
from slotpack.radio.streaming import StreamingRadio


class RxTape:
    """Holds the samples from `start` to `end`. Counts go on across an overflow as if nothing were missing."""

    def __init__(self, radio: StreamingRadio) -> None:
        self.start = self.end = 0
        self._radio = radio
        self._blocks: deque[tuple[int, Samples]] = deque()  # each with its start
        self._read_ahead: deque[Samples] = deque()  # not yet on the tape

    def read_until(self, end: int, keep_from: int) -> None:
        self.start = min(max(self.start, keep_from), self.end)
        while self._blocks and self._blocks[0][0] + self._blocks[0][1].size <= self.start:
            self._blocks.popleft()
        while self.end < end:
            block = self._read_ahead.popleft() if self._read_ahead else self._radio.read_block()
            self._blocks.append((self.end, block))
            self.end += block.size

    def read_ahead(self, most_samples: int) -> bool:
        """Fetches a block for a later `read_until`, unless that many samples wait already. Returns whether it did."""
        if wanted := sum(block.size for block in self._read_ahead) < most_samples:
            self._read_ahead.append(self._radio.read_block())
        return wanted

    def holds(self, start: int, count: int) -> bool:
        return self.start <= start and start + count <= self.end

    def window(self, start: int, count: int) -> Samples:
        """Blocks are joined only here, so that most samples are never copied."""
        stop = start + count
        parts = [block[max(start - at, 0) : stop - at] for at, block in self._blocks if start - block.size < at < stop]
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.complex64), *parts])


class TxTape:
    """Zeros, except where something is placed."""

    def __init__(self, radio: StreamingRadio, block_samples: int) -> None:
        self.sent = 0  # handed to the radio, and so past changing
        self.quiet_from = 0
        self._radio = radio
        self._block_samples = block_samples
        self._pieces: list[tuple[int, Samples]] = []

    def place(self, start: int, samples: Samples) -> bool:
        """False, with nothing placed, if that stretch has gone or is taken."""
        if start < max(self.sent, self.quiet_from):
            return False
        self._pieces.append((start, samples))
        self.quiet_from = start + samples.size
        return True

    def send_until(self, end: int) -> None:
        """Whole blocks only: the rest goes with the next call."""
        while (stop := self.sent + self._block_samples) <= end:
            block = np.zeros(self._block_samples, np.complex64)
            for start, samples in self._pieces:
                low, high = max(start, self.sent), min(start + samples.size, stop)
                if low < high:
                    block[low - self.sent : high - self.sent] = samples[low - start : high - start]
            self._pieces = [(start, samples) for start, samples in self._pieces if start + samples.size > stop]
            self._radio.write_block(block)
            self.sent = stop
