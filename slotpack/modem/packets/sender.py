"""A link's queue of packets, and which bytes of it are on their way."""

import heapq
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from slotpack.modem.packets.framing import (
    MAX_PACKET_BYTES,
    MAX_PIECE_BYTES,
    OFFSET_MODULUS,
    PACKET_HEADER,
    PIECE_HEADER,
    WINDOW_BYTES,
)

_Span = tuple[int, int]  # of the stream: start and stop
_Copies = deque[tuple[int, _Span]]  # with the counter from which each may go
_LOSS_MEMORY_SLOTS = 48
# With more lost than this, copies would crowd out too much.
_MAX_LOSS_FOR_COPIES = 0.3


class _Filled(NamedTuple):
    fill: int  # counts the slots filled
    new: list[_Span]
    resent: list[_Span]
    copies: list[_Span]


class PacketSender:
    """Holds each packet until all of it, and of every earlier one, is confirmed. For one thread.

    Accepted packets are numbered from 0. `limit_bytes` bounds what is held, counting 2 bytes more for each packet.
    A slot still without feedback after `max_pending_slots` more were filled counts as lost.

    With `copy_gap_slots`, lost bytes are sent twice, that many slots apart: delivery is in order, so bytes that are
    lost again would hold up every packet behind them for another round trip. After a first loss, the copy
    takes only room that is spare, unless `has_surplus` is set and few lost bytes are waiting behind it.
    """

    def __init__(
        self, limit_bytes: int = 2**20, max_pending_slots: int = 2048, copy_gap_slots: int | None = None
    ) -> None:
        if limit_bytes < PACKET_HEADER.size or max_pending_slots < 1:
            raise ValueError(
                f"limit_bytes must be at least {PACKET_HEADER.size} and max_pending_slots at least 1,"
                f" not {limit_bytes} and {max_pending_slots}"
            )
        self.accepted_packets = 0  # also the next packet's sequence number
        self.refused_packets = 0
        self.resent_bytes = 0
        self.has_surplus = False
        self._limit_bytes = limit_bytes
        self._max_pending_slots = max_pending_slots
        self._stream = bytearray()
        self._stream_start = 0  # the offset of the oldest packet held
        self._packets: deque[int] = deque()  # where each ends in the stream
        self._sent_to = 0
        self._confirmed_to = 0
        self._confirmed = bytearray()  # 1 for each byte of the stream that has arrived
        self._lost: list[tuple[int, int, bool]] = []  # a heap of spans, and whether each was lost before
        self._lost_bytes = 0
        self._copy_gap_slots, self._loss_share = copy_gap_slots, 0.0
        self._urgent_copies: _Copies = deque()
        self._spare_copies: _Copies = deque()
        self._pending: dict[int, _Filled] = {}  # by counter, oldest first
        self._fills = 0

    @property
    def backlog_bytes(self) -> int:
        """Waiting for a slot: never sent, or lost. Includes the packets' headers, and no copies."""
        return self._stream_start + len(self._stream) - self._sent_to + self._lost_bytes

    @property
    def confirmed_bytes(self) -> int:
        return self._confirmed_to

    @property
    def held_bytes(self) -> int:
        """The backlog, and what has been sent but cannot be dropped yet."""
        return len(self._stream)

    def room_for(self, packet_bytes: int) -> int:
        """How many packets of that size."""
        return (self._limit_bytes - len(self._stream)) // (PACKET_HEADER.size + packet_bytes)

    def offer(self, packet: bytes, count: int = 1) -> bool:
        """That many of it. False if the queue had no room for some."""
        if len(packet) > MAX_PACKET_BYTES:
            raise ValueError(f"a packet holds at most {MAX_PACKET_BYTES} bytes, not {len(packet)}")
        accepted, framed = min(count, self.room_for(len(packet))), PACKET_HEADER.pack(len(packet)) + packet
        first_end = self._stream_start + len(self._stream) + len(framed)
        self._packets += range(first_end, first_end + accepted * len(framed), len(framed))
        self._stream += framed * accepted
        self._confirmed += bytes(accepted * len(framed))
        self.accepted_packets += accepted
        self.refused_packets += count - accepted
        return accepted == count

    def fill(self, counter: int, capacity_bytes: int) -> bytes:
        """A slot's payload, exactly `capacity_bytes` long: lost bytes, then new ones, then zeros as dummy data."""
        if capacity_bytes < 0:
            raise ValueError(f"a slot cannot hold {capacity_bytes} bytes")
        if counter in self._pending:
            raise ValueError(f"slot {counter} was already filled, and awaits its feedback")
        self._fills += 1
        self._expire()
        payload, filled = bytearray(), _Filled(self._fills, [], [], [])
        while (room := min(capacity_bytes - len(payload) - PIECE_HEADER.size, MAX_PIECE_BYTES)) > 0:
            if span := self._take_copy(self._urgent_copies, counter, room):
                filled.copies.append(span)
            elif span := self._take_lost(counter, room, capacity_bytes):
                filled.resent.append(span)
            elif span := self._take_new(room):
                filled.new.append(span)
            elif span := self._take_copy(self._spare_copies, counter, room):
                filled.copies.append(span)
            else:
                break
            start, stop = span
            payload += PIECE_HEADER.pack(start % OFFSET_MODULUS, stop - start)
            payload += self._stream[start - self._stream_start : stop - self._stream_start]
        if payload:
            self._pending[counter] = filled
        return bytes(payload).ljust(capacity_bytes, b"\0")

    def acknowledge(self, counter: int, received: bool) -> None:
        """In any order; only a slot's first feedback counts. If in doubt, report a slot as lost."""
        if counter not in self._pending:
            return
        _, new, resent, copies = self._pending.pop(counter)
        self._loss_share += ((0.0 if received else 1.0) - self._loss_share) / _LOSS_MEMORY_SLOTS
        if not received:
            for spans, again in ((new, False), (resent, True)):
                for start, stop in (part for span in spans for part in self._unconfirmed(*span)):
                    heapq.heappush(self._lost, (start, stop, again))
                    self._lost_bytes += stop - start
            return
        for start, stop in (part for span in new + resent + copies for part in self._unconfirmed(*span)):
            self._confirmed[start - self._stream_start : stop - self._stream_start] = b"\1" * (stop - start)
        if copies:  # their originals need not go again
            self._lost = sorted((*part, again) for *span, again in self._lost for part in self._unconfirmed(*span))
            self._lost_bytes = sum(stop - start for start, stop, _ in self._lost)
        gap = self._confirmed.find(0, self._confirmed_to - self._stream_start)
        self._confirmed_to = self._stream_start + (len(self._confirmed) if gap < 0 else gap)
        while self._spare_copies and self._spare_copies[0][1][1] <= self._confirmed_to:
            self._spare_copies.popleft()
        stop = self._stream_start
        while self._packets and self._packets[0] <= self._confirmed_to:
            stop = self._packets.popleft()
        del self._stream[: stop - self._stream_start], self._confirmed[: stop - self._stream_start]
        self._stream_start = stop

    def _expire(self) -> None:
        while self._pending:
            counter, filled = next(iter(self._pending.items()))
            if self._fills - filled.fill <= self._max_pending_slots:
                return
            self.acknowledge(counter, False)

    def _unconfirmed(self, start: int, stop: int) -> Iterator[_Span]:
        held_from = self._stream_start
        start, stop = max(start - held_from, 0), max(stop - held_from, 0)
        while (start := self._confirmed.find(0, start, stop)) >= 0:
            end = self._confirmed.find(1, start, stop)
            end = stop if end < 0 else end
            yield held_from + start, held_from + end
            start = end

    def _take_new(self, most_bytes: int) -> _Span | None:
        start, held_to = self._sent_to, self._stream_start + len(self._stream)
        self._sent_to = min(start + most_bytes, held_to, self._confirmed_to + WINDOW_BYTES)
        return (start, self._sent_to) if start < self._sent_to else None

    def _take_copy(self, copies: _Copies, counter: int, most_bytes: int) -> _Span | None:
        while copies and copies[0][0] <= counter:
            due, whole = copies.popleft()
            if span := next(self._unconfirmed(*whole), None):
                start, stop = span[0], min(span[1], span[0] + most_bytes)
                if stop < whole[1]:
                    copies.appendleft((due, (stop, whole[1])))
                self.resent_bytes += stop - start
                return start, stop
        return None

    def _take_lost(self, counter: int, most_bytes: int, slot_bytes: int) -> _Span | None:
        if not self._lost:
            return None
        start, stop, again = heapq.heappop(self._lost)
        while self._lost and self._lost[0][0] == stop and stop - start < most_bytes:
            _, stop, also_again = heapq.heappop(self._lost)
            again |= also_again
        if stop - start > most_bytes:
            heapq.heappush(self._lost, (start + most_bytes, stop, again))
            stop = start + most_bytes
        self._lost_bytes -= stop - start
        self.resent_bytes += stop - start
        if self._copy_gap_slots and self._loss_share < _MAX_LOSS_FOR_COPIES:
            # Copying a long queue of lost bytes would halve the link's rate until it had drained.
            affordable = self.has_surplus and self._lost_bytes <= self._copy_gap_slots * slot_bytes
            copies = self._urgent_copies if again or affordable else self._spare_copies
            copies.append((counter + self._copy_gap_slots, (start, stop)))
        return start, stop
