"""A radio's two streams, addressed by sample count instead of by block."""

import numpy as np

from slotpack.radio.interface import Samples
from slotpack.radio.streaming import StreamingRadio


class RxTape:
    """Holds the samples from `start` to `end`. Counts go on across an overflow as if nothing were missing."""

    def __init__(self, radio: StreamingRadio) -> None:
        self.start = self.end = 0
        self._radio = radio
        self._samples: Samples = np.zeros(0, np.complex64)

    def read_until(self, end: int, keep_from: int) -> None:
        dropped = min(max(0, keep_from - self.start), self._samples.size)
        parts = [self._samples[dropped:]]
        self.start += dropped
        while self.end < end:
            parts.append(self._radio.read_block())
            self.end += parts[-1].size
        self._samples = np.concatenate(parts)

    def holds(self, start: int, count: int) -> bool:
        return self.start <= start and start + count <= self.end

    def window(self, start: int, count: int) -> Samples:
        return self._samples[start - self.start : start - self.start + count]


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
