"""Slot reports as 13 bytes each. Levels keep single precision; their errors are rounded up, by under 1%."""

import struct
from collections.abc import Iterable

from slotpack.station.stepped import SlotReport

_PACKED = struct.Struct("<fHfHB")
_FLAG_BITS = (1, 2, 4)  # clipped, foreign, bound
_FLOAT, _BITS = struct.Struct("<f"), struct.Struct("<I")


def _upper_half(value: float) -> int:
    return int(_BITS.unpack(_FLOAT.pack(value))[0] + 0xFFFF) >> 16


def _from_upper_half(bits: int) -> float:
    return float(_FLOAT.unpack(_BITS.pack(bits << 16))[0])


def _pack_flags(flags: Iterable[float]) -> int:
    return sum(bit for bit, flag in zip(_FLAG_BITS, flags, strict=True) if flag)


def _unpack_flags(bits: int) -> list[bool]:
    return [bool(bits & bit) for bit in _FLAG_BITS]


def pack_reports(reports: Iterable[SlotReport]) -> bytes:
    return b"".join(
        _PACKED.pack(other_mw, _upper_half(other_error_mw), own_mw, _upper_half(own_error_mw), _pack_flags(flags))
        for other_mw, other_error_mw, own_mw, own_error_mw, *flags in reports
    )


def unpack_reports(data: bytes) -> list[SlotReport]:
    return [
        SlotReport(other_mw, _from_upper_half(other_error), own_mw, _from_upper_half(own_error), *_unpack_flags(flags))
        for other_mw, other_error, own_mw, own_error, flags in _PACKED.iter_unpack(data)
    ]
