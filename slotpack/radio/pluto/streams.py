"""A Pluto's two streams. They use libiio's buffers as they are, since pyadi converts each block several times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.pluto.libiio import open_buffer, set_kernel_blocks
from slotpack.radio.streaming import StreamFaults

DEFAULT_KERNEL_BLOCKS = 4
STATUS_REGISTER = 0x80000088
OVERFLOW_BIT, UNDERFLOW_BIT = 0x4, 0x1


class PlutoStreams:
    """Fails with OSError. It must be closed before its context is freed."""

    def __init__(self, rx_core: Any, tx_core: Any, block_samples: int) -> None:
        self._rx_core, self._tx_core = rx_core, tx_core
        self._block_samples = block_samples
        self._rx_buffer: Any = None
        self._tx_buffer: Any = None
        self._overflowed = False
        # The radio remembers the register last addressed, so reading this alone saves a round trip.
        self._rx_status = rx_core.debug_attrs["direct_reg_access"]

    def start(self, rx_blocks: int, tx_blocks: int) -> None:
        set_kernel_blocks(self._rx_core, rx_blocks)
        set_kernel_blocks(self._tx_core, tx_blocks)
        self._rx_core.reg_write(STATUS_REGISTER, OVERFLOW_BIT)
        self._rx_buffer = open_buffer(self._rx_core, self._block_samples, output=False)

    def read(self) -> NDArray[np.int16]:
        # A refill clears the flag, so it is looked at before each one.
        self._overflowed |= bool(int(self._rx_status.value, 0) & OVERFLOW_BIT)
        self._rx_buffer.refill()
        return np.frombuffer(self._rx_buffer.read(), "<i2")

    def write(self, counts: NDArray[np.int16]) -> None:
        first = self._tx_buffer is None
        if first:
            self._tx_buffer = open_buffer(self._tx_core, self._block_samples, output=True)
        self._tx_buffer.write(counts.astype("<i2", copy=False).view(np.uint8))
        self._tx_buffer.push()
        if first:  # the DAC had nothing to play until now, which is no fault
            self._tx_core.reg_write(STATUS_REGISTER, UNDERFLOW_BIT)

    def faults(self) -> StreamFaults:
        overflowed = _take_flag(self._rx_core, OVERFLOW_BIT) or self._overflowed
        self._overflowed = False
        return StreamFaults(overflowed, self._tx_buffer is not None and _take_flag(self._tx_core, UNDERFLOW_BIT))

    def close(self) -> None:
        self._rx_buffer = self._tx_buffer = None

    def restore_kernel_blocks(self) -> None:
        """The counts outlast this program, and a long capture with many blocks would not fit the radio's memory."""
        for core in (self._rx_core, self._tx_core):
            set_kernel_blocks(core, DEFAULT_KERNEL_BLOCKS)


def _take_flag(core: Any, bit: int) -> bool:
    flagged = bool(core.reg_read(STATUS_REGISTER) & bit)
    if flagged:
        core.reg_write(STATUS_REGISTER, bit)
    return flagged
