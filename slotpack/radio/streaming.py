"""What a radio adds to send and receive without gaps."""

from typing import NamedTuple, Protocol

from slotpack.radio.interface import Radio, Samples

MAX_KERNEL_BLOCKS = 64


class StreamFaults(NamedTuple):
    overflowed: bool
    underflowed: bool  # never set by firmware before v0.34


class StreamingRadio(Radio, Protocol):
    """The two streams share a clock, start at unknown times and carry no timestamps."""

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        """Start receiving, with this many blocks of room in the radio. Sending starts with the first block written."""

    def read_block(self) -> Samples:
        """Wait for the oldest unread block. While there is no room, new samples are lost."""

    def write_block(self, samples: Samples) -> None:
        """Queue one block, waiting only for room. If the queue ran dry, the block plays late."""

    def stream_faults(self) -> StreamFaults:
        """Read and clear the radio's flags."""

    def stop_streams(self) -> None:
        """Drop both queues and silence the transmitter."""
