"""Where things lie in a frame, in samples of the reference radio."""

import math
from dataclasses import dataclass
from functools import cached_property

from slotpack.modem.sync.marks import BEACON_SAMPLES
from slotpack.radio.streaming import MAX_KERNEL_BLOCKS

MAX_LEAD_FRAMES = 32
MAX_STREAMED_SLOTS = 256
MIN_SLOT_SAMPLES = 2000
MAX_SLOT_SAMPLES = 100_000
MAX_FRAME_SAMPLES = 2**21
_GAP_SAMPLES = 32
# Four long markers take the same room as eight short ones.
_LONG_WINDOWS, _LONG_MARKER_SAMPLES = 4, 512
_FEWEST_SHORT_WINDOWS, _SHORT_MARKER_SAMPLES = 8, 256
# Smaller blocks cost USB throughput. But two blocks of the lead go in waiting for whole ones, so short frames get them.
_USUAL_LEAST_BLOCK_SAMPLES = 8192
_LEAST_BLOCKS_IN_LEAD = 6
# Waking for a block costs a host more than its samples do.
_MOST_BLOCKS_A_FRAME = 3


@dataclass(frozen=True)
class FrameLayout:
    """The slots, a tone for each slot, the beacon, and a marker for each sender.

    The marks close the frame, so that finding them in place vouches for every sample before them. A marker belongs to
    a radio, however many links it has, and radios that relay time take turns in the one beacon window.
    """

    slots: int
    slot_samples: int
    lead_frames: int  # how far sending is queued ahead of receiving
    senders: int = 1  # the radios that send in every frame; they have the lowest numbers
    tone_samples: int = 0  # for each slot, if receivers send tones

    def tone_start(self, slot: int) -> int:
        return self.slots * self.slot_samples + slot * self.tone_samples

    @property
    def beacon_start(self) -> int:
        return self.tone_start(self.slots) + _GAP_SAMPLES

    @property
    def marker_samples(self) -> int:
        return _LONG_MARKER_SAMPLES if self.senders <= _LONG_WINDOWS else _SHORT_MARKER_SAMPLES

    def marker_start(self, sender: int) -> int:
        window_samples = self.marker_samples + self.marker_samples // 16
        return self.beacon_start + BEACON_SAMPLES + _GAP_SAMPLES + sender * window_samples

    @cached_property
    def frame_samples(self) -> int:
        windows = _LONG_WINDOWS if self.senders <= _LONG_WINDOWS else max(self.senders, _FEWEST_SHORT_WINDOWS)
        return self.marker_start(windows)

    @property
    def max_skip_samples(self) -> int:
        """A radio makes up for an underflow this long. Its queue has no room for more."""
        return 3 * self.frame_samples

    @cached_property
    def block_samples(self) -> int:
        blocks_per_frame = min(_MOST_BLOCKS_A_FRAME, MAX_KERNEL_BLOCKS / self.queued_frames)
        least = min(_USUAL_LEAST_BLOCK_SAMPLES, self.lead_frames * self.frame_samples / _LEAST_BLOCKS_IN_LEAD)
        return 2 * max(math.ceil(least / 2), int(self.frame_samples / blocks_per_frame / 2 + 1))

    @property
    def kernel_blocks(self) -> int:
        return min(MAX_KERNEL_BLOCKS, self.queued_frames * self.frame_samples // self.block_samples + 2)

    @property
    def queued_frames(self) -> int:
        """After an underflow, a queue holds more than the lead until the frame has been found again."""
        return self.lead_frames + 3
