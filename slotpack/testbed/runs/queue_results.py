"""Sums up the queues of a run, and judges whether each kept up."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numba import njit

from slotpack.mac.rates import Floats
from slotpack.testbed.runs.loop import Frame, trusted_links

# A backlog that moves by less than this share of the arrivals is level.
_LEVEL_SHARE = 0.02
_FRAMES_WORTH_COMPILING = 32  # at one time
# A link's figures: five totals, two of them as the last quarter began, and whether it emptied in the last tenth.
_FIGURES = 11
_ARRIVED, _SERVED, _SPARE, _BACKLOG, _WAITED_S, _EARLY_ARRIVED, _EARLY_SERVED, _EMPTIED = range(8)
_LAST_BACKLOG, _MAX_BACKLOG, _MAX_DELAY_S = range(8, _FIGURES)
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


def _count(
    figures: Floats,
    seen: int,
    frames: int,
    arrived: Floats,
    served: Floats,
    backlog: Floats,
    delay_s: Floats,
    carried: Floats,
    sums: Floats,
) -> None:
    for row in range(len(arrived)):
        last_quarter_begins, in_last_tenth = seen + row == 3 * frames // 4, seen + row >= 9 * frames // 10
        for link in range(len(figures)):
            own, amount, left, delay = figures[link], served[row, link], backlog[row, link], delay_s[row, link]
            if math.isnan(left):  # no traffic
                continue
            if last_quarter_begins:
                own[_EARLY_ARRIVED], own[_EARLY_SERVED] = own[_ARRIVED], own[_SERVED]
            if in_last_tenth and left == 0:
                own[_EMPTIED] = 1
            spare = carried[row, link] - amount
            own[_ARRIVED] += arrived[row, link]
            own[_SERVED] += amount
            own[_SPARE] += spare if spare > 0 else 0.0
            own[_BACKLOG] += left
            own[_WAITED_S] += amount * delay
            own[_LAST_BACKLOG], own[_MAX_BACKLOG] = left, max(own[_MAX_BACKLOG], left)
            own[_MAX_DELAY_S] = max(own[_MAX_DELAY_S], delay)
            sums[0, row] += left
            sums[1, row] += amount
            sums[2, row] += amount * delay


_count_compiled = njit(cache=True, nogil=True)(_count)


class QueueTally:
    """Takes the frames of a run that lasts `frames`, in constant memory."""

    def __init__(self, links: int, frames: int) -> None:
        self._frames, self._seen = frames, 0
        self._figures = np.zeros((links, _FIGURES))
        self._overflowed = np.zeros(links, np.bool_)  # in the last quarter; only a queue of real packets can

    def add(self, frame: Frame) -> None:
        if frame.feedback.delivery and self._seen >= 3 * self._frames // 4:
            self._overflowed |= frame.feedback.delivery["dropped_packets"] > 0
        carried = np.where(trusted_links(frame.feedback), frame.rate, np.nan)
        self.add_frames(*np.array([frame.arrived, frame.served, frame.backlog, frame.delay_s, carried])[:, None])

    def add_frames(self, arrived: Floats, served: Floats, backlog: Floats, delay_s: Floats, carried: Floats) -> Floats:
        """Each is (frames, links). Returns rows of each frame's backlog, service, and service times delay."""
        sums, count = np.zeros((3, len(arrived))), _count if len(arrived) < _FRAMES_WORTH_COMPILING else _count_compiled
        count(self._figures, self._seen, self._frames, arrived, served, backlog, delay_s, carried, sums)
        self._seen += len(arrived)
        return sums

    def result(self, link: int) -> QueueResult:
        own = self._figures[link].tolist()
        arrived, served, dummy, backlog, waited_s = (total / self._seen for total in own[: _WAITED_S + 1])
        return QueueResult(
            self._state(link),
            arrived,
            served,
            dummy,
            own[_LAST_BACKLOG],
            backlog,
            own[_MAX_BACKLOG],
            waited_s / served if served else None,
            own[_MAX_DELAY_S],
        )

    def _state(self, link: int) -> QueueState:
        if self._overflowed[link]:
            return "growing"
        own = self._figures[link]
        if own[_EMPTIED]:
            return "stable"
        arrived, served = own[_ARRIVED] - own[_EARLY_ARRIVED], own[_SERVED] - own[_EARLY_SERVED]
        if not served or arrived - served > _LEVEL_SHARE * arrived:
            return "growing"
        if served - arrived <= _LEVEL_SHARE * arrived:
            return "stable"
        return "draining" if own[_LAST_BACKLOG] <= 4 * (served - arrived) else "behind"  # after as long a run again
