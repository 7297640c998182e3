"""Lets a second core read part of each simulated frame. A reading is the same to the bit whichever process makes it."""

import multiprocessing
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from slotpack.modem.phy.slots import SlotCodec, SlotReading, warm_up
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.station.streamed.slot_reading import ReadSlots, SlotJob, read_here
from slotpack.testbed.base.processes import Line, ProcessEnded, servants, usable_cores

# The helper takes a second to start, which a short run should not pay for.
START_AFTER_S = 1.5


@contextmanager
def shared_reading() -> Iterator[ReadSlots]:
    if usable_cores() == 1 or multiprocessing.parent_process():  # a study's workers fill the cores already
        yield read_here
        return
    with ExitStack() as stack:
        yield SharedReader(stack).read


class SharedReader:
    """It never waits for the helper, so a busy machine costs it little: what is not back in time is read here."""

    def __init__(self, stack: ExitStack) -> None:
        self.helped_slots = 0
        self._stack, self._worked_s = stack, 0.0
        self._line: Line | None = None
        self._started = self._asked = False

    def read(self, codec: SlotCodec, jobs: Sequence[SlotJob]) -> list[SlotReading]:
        start_s = time.thread_time()
        sent = [index for index, job in enumerate(jobs) if job.sending]
        if self._asked:
            self._answer()  # to an earlier frame, if it has come
        given = sent[: len(sent) // 2]  # listening is too quick to be worth the passage
        if given and self._line and not self._asked:
            self._line.ask("read", codec.recipe, [jobs[index] for index in given])
            self._asked = True
        else:
            given = []
        readings = {index: job.read(codec) for index, job in enumerate(jobs) if index not in given}
        for index in reversed(given):
            if (theirs := self._answer()) is not None:
                readings |= zip(given, theirs, strict=True)
                self.helped_slots += len(given)
                break
            readings[index] = jobs[index].read(codec)
        self._worked_s += time.thread_time() - start_s
        if not self._started and self._worked_s > START_AFTER_S:
            (self._line,) = self._stack.enter_context(servants(1, _Helper, wait_s=0))
            self._line.ask("read", codec.recipe, [])
            self._started = self._asked = True
        return [readings[index] for index in range(len(jobs))]

    def _answer(self) -> list[SlotReading] | None:
        try:
            if self._line and self._line.has_answer():
                self._asked = False
                return list(self._line.answer())
        except ProcessEnded:
            self._line = None
        return None


class _Helper:
    patience_s: float | None = None

    def __init__(self) -> None:
        warm_up(STOCK_PLUTO)
        # Left free, it is woken on the asker's core, and the two take turns there.
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[os.getpid() % len(cores)]})
        self._codec = cache(SlotCodec)

    def read(self, recipe: tuple[Any, ...], jobs: Sequence[SlotJob]) -> list[SlotReading]:
        return read_here(self._codec(*recipe), jobs)

    def lose_patience(self) -> None:
        pass

    def close(self) -> None:
        pass
