"""Lets a second core read part of each simulated frame. A reading is the same to the bit whichever thread makes it."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from slotpack.modem.phy.slots import SlotCodec, SlotReading
from slotpack.station.streamed.slot_reading import ReadSlots, SlotJob, read_here
from slotpack.testbed.base.processes import usable_cores


@contextmanager
def shared_reading() -> Iterator[ReadSlots]:
    if usable_cores() == 1 or multiprocessing.parent_process():  # a study's workers fill the cores already
        yield read_here
        return
    with ThreadPoolExecutor(1, "slot-reader") as helper:
        yield partial(_read_with, helper)


def _read_with(helper: Executor, codec: SlotCodec, jobs: Sequence[SlotJob]) -> list[SlotReading]:
    """Both take the next slot as they come free, so a helper that is late costs nothing."""
    readings, unread = {}, enumerate(jobs)

    def read_unread() -> None:
        for index, job in unread:
            readings[index] = job.read(codec)

    helping = helper.submit(read_unread)
    read_unread()
    if not helping.cancel():
        helping.result()
    return [readings[index] for index in range(len(jobs))]
