"""Runs blocks on this computer: compiled ones on threads, plain Python also in loky's worker processes.

`multiprocessing` would run the user's script again in each child, or fork a process that has threads.
"""

import logging
import os
import pickle
import re
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import cloudpickle
import numpy as np

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.processes import core_count
from slotpack.testbed.studies.blocks import Block, OnBlock, Runnable, pack_cases

# A worker takes a second to import, which a short study should not pay for.
_WORKER_DELAY_S = 0.3
_PARENT_CHECK_S = 0.5
_worker_cases: list[Runnable] = []


class _Crew:
    """Threads take blocks from two queues. The first runs plain Python here, and each other in a worker of its own."""

    def __init__(self, cases: Sequence[Runnable], blocks: Sequence[Block]) -> None:
        compiled = [case.compiled for case in cases]
        self._cases = cases
        self._compiled = deque(block for block in blocks if compiled[block.case])
        self._plain = deque(block for block in blocks if not compiled[block.case])
        self._stop, self._stopped, self._lock = np.zeros(1), threading.Event(), threading.Lock()
        self._workers: list[Any] = []
        self._warned = False
        self.results: SimpleQueue[tuple[Block, Any] | BaseException] = SimpleQueue()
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
            elif worker := self._start_worker():
                self._drain(self._plain, lambda block: worker.submit(_run_in_worker, block).result())
        except BrokenExecutor as error:
            status = re.search(r"exit codes of the workers are \{(.*)\}", str(error))
            self.results.put(InputError(f"a process that ran the policy ended: {status[1] if status else error}"))
        except BaseException as error:
            self.results.put(error)

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
        self._stop[0] = 1
        for worker in self._workers:
            worker.shutdown(kill_workers=True)

    def _run_here(self, block: Block) -> Any:
        return block.run(self._cases, self._stop)

    def _drain(self, blocks: deque[Block], run: Callable[[Block], Any]) -> None:
        while not self._stopped.is_set():
            try:
                block = blocks.popleft()
            except IndexError:
                return
            self.results.put((block, run(block)))

    def _start_worker(self) -> Any:
        """None if the work ends before one would be of use, or if the policy cannot travel."""
        if not self._plain or self._stopped.wait(_WORKER_DELAY_S):
            return None
        from loky import ProcessPoolExecutor

        try:
            with self._lock:
                if self._stopped.is_set() or not self._plain:
                    return None
                if isinstance(self._packed, Exception):
                    raise self._packed
                self._workers.append(worker := ProcessPoolExecutor(max_workers=1))
                loaded = worker.submit(_load_in_worker, self._packed, os.getpid())
            loaded.result()
        except Exception as error:
            with self._lock:
                if not (self._warned or self._stopped.is_set()):
                    logging.getLogger(__name__).warning(
                        "the policy runs on one core, since it cannot be sent to another process: %s", error
                    )
                self._warned = True
            return None
        return worker


def run_on_cores(cases: Sequence[Runnable], blocks: Sequence[Block], jobs: int | None, on_block: OnBlock) -> None:
    crew, jobs = _Crew(cases, blocks), jobs or core_count()
    with ThreadPoolExecutor(jobs) as threads:
        try:
            for number in range(min(jobs, len(blocks))):
                threads.submit(crew.work, first=number == 0)
            for _ in blocks:
                result = crew.results.get()
                if isinstance(result, BaseException):
                    raise result
                on_block(*result)
        finally:
            crew.stop()


def _load_in_worker(packed: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    os.dup2(2, 1)  # a policy may print, and the parent's output may be JSON

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_S)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    _worker_cases[:] = pickle.loads(packed)


def _run_in_worker(block: Block) -> Any:
    try:
        return block.run(_worker_cases, np.zeros(1))
    except SystemExit as error:  # raised again in the parent, it would end the study as if that were done
        raise InputError(f"a process that ran the policy ended with status {error.code}") from None
    except Exception as error:
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:  # it cannot travel, but its text can
            raise RuntimeError("".join(traceback.format_exception(error))) from None
        raise
