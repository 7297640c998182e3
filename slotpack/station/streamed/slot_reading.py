"""A frame's slots as jobs that depend on nothing else, so that any thread may read them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from slotpack.modem.phy.slots import Alignment, SlotCodec, SlotReading
from slotpack.radio.interface import Samples


class SlotJob(NamedTuple):
    samples: Samples
    sending: bool
    link: int
    counter: int
    rung: int | None
    alignment: Alignment

    def read(self, codec: SlotCodec) -> SlotReading:
        if not self.sending:
            return codec.listen(self.samples, self.alignment)
        return codec.demodulate(self.samples, self.link, self.counter, self.rung, self.alignment)


ReadSlots = Callable[[SlotCodec, Sequence[SlotJob]], list[SlotReading]]


def read_here(codec: SlotCodec, jobs: Sequence[SlotJob]) -> list[SlotReading]:
    return [job.read(codec) for job in jobs]
