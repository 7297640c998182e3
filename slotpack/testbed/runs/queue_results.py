"""Sums up the queues of a run, and judges whether each kept up."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from slotpack.mac.rates import Floats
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
        self._frames, self._seen, self._last_quarter = frames, 0, 3 * frames // 4
        self._totals = np.zeros((5, links))
        self._early_totals = self._totals.copy()  # when the last quarter began
        self._backlog, self._max_backlog, self._max_delay_s = np.zeros((3, links))
        self._emptied = np.zeros(links, np.bool_)  # in the last tenth
        self._overflowed = np.zeros(links, np.bool_)  # in the last quarter; only a queue of real packets can

    def add(self, frame: Frame) -> None:
        if frame.feedback.delivery and self._seen >= self._last_quarter:
            self._overflowed |= frame.feedback.delivery["dropped_packets"] > 0
        carried = np.where(trusted_links(frame.feedback), frame.rate, np.nan)
        self.add_frames(*np.array([frame.arrived, frame.served, frame.backlog, frame.delay_s, carried])[:, None])

    def add_frames(self, arrived: Floats, served: Floats, backlog: Floats, delay_s: Floats, carried: Floats) -> None:
        """Each is (frames, links). The sums come out the same however a run is divided."""
        rows = np.stack([arrived, served, np.fmax(carried - served, 0), backlog, served * delay_s], axis=1)
        if 0 <= (early := self._last_quarter - self._seen) < len(rows):
            self._early_totals = np.concatenate([self._totals[None], rows[:early]]).sum(axis=0)
        rows[0] += self._totals
        self._totals = rows.sum(axis=0)
        self._emptied |= (backlog[max(9 * self._frames // 10 - self._seen, 0) :] == 0).any(axis=0)
        self._seen += len(rows)
        self._backlog = backlog[-1]
        self._max_backlog = np.maximum(self._max_backlog, backlog.max(axis=0))
        self._max_delay_s = np.maximum(self._max_delay_s, delay_s.max(axis=0))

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
