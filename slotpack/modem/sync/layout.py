"""Where things lie in a frame, in samples of the reference radio."""

from dataclasses import dataclass

from slotpack.modem.sync.marks import BEACON_SAMPLES, MARKER_SAMPLES
from slotpack.radio.streaming import MAX_KERNEL_BLOCKS

MAX_LEAD_FRAMES = 32
MAX_STREAMED_SLOTS = 256
MIN_SLOT_SAMPLES = 2000
MAX_SLOT_SAMPLES = 100_000
MAX_FRAME_SAMPLES = 2**21
_GAP_SAMPLES = 32
_MARKER_WINDOWS = 4
# Smaller blocks cost USB throughput.
_MIN_BLOCK_SAMPLES = 8192


@dataclass(frozen=True)
class FrameLayout:
    """The slots, then the beacon, then the markers.

    The marks close the frame, so that finding them in place vouches for every sample before them.
    """

    slots: int
    slot_samples: int
    lead_frames: int  # how far sending is queued ahead of receiving

    @property
    def beacon_start(self) -> int:
        return self.slots * self.slot_samples + _GAP_SAMPLES

    def marker_start(self, radio: int) -> int:
        window = radio % _MARKER_WINDOWS
        return self.beacon_start + BEACON_SAMPLES + _GAP_SAMPLES + window * (MARKER_SAMPLES + _GAP_SAMPLES)

    @property
    def frame_samples(self) -> int:
        return self.marker_start(_MARKER_WINDOWS - 1) + MARKER_SAMPLES + _GAP_SAMPLES

    @property
    def max_skip_samples(self) -> int:
        """The reference makes up for an underflow this long. Catching up on more would run the queues dry again."""
        return (self.lead_frames - 1) * self.frame_samples // 3

    @property
    def block_samples(self) -> int:
        blocks_per_frame = min(6, MAX_KERNEL_BLOCKS / self.queued_frames)
        return max(_MIN_BLOCK_SAMPLES, 2 * int(self.frame_samples / blocks_per_frame / 2 + 1))

    @property
    def kernel_blocks(self) -> int:
        return min(MAX_KERNEL_BLOCKS, self.queued_frames * self.frame_samples // self.block_samples + 2)

    @property
    def queued_frames(self) -> int:
        """After an underflow, a queue holds more than the lead until the frame has been found again."""
        return self.lead_frames + 3
