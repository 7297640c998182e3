"""How time passes for virtual Plutos, whose clients call from many threads."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.transceiver import Transceiver

Direction = Literal["rx", "tx"]
# Shorter than the clients' timeouts.
PATIENCE_S = 1.0
_DELIVERY_INTERVAL_S = 0.01


class SampleTime:
    """Time moves when a client waits. It holds back for a slower client, rather than break that client's stream."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self._turn = threading.Condition(threading.Lock())

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Every use of the medium or its devices happens inside one."""
        with self._turn:
            try:
                yield
            finally:
                self._turn.notify_all()

    def wait_until(self, time_s: float, device: Transceiver, direction: Direction) -> None:
        """Call it inside a turn. Others take turns meanwhile."""

        def harmless() -> bool:
            return time_s <= self.medium.time_s or time_s < self._first_break_s(device, direction)

        if not harmless():
            self._turn.notify_all()
            self._turn.wait_for(harmless, PATIENCE_S)
        self.medium.wait_until(time_s)

    def _first_break_s(self, caller: Transceiver, direction: Direction) -> float:
        breaks_s = [math.inf]
        for device in self.medium.devices:
            if (device, "rx") != (caller, direction):
                breaks_s.append(device.rx_breaks_s())
            if (device, "tx") != (caller, direction):
                breaks_s.append(device.tx_breaks_s())
        return min(breaks_s)


class RealTime:
    """Time follows the wall clock, so a late client loses samples."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        medium.calls_take_time = False  # they take it on the wall clock
        self._turn = threading.Condition(threading.Lock())
        self._zero_s = time.monotonic() - medium.time_s

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._turn:
            self._catch_up()
            yield

    def wait_until(self, time_s: float, device: Transceiver, direction: Direction) -> None:
        if direction == "rx" and time_s > self.medium.time_s:
            # Readers that wake together share one pass over the channel. A short queue must not overflow for it,
            # and short blocks, which are chosen to save time, must not wait long.
            block_s = device.adc.block_samples / device.sample_rate_hz
            interval_s = min(_DELIVERY_INTERVAL_S, device.adc.kernel_blocks * block_s / 8, block_s / 2)
            time_s = math.ceil(time_s / interval_s) * interval_s
        while (wait_s := time_s - self.medium.time_s) > 0:
            self._turn.wait(wait_s)
            self._catch_up()

    def _catch_up(self) -> None:
        self.medium.wait_until(time.monotonic() - self._zero_s)


Pace = SampleTime | RealTime
