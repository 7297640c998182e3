"""A thread that joins in the main one's work when it is free.

An executor would do, but it takes locks in Python code, and a Ctrl-C there leaves them held and the clean-up waiting.
"""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Self


class Offer:
    """Work that the helper does, unless it is withdrawn before it begins."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._work = work
        self._claimed = threading.Lock()  # by the helper while it works, or for good by a withdrawal
        self._error: Exception | None = None

    def take_up(self) -> None:
        if self._claimed.acquire(blocking=False):
            try:
                self._work()
            except Exception as error:
                self._error = error
            finally:
                self._claimed.release()

    def withdraw(self, wait: bool = True) -> None:
        """Once only. If the work has begun, `wait` waits for its end. Raises what the work raised."""
        if self._claimed.acquire(blocking=wait) and self._error:
            raise self._error


class HelperThread:
    def __init__(self) -> None:
        self._offers: SimpleQueue[Offer | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="helper", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._offers.put(None)
        self._thread.join()

    def offer(self, work: Callable[[], object]) -> Offer:
        self._offers.put(offer := Offer(work))
        return offer

    def _serve(self) -> None:
        while offer := self._offers.get():
            offer.take_up()
