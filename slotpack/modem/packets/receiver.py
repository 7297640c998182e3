"""Puts the pieces that arrive back in order, and hands on whole packets."""

from typing import NamedTuple

from slotpack.modem.packets.framing import OFFSET_MODULUS, PACKET_HEADER, WINDOW_BYTES, read_pieces


class Packet(NamedTuple):
    sequence: int  # counts the packets that the sender accepted, from 0
    data: bytes


class PacketReceiver:
    """The other end of one PacketSender; the two start together. Pieces may repeat, overlap or come in any order."""

    def __init__(self) -> None:
        self.delivered_packets = 0
        self.delivered_bytes = 0
        self._stream = bytearray()  # from the first packet not yet delivered
        self._arrived = bytearray()  # 1 for each byte of it that is real
        self._stream_start = 0
        self._whole_bytes = 0  # before the first gap

    @property
    def held_bytes(self) -> int:
        return len(self._stream)

    def accept(self, payload: bytes) -> list[Packet]:
        """The packets that this payload completes. Give it only payloads whose CRC passed.

        One that no sender could have made raises ValueError and changes nothing.
        """
        pieces = [(self._position(offset, len(data)), data) for offset, data in read_pieces(payload)]
        for start, data in pieces:
            stop = start + len(data)
            if stop <= self._whole_bytes:
                continue
            if start < self._whole_bytes:
                start, data = self._whole_bytes, data[self._whole_bytes - start :]
            growth = bytes(max(stop - len(self._stream), 0))
            self._stream += growth
            self._arrived += growth
            self._stream[start:stop], self._arrived[start:stop] = data, b"\1" * len(data)
        gap = self._arrived.find(0, self._whole_bytes)
        self._whole_bytes = len(self._stream) if gap < 0 else gap
        return self._whole_packets()

    def _position(self, offset: int, length: int) -> int:
        """Where a piece starts in the stream held; negative if it was delivered."""
        half = OFFSET_MODULUS // 2
        position = (offset - self._stream_start + half) % OFFSET_MODULUS - half
        if position + length > self._whole_bytes + WINDOW_BYTES or position < -self._stream_start:
            raise ValueError(f"a piece at offset {offset} is outside the window: the two ends did not start together")
        return position

    def _whole_packets(self) -> list[Packet]:
        whole, position, packets = bytes(self._stream[: self._whole_bytes]), 0, list[Packet]()
        while (start := position + PACKET_HEADER.size) <= len(whole):
            stop = start + PACKET_HEADER.unpack_from(whole, position)[0]
            if stop > len(whole):
                break
            packets.append(Packet(self.delivered_packets + len(packets), whole[start:stop]))
            position = stop
        self.delivered_packets += len(packets)
        self.delivered_bytes += position - PACKET_HEADER.size * len(packets)
        del self._stream[:position], self._arrived[:position]
        self._stream_start += position
        self._whole_bytes -= position
        return packets
