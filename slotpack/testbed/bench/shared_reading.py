"""Lets a second core read part of each simulated frame. A reading is the same to the bit whichever thread makes it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from slotpack.sim_backend.helper_thread import HelperThread

if TYPE_CHECKING:  # stepped runs do without the modem
    from slotpack.modem.phy.slots import SlotCodec, SlotReading
    from slotpack.station.streamed.slot_reading import SlotJob


def read_with(helper: HelperThread, codec: "SlotCodec", jobs: "Sequence[SlotJob]") -> "list[SlotReading]":
    """Both take the next slot as they come free, so a helper that is late costs nothing."""
    readings, unread = {}, enumerate(jobs)

    def read_unread() -> None:
        for index, job in unread:
            readings[index] = job.read(codec)

    offer = helper.offer(read_unread)
    read_unread()
    offer.withdraw()
    return [readings[index] for index in range(len(jobs))]
