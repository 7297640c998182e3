"""Sums up the queues of a run, and judges whether each kept up."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from slotpack.testbed.runs.loop import Frame, trusted_links

# A backlog that moves by less than this share of the arrivals is level.
_LEVEL_SHARE = 0.02
QueueState = Literal["stable", "draining", "behind", "growing"]


@dataclass(frozen=True)
class QueueResult:
    """Over the whole run. Rates are in bit/s/Hz; a backlog of 1 is what 1 bit/s/Hz carries in one frame."""

    state: QueueState  # over the last quarter of the run
    arrival_rate: float
    served_rate: float
    dummy_rate: float  # carried while there was nothing to send
    backlog: float  # at the end
    mean_backlog: float
    max_backlog: float
    mean_delay_s: float | None  # of what was served; None if nothing was
    max_delay_s: float  # the highest of any frame

    @property
    def kept_up(self) -> bool:
        return self.state in ("stable", "draining")


class QueueTally:
    """Takes the frames of a run that lasts `frames`, in constant memory."""

    def __init__(self, links: int, frames: int) -> None:
        self._frames, self._seen = frames, 0
        self._totals = np.zeros((5, links))
        self._early_totals = self._totals.copy()  # when the last quarter began
        self._backlog, self._max_backlog, self._max_delay_s = np.zeros((3, links))
        self._emptied = np.zeros(links, np.bool_)  # in the last tenth
        self._overflowed = np.zeros(links, np.bool_)  # in the last quarter; only a queue of real packets can

    def add(self, frame: Frame) -> None:
        if self._seen == 3 * self._frames // 4:
            self._early_totals = self._totals.copy()
        if self._seen >= 9 * self._frames // 10:
            self._emptied |= frame.backlog == 0
        if frame.feedback.delivery and self._seen >= 3 * self._frames // 4:
            self._overflowed |= frame.feedback.delivery["dropped_packets"] > 0
        self._seen += 1
        self._backlog = frame.backlog
        spare = np.fmax(frame.rate - frame.served, 0) * trusted_links(frame.feedback)
        self._totals += (frame.arrived, frame.served, spare, frame.backlog, frame.served * frame.delay_s)
        self._max_backlog = np.maximum(self._max_backlog, frame.backlog)
        self._max_delay_s = np.maximum(self._max_delay_s, frame.delay_s)

    def result(self, link: int) -> QueueResult:
        arrived, served, dummy, backlog, waited_s = (self._totals[:, link] / self._seen).tolist()
        return QueueResult(
            self._state(link),
            arrived,
            served,
            dummy,
            float(self._backlog[link]),
            backlog,
            float(self._max_backlog[link]),
            waited_s / served if served else None,
            float(self._max_delay_s[link]),
        )

    def _state(self, link: int) -> QueueState:
        if self._overflowed[link]:
            return "growing"
        if self._emptied[link]:
            return "stable"
        arrived, served = (self._totals - self._early_totals)[:2, link]
        if not served or arrived - served > _LEVEL_SHARE * arrived:
            return "growing"
        if served - arrived <= _LEVEL_SHARE * arrived:
            return "stable"
        return "draining" if self._backlog[link] <= 4 * (served - arrived) else "behind"  # after as long a run again
