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
_CRC_STRIDE_BYTES = 8


def _crc_tables() -> np.typing.NDArray[np.uint32]:
    """[k, byte]: what the byte leaves in the remainder once k more have followed it."""
    remainders, tables = np.arange(256, dtype=np.uint32), []
    for _ in range(_CRC_STRIDE_BYTES):
        for _ in range(8):
            remainders = np.where(remainders & 1, remainders >> 1 ^ _CRC_POLYNOMIAL, remainders >> 1)
        tables.append(remainders)
    return np.array(tables)


_CRC_TABLES = _crc_tables()


@inner
def passes_crc(name: bytes, message: Bytes) -> bool:
    """Whether the message ends in zlib's CRC-32 of the name and the rest. Compiled code cannot call zlib."""
    payload_bytes = message.size - CRC_BYTES
    remainder = _crc_after(_crc_after(np.uint32(_CRC_ONES), name, len(name)), message, payload_bytes)
    return bool(remainder ^ _CRC_ONES == _number_in(message, payload_bytes, message.size))


@inner
def _crc_after(remainder: np.uint32, data: bytes | Bytes, count: int) -> np.uint32:
    """Several bytes at a time, so that each look-up need not wait for the last."""
    in_strides = count - count % _CRC_STRIDE_BYTES
    for start in range(0, in_strides, _CRC_STRIDE_BYTES):
        earlier, remainder = np.int64(remainder), np.uint32(0)
        for place in range(_CRC_STRIDE_BYTES):
            byte = np.uint8(data[np.uint64(start + place)] ^ earlier >> 8 * place)
            remainder = np.uint32(remainder ^ _CRC_TABLES[_CRC_STRIDE_BYTES - 1 - place, byte])
    for index in range(in_strides, count):
        remainder = np.uint32(_CRC_TABLES[0, np.uint8(remainder ^ data[index])] ^ remainder >> 8)
    return remainder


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
    return qam.map_pilots(masks, is_known)


@inner
def message_cells(layout: Layout, code: BlockCode, message: Bytes, masks: Bytes) -> Cells:
    labels = labels_of(code, message, masks.size).reshape(masks.shape)
    return qam.map_cells(labels, masks, layout.is_pilot, code.points)
