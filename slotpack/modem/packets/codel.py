"""A queue that keeps its delay short by dropping at its head: CoDel, after RFC 8289."""

import math
from collections import deque

_RECENT_INTERVALS = 16
# CoDel takes minutes to master a flood that ignores drops, so no packet waits longer than this.
_STALE_INTERVALS = 5


class CoDelQueue:
    """Once packets have waited over `target_s` for `interval_s`, it drops them ever more often until they do not.

    Times are on any one clock. It never drops while `mtu_bytes` or fewer would be left.
    """

    def __init__(self, target_s: float, interval_s: float, limit_bytes: int, mtu_bytes: int) -> None:
        self.waiting_bytes = 0
        self.dropped_full = self.dropped_late = 0  # packets
        self._target_s, self._interval_s = target_s, interval_s
        self._limit_bytes, self._mtu_bytes = limit_bytes, mtu_bytes
        self._packets: deque[tuple[bytes, float]] = deque()  # with the time of arrival
        self._late_from_s: float | None = None
        self._dropping = False
        self._next_drop_s = -math.inf
        self._drops = self._drops_at_start = 0  # of the present spell of dropping

    def __len__(self) -> int:
        return len(self._packets)

    def put(self, packet: bytes, now_s: float) -> None:
        if self.waiting_bytes + len(packet) > self._limit_bytes:
            self.dropped_full += 1
            return
        self._packets.append((packet, now_s))
        self.waiting_bytes += len(packet)

    def take(self, now_s: float) -> tuple[bytes, float] | None:
        """The next packet that is not dropped, and how long it waited."""
        while self._packets:
            packet, arrived_s = self._packets.popleft()
            self.waiting_bytes -= len(packet)
            if not self._is_to_drop(now_s - arrived_s, now_s):
                return packet, now_s - arrived_s
            self.dropped_late += 1
        return None

    def _is_to_drop(self, waited_s: float, now_s: float) -> bool:
        if waited_s < self._target_s or self.waiting_bytes <= self._mtu_bytes:
            self._late_from_s, self._dropping = None, False
            return False
        if waited_s > _STALE_INTERVALS * self._interval_s:
            return True
        if self._late_from_s is None:
            self._late_from_s = now_s + self._interval_s
        if now_s < self._late_from_s or (self._dropping and now_s < self._next_drop_s):
            return False
        if self._dropping:
            self._drops += 1
        else:  # a spell soon after another takes up the pace that ended it
            is_recent = now_s - self._next_drop_s < _RECENT_INTERVALS * self._interval_s
            self._drops = self._drops_at_start = max(1, self._drops - self._drops_at_start) if is_recent else 1
            self._dropping, self._next_drop_s = True, now_s
        self._next_drop_s += self._interval_s / math.sqrt(self._drops)
        return True
