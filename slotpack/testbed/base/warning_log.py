"""Gathers the warnings of a command for its results and records. To warn, log to any logger under `slotpack`."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MAX_WARNINGS = 200
_outermost: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class _Collector(logging.Handler):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._warnings = warnings

    def emit(self, record: logging.LogRecord) -> None:
        # Radios are driven from pool threads, which have no list of their own. Another caller's thread has.
        own = _outermost.get()
        if own is not None and own is not self._warnings:
            return
        _add_warning(self._warnings, record.getMessage())
        if not _shown_elsewhere():  # any handler, even this one, turns off logging's own fallback
            print(record.getMessage(), file=sys.stderr)


def _shown_elsewhere() -> bool:
    handlers = [*logging.getLogger().handlers, *logging.getLogger("slotpack").handlers]
    return any(not isinstance(handler, _Collector) for handler in handlers)


def _add_warning(warnings: list[str], message: str) -> None:
    """Each message is kept once, and a flood is cut off with a word that says so."""
    if message in warnings or len(warnings) > MAX_WARNINGS:
        return
    warnings.append(message if len(warnings) < MAX_WARNINGS else "further warnings went only to the log")


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yields a list that grows with each warning. Nested uses share the outermost list. Also a decorator."""
    if (shared := _outermost.get()) is not None:
        yield shared
        return
    warnings: list[str] = []
    logger, collector, token = logging.getLogger("slotpack"), _Collector(warnings), _outermost.set(warnings)
    logger.addHandler(collector)
    try:
        yield warnings
    finally:
        logger.removeHandler(collector)
        _outermost.reset(token)


def recall_warnings(earlier: Iterable[str]) -> None:
    """Add those of an earlier call, such as the loading of a scenario, without showing them again."""
    if (warnings := _outermost.get()) is not None:
        for message in earlier:
            _add_warning(warnings, message)


def warnings_so_far() -> list[str]:
    """Those of the command or call under way, for a result or a record."""
    return list(_outermost.get() or ())
