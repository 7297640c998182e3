"""The format. Packets, each after its length, form one stream of bytes, and a slot holds pieces of that stream.

A piece is its offset in the stream (modulo 2^32), its length, and its bytes. A length of zero ends a slot's pieces.
"""

import math
import struct
from collections.abc import Iterator

PIECE_HEADER = struct.Struct(">IH")
PACKET_HEADER = struct.Struct(">H")
MAX_PACKET_BYTES = MAX_PIECE_BYTES = 2**16 - 1
OFFSET_MODULUS = 2**32
# The sender never runs further ahead of the oldest unconfirmed byte, which bounds the receiver's memory.
WINDOW_BYTES = 2**23


def packet_bytes_per_slot(capacity_bytes: int, packet_bytes: int) -> float:
    """What a slot delivers on average from a full queue of packets of one size. Resending can add a piece header."""
    pieces = math.ceil(capacity_bytes / (PIECE_HEADER.size + MAX_PIECE_BYTES))
    stream_bytes = max(capacity_bytes - pieces * PIECE_HEADER.size, 0)
    return stream_bytes * packet_bytes / (packet_bytes + PACKET_HEADER.size)


def read_pieces(payload: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + PIECE_HEADER.size <= len(payload):
        offset, length = PIECE_HEADER.unpack_from(payload, position)
        if not length:
            return
        position += PIECE_HEADER.size + length
        if position > len(payload):
            raise ValueError(f"a piece of {length} bytes runs past the end of a payload of {len(payload)}")
        yield offset, payload[position - length : position]
