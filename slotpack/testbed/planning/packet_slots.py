"""The smallest M with packets, whose rates rise with M because a longer frame shares one set of marks."""

import time
from dataclasses import replace

from slotpack.mac.rates import Floats, RateTable
from slotpack.mac.regions.region import Region
from slotpack.modem.sync.layout import MAX_STREAMED_SLOTS, FrameLayout


def fewest_packet_slots(
    snr_span: tuple[Floats, Floats], targets: Floats, table: RateTable, layout: FrameLayout, met: bool, end_s: float
) -> tuple[int, int | None] | None:
    """Bounds, or None if no M will do. `table` holds at the layout's M, where `met` says that the targets are."""
    active = targets > 0
    if not active.any():
        return 1, 1
    worst, best = (snr[active][:, active] for snr in snr_span)

    def region(snr: Floats, slots: int) -> Region:
        share_in_slots = slots / replace(layout, slots=slots).frame_samples
        gain = share_in_slots / (layout.slots / layout.frame_samples)
        return Region(snr, targets[active] / gain, table, end_s)

    if region(best, MAX_STREAMED_SLOTS).contains_targets is False:
        return None
    lowest = 1
    for slots in range(1, layout.slots if met else MAX_STREAMED_SLOTS + 1):
        if time.monotonic() > end_s:
            break
        if region(best, slots).reach(slots, end_s).feasible is False:
            if lowest == slots:  # every smaller M is ruled out too
                lowest += 1
        elif region(worst, slots).reach(slots, end_s).feasible:
            return lowest, slots
    return lowest, layout.slots if met else None
