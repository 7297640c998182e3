"""What became of a link's packets and slots: one frame's figures, and their sums over a run."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.radio.sync.causes import CAUSES

CLIPPED, INTERFERENCE, DECODING, TOO_WEAK = "clipped", "interference", "decoding", "too weak"
LOSS_CAUSES = (*CAUSES, CLIPPED, INTERFERENCE, DECODING, TOO_WEAK)
LOSS_COLUMNS = {cause: f"lost_{cause.replace(' ', '_')}" for cause in LOSS_CAUSES}
DELIVERY_COLUMNS = (
    "duration_s",
    "delivered_packets",
    "delivered_bytes",
    "packet_delay_s",  # the mean; NaN if nothing was delivered
    "longest_packet_delay_s",
    "dropped_packets",
    "queued_bytes",
    "margin_db",  # by which the link discounts its SINR
    "good_slots",
    *LOSS_COLUMNS.values(),
)
Delivery = dict[str, Floats]  # by column, each (links,)
_MAX_WINDOW_FRAMES = 1000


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
    def __init__(self, links: int, window_frames: int) -> None:
        self._totals = {name: np.zeros(links) for name in (*DELIVERY_COLUMNS, "waited_s")}
        self._longest_s, self._margin_db = np.zeros((2, links))
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=min(window_frames, _MAX_WINDOW_FRAMES))

    def add(self, delivery: Delivery | None) -> None:
        if delivery is None:
            return
        for name in DELIVERY_COLUMNS:
            self._totals[name] += delivery[name]
        self._totals["waited_s"] += np.nan_to_num(delivery["packet_delay_s"]) * delivery["delivered_packets"]
        self._longest_s = np.fmax(self._longest_s, delivery["longest_packet_delay_s"])
        self._margin_db = delivery["margin_db"]
        self._recent.append((delivery["delivered_bytes"], delivery["duration_s"]))

    def result(self, link: int) -> tuple[float, PacketResult] | tuple[None, None]:
        """The delivered bit/s over the last frames, and the whole run's figures."""
        if not self._recent:
            return None, None
        recent_bytes, recent_s = np.sum(self._recent, axis=0)[:, link].tolist()
        total = {name: float(values[link]) for name, values in self._totals.items()}
        packets = int(total["delivered_packets"])
        return 8 * recent_bytes / recent_s, PacketResult(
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
