"""Mutes real radios while nothing is controlling them: the loop has stalled, or the process is being suspended."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, cast

from slotpack.radio.interface import Radio, RadioError, RadioReset
from slotpack.testbed.base.fan_out import ForEach, Item, Result
from slotpack.testbed.base.signals import on_suspend_request, suspend

# With an agent's lease on top, in case the order to mute is lost, this stays under 10 s.
STALL_S = 7.0
_LOOK_S = 0.1


class Watchdog:
    """Progress is work at the radios. While such work is under way, the radios' own timeouts bound it.

    Radios are muted only between pieces of work. The next piece then raises RadioReset, as after a lost connection.
    """

    def __init__(self, mutes: Mapping[str, Callable[[], None]]) -> None:
        self._mutes = mutes
        self._lock = threading.RLock()  # a signal's handler may run while its own thread holds it
        self._working = 0
        self._progress_s: float | None = None  # None until the first work, before which nothing sends
        self._muted_because = ""
        self._suspend_wanted = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=[done], name="watchdog", daemon=True)
        thread.start()
        try:
            with on_suspend_request(self._request_suspension):
                yield
        finally:
            done.set()
            thread.join()

    def note_progress(self) -> None:
        self._progress_s = time.monotonic()

    def resume(self) -> None:
        """The caller is about to set the radios up again."""
        with self._lock:
            self.note_progress()
            self._muted_because = ""

    def watch_each(self, each: ForEach) -> ForEach:
        """It raises RadioReset once for each muting, since an air answers that by setting every radio up again."""

        def watched(action: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
            with self._work():
                try:
                    self._refuse_if_muted(next(iter(self._mutes)))
                finally:
                    self.resume()
                return each(action, items)

        return watched

    def watch_radio(self, radio: Radio) -> Radio:
        """After a muting, its calls raise RadioReset until `resume`."""
        return cast(Radio, _WatchedRadio(radio, self))

    def call(self, radio: str, method: Callable[[], Result]) -> Result:
        with self._work():
            self._refuse_if_muted(radio)
            return method()

    def _refuse_if_muted(self, radio: str) -> None:
        if self._muted_because:
            raise RadioReset(radio, f"was muted with all the others, because {self._muted_because}")

    @contextmanager
    def _work(self) -> Iterator[None]:
        with self._lock:
            self._working += 1
        try:
            yield
        finally:
            with self._lock:
                self.note_progress()
                self._working -= 1
            self._suspend_if_wanted()

    def _request_suspension(self) -> None:
        self._suspend_wanted = True
        self._suspend_if_wanted()

    def _suspend_if_wanted(self) -> None:
        """Never in the middle of work: a call could wake a muted radio, and would time out during the pause."""
        with self._lock:
            if self._working or not self._suspend_wanted:
                return
            self._mute("the program was suspended")
            self._suspend_wanted = False
            suspend()

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_LOOK_S):
            with self._lock:
                idle_s = 0 if self._working or self._progress_s is None else time.monotonic() - self._progress_s
                if idle_s > STALL_S and not self._muted_because:
                    self._mute(f"the program made no progress for {STALL_S:g} s")

    def _mute(self, cause: str) -> None:
        with ThreadPoolExecutor(len(self._mutes)) as pool:
            attempts = {name: pool.submit(mute) for name, mute in self._mutes.items()}
        self._muted_because = cause
        for name, attempt in attempts.items():
            try:
                attempt.result()
            except RadioError as error:
                logging.getLogger(__name__).warning("radio %r may still be sending: %s", name, error)
        logging.getLogger(__name__).warning("muted the radios, because %s", cause)


class _WatchedRadio:
    """Stands in for a radio, and reports each call as work."""

    def __init__(self, radio: Radio, watchdog: Watchdog) -> None:
        self._radio, self._watchdog = radio, watchdog

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._radio, name)
        if not callable(member):
            return member
        return lambda *args, **keywords: self._watchdog.call(self._radio.name, lambda: member(*args, **keywords))
