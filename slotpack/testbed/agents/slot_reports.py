"""Slot reports as 13 bytes each. Levels keep single precision; their errors are rounded up, by under 1%."""

import struct
from collections.abc import Iterable

from slotpack.station.stepped import SlotReport

_PACKED = struct.Struct("<fHfH?")
_FLOAT, _BITS = struct.Struct("<f"), struct.Struct("<I")


def _upper_half(value: float) -> int:
    return int(_BITS.unpack(_FLOAT.pack(value))[0] + 0xFFFF) >> 16


def _from_upper_half(bits: int) -> float:
    return float(_FLOAT.unpack(_BITS.pack(bits << 16))[0])


def pack_reports(reports: Iterable[SlotReport]) -> bytes:
    return b"".join(
        _PACKED.pack(other_mw, _upper_half(other_error_mw), own_mw, _upper_half(own_error_mw), bool(clipped))
        for other_mw, other_error_mw, own_mw, own_error_mw, clipped in reports
    )


def unpack_reports(data: bytes) -> list[SlotReport]:
    return [
        SlotReport(other_mw, _from_upper_half(other_error), own_mw, _from_upper_half(own_error), clipped)
        for other_mw, other_error, own_mw, own_error, clipped in _PACKED.iter_unpack(data)
    ]
