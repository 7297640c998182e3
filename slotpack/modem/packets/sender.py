"""A link's queue of packets, and which bytes of it are on their way."""

import heapq
from collections import deque

from slotpack.modem.packets.framing import (
    MAX_PACKET_BYTES,
    MAX_PIECE_BYTES,
    OFFSET_MODULUS,
    PACKET_HEADER,
    PIECE_HEADER,
    WINDOW_BYTES,
)

_Span = tuple[int, int]  # of the stream: start and stop


class PacketSender:
    """Holds each packet until all of it, and of every earlier one, is confirmed. For one thread.

    Accepted packets are numbered from 0. `limit_bytes` bounds what is held, counting 2 bytes more for each packet.
    A slot still without feedback after `max_pending_slots` more were filled counts as lost.
    """

    def __init__(self, limit_bytes: int = 2**20, max_pending_slots: int = 2048) -> None:
        if limit_bytes < PACKET_HEADER.size or max_pending_slots < 1:
            raise ValueError(
                f"limit_bytes must be at least {PACKET_HEADER.size} and max_pending_slots at least 1,"
                f" not {limit_bytes} and {max_pending_slots}"
            )
        self.accepted_packets = 0  # also the next packet's sequence number
        self.refused_packets = 0
        self.resent_bytes = 0
        self._limit_bytes = limit_bytes
        self._max_pending_slots = max_pending_slots
        self._stream = bytearray()
        self._stream_start = 0  # the offset of the oldest packet held
        self._packets: deque[int] = deque()  # where each ends in the stream
        self._sent_to = 0
        self._confirmed_to = 0
        self._confirmed: dict[int, int] = {}  # spans beyond a gap
        self._lost: list[_Span] = []  # a heap
        self._lost_bytes = 0
        self._pending: dict[int, tuple[int, list[_Span]]] = {}  # by counter, oldest first: which fill, and its spans
        self._fills = 0

    @property
    def backlog_bytes(self) -> int:
        """Waiting for a slot: never sent, or lost. Includes the packets' headers."""
        return self._stream_start + len(self._stream) - self._sent_to + self._lost_bytes

    @property
    def held_bytes(self) -> int:
        """The backlog, and what has been sent but cannot be dropped yet."""
        return len(self._stream)

    def has_room(self, packet_bytes: int) -> bool:
        return len(self._stream) + PACKET_HEADER.size + packet_bytes <= self._limit_bytes

    def offer(self, packet: bytes) -> bool:
        """False if the queue has no room."""
        if len(packet) > MAX_PACKET_BYTES:
            raise ValueError(f"a packet holds at most {MAX_PACKET_BYTES} bytes, not {len(packet)}")
        if not self.has_room(len(packet)):
            self.refused_packets += 1
            return False
        self._stream += PACKET_HEADER.pack(len(packet)) + packet
        self._packets.append(self._stream_start + len(self._stream))
        self.accepted_packets += 1
        return True

    def fill(self, counter: int, capacity_bytes: int) -> bytes:
        """A slot's payload, exactly `capacity_bytes` long: lost bytes, then new ones, then zeros as dummy data."""
        if capacity_bytes < 0:
            raise ValueError(f"a slot cannot hold {capacity_bytes} bytes")
        if counter in self._pending:
            raise ValueError(f"slot {counter} was already filled, and awaits its feedback")
        self._fills += 1
        self._expire()
        payload, spans = bytearray(), []
        while (room := capacity_bytes - len(payload) - PIECE_HEADER.size) > 0:
            start, stop = self._take(min(room, MAX_PIECE_BYTES))
            if start == stop:
                break
            spans.append((start, stop))
            payload += PIECE_HEADER.pack(start % OFFSET_MODULUS, stop - start)
            payload += self._stream[start - self._stream_start : stop - self._stream_start]
        if spans:
            self._pending[counter] = self._fills, spans
        return bytes(payload).ljust(capacity_bytes, b"\0")

    def acknowledge(self, counter: int, received: bool) -> None:
        """In any order; only a slot's first feedback counts. If in doubt, report a slot as lost."""
        _, spans = self._pending.pop(counter, (0, []))
        if not received:
            for start, stop in spans:
                heapq.heappush(self._lost, (start, stop))
                self._lost_bytes += stop - start
            return
        self._confirmed.update(spans)
        while self._confirmed_to in self._confirmed:
            self._confirmed_to = self._confirmed.pop(self._confirmed_to)
        while self._packets and self._packets[0] <= self._confirmed_to:
            stop = self._packets.popleft()
            del self._stream[: stop - self._stream_start]
            self._stream_start = stop

    def _expire(self) -> None:
        while self._pending:
            counter, (fill, _) = next(iter(self._pending.items()))
            if self._fills - fill <= self._max_pending_slots:
                return
            self.acknowledge(counter, False)

    def _take(self, most_bytes: int) -> _Span:
        if not self._lost:
            start = self._sent_to
            held_to = self._stream_start + len(self._stream)
            self._sent_to = min(start + most_bytes, held_to, self._confirmed_to + WINDOW_BYTES)
            return start, self._sent_to
        start, stop = heapq.heappop(self._lost)
        while self._lost and self._lost[0][0] == stop and stop - start < most_bytes:
            stop = heapq.heappop(self._lost)[1]
        if stop - start > most_bytes:
            heapq.heappush(self._lost, (start + most_bytes, stop))
            stop = start + most_bytes
        self._lost_bytes -= stop - start
        self.resent_bytes += stop - start
        return start, stop
