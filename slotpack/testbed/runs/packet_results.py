"""Sums up the packets of a run, and judges whether a settled link delivered its target."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import DELIVERY_COLUMNS, LOSS_COLUMNS
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.scenario.schema import ScenarioFile

_DELIVERED_SHARE = 0.95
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
    def __init__(self, settings: ScenarioFile, window_frames: int) -> None:
        links, self._settings = len(settings.link), settings
        self._settled_frames, self._target = np.zeros((2, links))
        self._totals = {name: np.zeros(links) for name in (*DELIVERY_COLUMNS, "waited_s")}
        self._longest_s, self._margin_db = np.zeros((2, links))
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=min(window_frames, _MAX_WINDOW_FRAMES))

    def add(self, frame: Frame) -> None:
        if (delivery := frame.feedback.delivery) is None:
            return
        on_target = (frame.met | ~frame.feedback.valid) & (frame.target == self._target)
        self._settled_frames, self._target = np.where(on_target, self._settled_frames + 1, 0), frame.target
        for name in DELIVERY_COLUMNS:
            self._totals[name] += delivery[name]
        self._totals["waited_s"] += np.nan_to_num(delivery["packet_delay_s"]) * delivery["delivered_packets"]
        self._longest_s = np.fmax(self._longest_s, delivery["longest_packet_delay_s"])
        self._margin_db = delivery["margin_db"]
        self._recent.append((delivery["delivered_bytes"], delivery["duration_s"]))

    def shortfall(self, link: int) -> str | None:
        """Only a link with packets always waiting, and its rate on target throughout the window, can be judged."""
        own, packets = self._settings.link[link], self._settings.packets
        if own.traffic or own.udp_in_port or not packets or self._settled_frames[link] + 1 < (self._recent.maxlen or 1):
            return None
        recent_bytes, recent_s = self._recent_sums(link)
        target_bps = self._target[link] * self._settings.rf.sample_rate_hz
        if not recent_s or 8 * (recent_bytes + packets.packet_bytes) >= _DELIVERED_SHARE * target_bps * recent_s:
            return None
        return (
            f"Its SINR allows the target, but it delivered {8e-3 * recent_bytes / recent_s:.1f} of "
            f"{1e-3 * target_bps:.1f} kbit/s. See its lost slots; with none, raise packets.queue_bytes."
        )

    def _recent_sums(self, link: int) -> tuple[float, float]:
        return sum(float(sent[link]) for sent, _ in self._recent), sum(float(took[link]) for _, took in self._recent)

    def result(self, link: int) -> tuple[float, PacketResult] | tuple[None, None]:
        """The delivered bit/s over the last frames, and the whole run's figures."""
        if not self._recent:
            return None, None
        recent_bytes, recent_s = self._recent_sums(link)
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
