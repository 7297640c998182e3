"""Sums up the packets of a run."""

from dataclasses import dataclass

import numpy as np

from slotpack.testbed.air.delivery import DELIVERY_COLUMNS, LOSS_COLUMNS
from slotpack.testbed.runs.loop import Frame


@dataclass(frozen=True)
class PacketResult:
    """Over the whole run."""

    delivered_packets: int
    delivered_bytes: int
    mean_delivered_bps: float
    dropped_packets: int  # at a full queue, or when a radio restarted
    mean_delay_s: float | None  # None if nothing was delivered
    max_delay_s: float | None
    margin_db: float  # at the end
    good_slots: int
    lost_slots: dict[str, int]  # by cause


class DeliveryTally:
    def __init__(self, links: int) -> None:
        self._totals = {name: np.zeros(links) for name in (*DELIVERY_COLUMNS, "waited_s")}
        self._longest_s, self._margin_db = np.zeros((2, links))

    def add(self, frame: Frame) -> None:
        if (delivery := frame.feedback.delivery) is None:
            return
        for name in DELIVERY_COLUMNS:
            self._totals[name] += delivery[name]
        self._totals["waited_s"] += np.nan_to_num(delivery["packet_delay_s"]) * delivery["delivered_packets"]
        self._longest_s = np.fmax(self._longest_s, delivery["longest_packet_delay_s"])
        self._margin_db = delivery["margin_db"]

    def result(self, link: int) -> PacketResult | None:
        """None if no packets were carried."""
        total = {name: float(values[link]) for name, values in self._totals.items()}
        if not total["duration_s"]:
            return None
        packets = int(total["delivered_packets"])
        return PacketResult(
            packets,
            int(total["delivered_bytes"]),
            8 * total["delivered_bytes"] / total["duration_s"],
            int(total["dropped_packets"]),
            total["waited_s"] / packets if packets else None,
            float(self._longest_s[link]) if packets else None,
            float(self._margin_db[link]),
            int(total["good_slots"]),
            {cause: int(total[column]) for cause, column in LOSS_COLUMNS.items()},
        )
