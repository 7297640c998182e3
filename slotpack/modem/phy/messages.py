"""A slot's message, which is its payload and a CRC, and the cells that carry it."""

import struct

import numpy as np

from slotpack.modem.phy import qam
from slotpack.modem.phy.arrays import Bytes, Cells, inner
from slotpack.modem.phy.coding import BlockCode, labels_of
from slotpack.modem.phy.layout import Layout

CRC_BYTES = 4
SLOT_NAME = struct.Struct(">IQ")  # its link and counter, which are not sent
_CRC_POLYNOMIAL, _CRC_ONES = 0xEDB88320, 0xFFFFFFFF
_PILOT_POINTS, _NO_POINT = qam.constellation(2), np.zeros(1, np.complex64)


def _crc_table() -> np.typing.NDArray[np.uint32]:
    remainders = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        remainders = np.where(remainders & 1, remainders >> 1 ^ _CRC_POLYNOMIAL, remainders >> 1)
    return remainders


_CRC_TABLE = _crc_table()


@inner
def passes_crc(name: bytes, message: Bytes) -> bool:
    """Whether the message ends in zlib's CRC-32 of the name and the rest. Compiled code cannot call zlib."""
    remainder = np.uint32(_CRC_ONES)
    for index in range(len(name) + message.size - CRC_BYTES):
        byte = name[index] if index < len(name) else message[np.uint64(index - len(name))]
        remainder = np.uint32(_CRC_TABLE[np.uint8(remainder ^ byte)] ^ remainder >> 8)
    return bool(remainder ^ _CRC_ONES == _number_in(message, message.size - CRC_BYTES, message.size))


@inner
def _number_in(data: bytes | Bytes, start: int, stop: int) -> np.uint64:
    number = np.uint64(0)
    for index in range(start, stop):
        number = number << np.uint64(8) | np.uint64(data[index])
    return number


@inner
def masks_of(layout: Layout, name: bytes) -> Bytes:
    """A pseudo-random byte for each cell."""
    cells, link, counter = layout.is_pilot, _number_in(name, 0, 4), _number_in(name, 4, len(name))
    return qam.scrambling_masks(link, counter, cells.size // 8 + 1).view(np.uint8)[: cells.size].reshape(cells.shape)


@inner
def known_cells(layout: Layout, masks: Bytes, is_probe: bool) -> Cells:
    """Zero where a cell carries data."""
    is_known = np.full(masks.shape, True) if is_probe else layout.is_pilot
    return qam.map_cells(masks, masks, is_known, _NO_POINT.copy(), _PILOT_POINTS.copy())


@inner
def message_cells(layout: Layout, code: BlockCode, message: Bytes, masks: Bytes) -> Cells:
    labels = labels_of(code, message).reshape(masks.shape)
    return qam.map_cells(labels, masks, layout.is_pilot, code.points, _PILOT_POINTS.copy())
