"""Runs blocks on this computer: compiled ones on threads, plain Python also in child processes.

`multiprocessing` would run the user's script again in each child, or fork a process that has threads.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

import cloudpickle
import numpy as np

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.studies.blocks import Block, OnBlock, Runnable, pack_cases

# A child takes a second to import, which a short sweep should not pay for.
CHILD_DELAY_S = 0.3
_log = logging.getLogger(__name__)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _post(pipe: IO[bytes], message: object) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


class _Child:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def ask(self, request: object) -> Any:
        assert self.process.stdin and self.process.stdout
        try:
            _post(self.process.stdin, request)
            answer = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise InputError(f"a process that ran the policy ended with status {self.process.wait()}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        with suppress(OSError), self.process:
            self.process.kill()


class _Crew:
    def __init__(self, cases: Sequence[Runnable], blocks: Sequence[Block]) -> None:
        compiled = [case.compiled for case in cases]
        self._cases = cases
        self._compiled = deque(block for block in blocks if compiled[block.case])
        self._plain = deque(block for block in blocks if not compiled[block.case])
        self._stop, self._stopped, self._lock = np.zeros(1), threading.Event(), threading.Lock()
        self._children: list[_Child] = []
        self._warned = False
        self.results: SimpleQueue[tuple[Block, list[int]] | BaseException] = SimpleQueue()
        self._packed: bytes | Exception = b""
        if len(self._plain) > 1:
            try:
                self._packed = pack_cases(cases)  # now, before any run changes the policy's module
            except Exception as error:  # a user's module can hold anything
                self._packed = error

    def work(self, first: bool) -> None:
        try:
            self._drain(self._compiled, self._run_here)
            if first:
                self._drain(self._plain, self._run_here)
            elif self._plain and not self._stopped.wait(CHILD_DELAY_S) and (child := self._start_child()):
                self._drain(self._plain, child.ask)
        except BaseException as error:
            self.results.put(error)

    def _run_here(self, block: Block) -> list[int]:
        return block.run(self._cases, self._stop)

    def _drain(self, blocks: deque[Block], run: Callable[[Block], list[int]]) -> None:
        while not self._stopped.is_set():
            try:
                block = blocks.popleft()
            except IndexError:
                return
            self.results.put((block, run(block)))

    def _start_child(self) -> _Child | None:
        try:
            with self._lock:
                if self._stopped.is_set() or not self._plain:
                    return None
                if isinstance(self._packed, Exception):
                    raise self._packed
                self._children.append(child := _Child())
            child.ask(self._packed)
        except Exception as error:
            with self._lock:
                if not (self._warned or self._stopped.is_set()):
                    _log.warning("the policy runs on one core, since it cannot be sent to another process: %s", error)
                self._warned = True
            return None
        return child

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
        self._stop[0] = 1
        for child in self._children:
            child.process.kill()

    def close(self) -> None:
        for child in self._children:
            child.close()


def run_on_cores(cases: Sequence[Runnable], blocks: Sequence[Block], jobs: int | None, on_block: OnBlock) -> None:
    crew, threads = _Crew(cases, blocks), []
    try:
        for number in range(min(jobs or core_count(), len(blocks))):
            thread = threading.Thread(target=crew.work, args=(number == 0,))
            thread.start()
            threads.append(thread)
        for _ in blocks:
            result = crew.results.get()
            if isinstance(result, BaseException):
                raise result
            on_block(*result)
    finally:
        crew.stop()
        for thread in threads:
            thread.join()
        crew.close()


def _portable(error: Exception) -> Exception:
    error.add_note("In a child process:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return error


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    answers, requests = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(2, 1)  # a policy may print

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent has gone, perhaps in the middle of a long run

    threading.Thread(target=listen, daemon=True).start()
    try:
        cases = pickle.loads(requests.get())
        _post(answers, "ready")
        while True:
            _post(answers, requests.get().run(cases, np.zeros(1)))
    except Exception as error:
        _post(answers, _portable(error))
    except SystemExit as error:
        os._exit(error.code if isinstance(error.code, int) else 1)
    os._exit(1)


if __name__ == "__main__":
    _serve()
