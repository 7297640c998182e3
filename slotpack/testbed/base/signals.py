"""Signals that stop or suspend the process. By default most skip every `finally`, and leave radios sending."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
_SUSPENSIONS = [getattr(signal, name) for name in ("SIGTSTP", "SIGTTIN", "SIGTTOU") if hasattr(signal, name)]
_REPEAT_AFTER_S = 0.01


@contextmanager
def stops_as_interrupts() -> Iterator[None]:
    """A hang-up under nohup, and signals that the program handles itself, are left alone."""
    unhandled = [number for number in _STOPS if signal.getsignal(number) == signal.SIG_DFL]
    # A shell starts background jobs deaf to SIGINT, but whoever sends one still wants the radios to stop.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        unhandled.append(signal.SIGINT)
    with _handled_by(signal.default_int_handler, unhandled), _repeating_swallowed_interrupts():
        yield


@contextmanager
def _repeating_swallowed_interrupts() -> Iterator[None]:
    """Python drops an exception raised in a finaliser or a callback from C, and compiling runs many of those."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    report = sys.unraisablehook

    def repeat_or_report(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(_REPEAT_AFTER_S, _thread.interrupt_main).start()
        else:
            report(unraisable)

    sys.unraisablehook = repeat_or_report
    try:
        yield
    finally:
        sys.unraisablehook = report


def deaf_to_stops() -> AbstractContextManager[None]:
    """A second Ctrl-C must not cut the muting short."""
    return _handled_by(signal.SIG_IGN, _STOPS)


def on_suspend_request(handle: Callable[[], None]) -> AbstractContextManager[None]:
    """Ctrl-Z, or a background job's use of the terminal, calls `handle`, which must lead to `suspend`."""
    unhandled = [number for number in _SUSPENSIONS if signal.getsignal(number) == signal.SIG_DFL]
    return _handled_by(lambda *_: handle(), unhandled)


def suspend() -> None:
    """Returns when the process is continued."""
    signal.raise_signal(signal.SIGSTOP)


@contextmanager
def _handled_by(handler: Any, numbers: Iterable[int]) -> Iterator[None]:
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if on_main_thread}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
