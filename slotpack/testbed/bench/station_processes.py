"""Gives each local Pluto's streamed station a process of its own, so that the stations use every core."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

from slotpack.radio.interface import RadioError
from slotpack.radio.pluto.driver import WATCHDOG_S, PlutoRadio
from slotpack.station.streamed.orders import Orders, Report, StreamedRole
from slotpack.testbed.base.processes import Line, ProcessEnded, Servant, servants, usable_cores
from slotpack.testbed.bench.identities import RealRadio
from slotpack.testbed.bench.sites import Site
from slotpack.testbed.bench.watchdog import STALL_S

# The driver gives up on a silent board long before this.
_ANSWER_S = 6 * WATCHDOG_S


@contextmanager
def with_station_processes(sites: Sequence[Site[RealRadio]]) -> Iterator[Sequence[Site[RealRadio]]]:
    """The processes start only if a streamed station is asked for."""
    local, cores = [site.radio for site in sites if isinstance(site.radio, PlutoRadio)], usable_cores()
    if cores == 1:
        yield sites
        return
    with ExitStack() as stack:

        @cache
        def lines() -> list[Line]:
            return stack.enter_context(servants(len(local), _make_keeper, 2 * WATCHDOG_S, OPENBLAS_NUM_THREADS="1"))

        def moved(site: Site[RealRadio]) -> Site[RealRadio]:
            if not isinstance(site.radio, PlutoRadio):
                return site
            station = ProcessStation(site.radio, partial(lambda index: lines()[index], local.index(site.radio)))
            return replace(site, streamed_station=station.started, mute=station.mute, cores=cores)

        yield [moved(site) for site in sites]


class ProcessStation:
    """The board is the other process's from `prepare_stream` to `release`."""

    def __init__(self, radio: PlutoRadio, start: Callable[[], Line]) -> None:
        self.name = radio.name
        self._radio, self._start = radio, start
        self._lock = threading.Lock()  # Ctrl-C may ask for the release while a call is under way
        self._line: Line | None = None
        self._lent = False

    def started(self) -> "ProcessStation":
        self._line = self._start()
        return self

    def prepare_stream(self, role: StreamedRole) -> float:
        if not self._lent:
            self._call("greet", wait_s=math.inf)  # the first start compiles the modem
            self._radio.stand_aside()
            self._lent = True
            self._call("take_radio", self.name, self._radio.uri, self._radio.profile)
        return float(self._call("perform", "prepare_stream", role))

    def shout(self) -> None:
        self._call("perform", "shout")

    def range_receiver(self) -> None:
        self._call("perform", "range_receiver")

    def hush(self) -> None:
        self._call("perform", "hush")

    def start_stream(self, reference: bool) -> None:
        self._call("perform", "start_stream", reference)

    def exchange(self, orders: Orders) -> Report:
        return cast(Report, self._call("perform", "exchange", orders))

    def release(self) -> None:
        if self._lent:
            with suppress(RadioError):  # the radio's opener mutes it too, and warns if it cannot
                self._call("close")
            self._lent = False

    def mute(self) -> None:
        if self._lent and self._line:
            try:
                return self.hush()
            except RadioError:
                if self._line:  # the board is still the other process's
                    raise
        self._radio.stop_streams()

    def _call(self, method: str, *arguments: Any, wait_s: float = _ANSWER_S) -> Any:
        with self._lock:
            if self._line:
                self._line.ask(method, *arguments)
                with suppress(ProcessEnded):
                    if _answers(self._line, wait_s):
                        return self._line.answer()
                    self._line.kill()  # which frees the board, and removes the interface
                self._line = None
                with suppress(RadioError):  # the radio's opener tries again, and warns
                    self._radio.stop_streams()
            raise RadioError(f"radio {self.name!r}: the process of its station has ended or hangs")


def _answers(line: Line, wait_s: float) -> bool:
    """A suspended process gets only as long as a stalled controller does."""
    deadline_s = time.monotonic() + wait_s
    while not line.has_answer(STALL_S):
        if line.is_suspended() or time.monotonic() > deadline_s:
            return False
    return True


def _make_keeper() -> Servant:
    from slotpack.testbed.bench.station_keeper import StationKeeper  # stepped runs do without the modem

    return StationKeeper()
