"""What a radio adds to send and receive without gaps."""

from typing import NamedTuple, Protocol

import numpy as np

from slotpack.radio.interface import Radio, RadioError, Samples

MAX_KERNEL_BLOCKS = 64
MAX_BLOCK_SAMPLES = 2**22
_TRIAL_BLOCK_SAMPLES = 2**14
_TRIAL_BLOCKS = 12  # far more than the two that each queue holds


class StreamFaults(NamedTuple):
    overflowed: bool
    underflowed: bool  # never set by firmware before v0.34


class StreamingRadio(Radio, Protocol):
    """The two streams share a clock, start at unknown times and carry no timestamps."""

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        """Start receiving, with this many kernel blocks in the radio. Sending starts with the first block written.

        The block last read keeps its place until the next read, so `rx_blocks - 1` can wait unread.
        """

    def read_block(self) -> Samples:
        """Wait for the oldest unread block. While there is no room, new samples are lost."""

    def write_block(self, samples: Samples) -> None:
        """Queue one block, waiting only for room. If the queue ran dry, the block plays late."""

    def stream_faults(self) -> StreamFaults:
        """Read and clear the radio's flags."""

    def stop_streams(self) -> None:
        """Drop both queues and silence the transmitter."""


class FlagTrial(NamedTuple):
    overflow_shown: bool
    underflow_shown: bool


def try_flags(radio: StreamingRadio) -> FlagTrial:
    """Cause an overflow and then an underflow on a muted radio, and see whether its flags show them."""
    radio.stop_streams()
    radio.start_streams(_TRIAL_BLOCK_SAMPLES, 2, 2)
    for _ in range(_TRIAL_BLOCKS):
        radio.write_block(np.zeros(_TRIAL_BLOCK_SAMPLES, np.complex64))
    overflowed = radio.stream_faults().overflowed
    for _ in range(_TRIAL_BLOCKS):
        radio.read_block()
    underflowed = radio.stream_faults().underflowed
    radio.stop_streams()
    return FlagTrial(overflowed, underflowed)


def check_stream_shape(name: str, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
    if not 2 <= block_samples <= MAX_BLOCK_SAMPLES or block_samples % 2:
        raise RadioError(
            f"radio {name!r}: expected an even block of 2 to {MAX_BLOCK_SAMPLES} samples; found {block_samples}"
        )
    for blocks in (rx_blocks, tx_blocks):
        if not 1 <= blocks <= MAX_KERNEL_BLOCKS:
            raise RadioError(f"radio {name!r}: expected 1 to {MAX_KERNEL_BLOCKS} kernel blocks; found {blocks}")


def check_streaming(name: str, block_samples: int, expected: bool = True) -> None:
    """`block_samples` is 0 while the streams are stopped."""
    if bool(block_samples) != expected:
        raise RadioError(f"radio {name!r}: " + ("is not streaming" if expected else "is streaming; stop that first"))
