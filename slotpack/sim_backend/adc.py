"""The kernel's queue of received blocks. It decides which samples are kept; the medium fills them in later."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.datasheet import DEFAULT_KERNEL_BLOCKS
from slotpack.sim_backend.timeline import Timeline


@dataclass(slots=True)
class RxBlock:
    start: int
    end: int
    counts: NDArray[np.int16]
    filled_to: int


class Adc:
    """Counts interleave I and Q, and times are ticks of the sample clock."""

    def __init__(self) -> None:
        self.kernel_blocks = DEFAULT_KERNEL_BLOCKS
        self.block_samples = 0  # 0 while no buffer is open
        self.overflowed = False
        self.filter_gain = 1.0  # of amplitude
        self.timeline = Timeline()
        self.blocks: deque[RxBlock] = deque()
        self._next_start = 0
        self._held_blocks = 0

    def open(self, block_samples: int, start: int) -> None:
        self.close()
        self.block_samples, self._next_start, self.timeline = block_samples, start, Timeline()
        self.overflowed = False

    def close(self) -> None:
        self.block_samples = self._held_blocks = 0
        self.blocks.clear()

    @property
    def full_at(self) -> int:
        """When samples start to be lost, unless a block is read."""
        return self._next_start + self._free_blocks * self.block_samples

    def run_to(self, now: int) -> None:
        """Give each sample before `now` a block. Without a free one, new samples are the ones lost."""
        while self.block_samples and self._next_start < now:
            if self._free_blocks:
                self._begin_block()
            else:
                self.overflowed, self._next_start = True, now

    def oldest(self, now: int) -> RxBlock:
        """Begin a read. It hands back the block that the reader has held since the last one.

        The kernel clears the overflow flag whenever it is handed a block.
        """
        self.run_to(now)
        if self._held_blocks:
            self._held_blocks, self.overflowed = 0, False
        if not self.blocks:
            self._begin_block()
        return self.blocks[0]

    def take(self) -> NDArray[np.int16]:
        self._held_blocks = 1
        return self.blocks.popleft().counts

    def lose(self, now: int, count: int) -> None:
        """Samples are lost only between blocks, so the gap comes before the block that is filling."""
        self.run_to(now)
        self.overflowed = True
        self._next_start += count
        if self.blocks and (block := self.blocks[-1]).end > now:
            kept = block.counts[2 * count :].copy()
            block.counts[: kept.size] = kept
            block.start, block.end = block.start + count, block.end + count
            block.filled_to = max(block.filled_to, block.start)
            self.timeline.take_back(self.block_samples)
            self.timeline.append(block.start, self.block_samples)

    @property
    def _free_blocks(self) -> int:
        return max(0, self.kernel_blocks - self._held_blocks - len(self.blocks))

    def _begin_block(self) -> None:
        start = self._next_start
        self._next_start += self.block_samples
        self.blocks.append(RxBlock(start, self._next_start, np.empty(2 * self.block_samples, np.int16), start))
        self.timeline.append(start, self.block_samples)
