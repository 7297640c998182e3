"""Objects that work in processes of their own, beyond the reach of this interpreter's lock.

multiprocessing would run the user's script again in each, or fork a process that has threads.
"""

import gc
import logging
import logging.handlers
import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

from slotpack.testbed.base.signals import deaf_to_stops, stops_as_interrupts

_LAUNCH = "import sys; sys.path[:] = sys.argv[2:]; from slotpack.testbed.base.processes import _main; _main()"


class Servant(Protocol):
    """What lives in the other process."""

    patience_s: float | None  # how long it waits for a call; None for ever

    def lose_patience(self) -> None: ...

    def work_ahead(self) -> bool:
        """A short piece of work while no call waits. Returns whether it is worth calling again."""

    def close(self) -> None:
        """Called however the caller ends, even if it is killed."""


class ProcessEnded(Exception):
    pass


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    """For servants: 1 where none can be started."""
    return core_count() if sys.platform == "linux" and sys.executable else 1


class Line:
    """To one servant. Each `ask` must be followed by its `answer`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._pid: int | None = None  # known from its first answer

    def ask(self, method: str, *arguments: Any) -> None:
        with suppress(OSError):  # `answer` will say so
            self._connection.send((method, arguments))

    def has_answer(self, wait_s: float) -> bool:
        return self._connection.poll(wait_s)

    def answer(self) -> Any:
        """Raises what the method raised, and logs what it logged."""
        try:
            self._pid, value, error, records = self._connection.recv()
        except (EOFError, OSError):
            raise ProcessEnded from None
        for record in records:
            logging.getLogger(record.name).log(record.levelno, "%s", record.msg)
        if error:
            raise error
        return value

    def is_suspended(self) -> bool:
        with suppress(OSError):
            return Path(f"/proc/{self._pid}/stat").read_bytes().rpartition(b")")[2].split()[0] == b"T"
        return False

    def kill(self) -> None:
        """For a servant that does not answer. It gets no chance to close."""
        if self._pid:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)


@contextmanager
def servants(count: int, make: Callable[[], Servant], wait_s: float, **environment: str) -> Iterator[list[Line]]:
    """One process imports and runs `make`, then forks, so that loading the compiled code is paid for once.

    On the way out, the servants get `wait_s` to close.
    """
    pairs = [socket.socketpair() for _ in range(count)]
    theirs = [pair[1].fileno() for pair in pairs]
    parent = subprocess.Popen(
        [sys.executable, "-c", _LAUNCH, ",".join(map(str, theirs)), *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        pass_fds=theirs,
        env=os.environ | environment,
        process_group=0,  # Ctrl-C and Ctrl-Z are for the caller to handle
    )
    try:
        for _, end in pairs:
            end.close()
        assert parent.stdin
        with suppress(BrokenPipeError), parent.stdin as recipe:
            pickle.dump(make, recipe)
        connections = [Connection(os.dup(end.fileno())) for end, _ in pairs]
        yield [Line(connection) for connection in connections]
    finally:
        with deaf_to_stops():
            for end, _ in pairs:
                with end, suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)  # closing would not do, if the caller has forked
            with suppress(subprocess.TimeoutExpired):
                parent.wait(wait_s)
            with suppress(ProcessLookupError):
                if parent.poll() is None:
                    os.killpg(parent.pid, signal.SIGKILL)
            parent.wait()


@contextmanager
def short_collections() -> Iterator[None]:
    """The garbage collector skips all that exists now. A pass over numba's objects would outlast a short lead."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _main() -> None:
    connections = [Connection(int(number)) for number in sys.argv[1].split(",")]
    servant = pickle.load(sys.stdin.buffer)()
    gc.freeze()
    for own in connections:
        if not os.fork():
            for other in connections:
                if other is not own:
                    other.close()
            try:
                _serve(servant, own)
            finally:
                os._exit(0)
    for connection in connections:
        connection.close()
    for _ in connections:
        os.wait()
    os._exit(0)


def _serve(servant: Servant, connection: Connection) -> None:
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.getLogger().addHandler(logging.handlers.QueueHandler(records))
    try:
        with stops_as_interrupts():
            while True:
                while not connection.poll(0) and servant.work_ahead():
                    pass
                if servant.patience_s is not None and not connection.poll(servant.patience_s):
                    servant.lose_patience()
                method, arguments = connection.recv()
                value = error = None
                try:
                    value = getattr(servant, method)(*arguments)
                except Exception as raised:
                    error = raised
                    vars(error)["remote_traceback"] = traceback.format_exc()  # for whoever debugs it
                connection.send((os.getpid(), value, error, [records.get() for _ in range(records.qsize())]))
    finally:
        with deaf_to_stops():
            servant.close()
