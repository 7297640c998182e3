"""Centralised max-weight scheduling: the upper bound for policies that send at full power or not at all."""

import numpy as np

from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.rates import Floats, RateTable, interference_at_links
from slotpack.mac.regions.region import Flags, all_schedules, schedule_rates

MAX_LINKS = 14  # every slot weighs all 2^links schedules
_FRAMES_BETWEEN_SOUNDINGS = 100
_SURPRISE_SIGMAS, _SURPRISE_SHARE = 6.0, 0.2


class MaxWeight(Policy):
    """Selects `Scheduler`, which the frame loop runs in place of the links' own decisions."""

    extra_knowledge = "every queue and gain, in one controller"

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        raise ValueError("max-weight decides for all links at once, so it has no step for one")


def max_weight_frame(rates: Floats, backlog: Floats, slots: int) -> list[int]:
    """For each slot the row of `rates` with the most backlog times rate, given what the slots before it serve.

    Ties go to the first row.
    """
    chosen = []
    for _ in range(slots):
        chosen.append(int((rates @ backlog).argmax()))
        backlog = np.maximum(backlog - rates[chosen[-1]] / slots, 0)
    return chosen


class Scheduler:
    """Pools every link's feedback. It learns a link's gains to all receivers from slots in which that link is alone.

    Levels are in multiples of each receiver's noise power.
    """

    def __init__(self, links: int, slots: int, table: RateTable) -> None:
        self._slots, self._table = slots, table
        self._snr = np.zeros((links, links))
        self._unsounded = np.ones(links, np.bool_)
        self._frames_since_sounding = 0
        self._schedules = all_schedules(links)
        self._rates = np.zeros(self._schedules.shape)
        self._owed = np.zeros(links)

    def decide(self, targets: Floats, backlog: Floats, allowed: Flags) -> Floats:
        """One frame's powers. A link whose backlog is NaN is given a queue that fills at its target rate."""
        self._owed = np.where(targets > 0, self._owed + targets, 0)
        weights = np.where(np.isnan(backlog), self._owed, backlog) * allowed
        alone = [1 << int(link) for link in np.flatnonzero(self._unsounded & (weights > 0))[: self._slots]]
        weights = np.maximum(weights - self._rates[alone].sum(axis=0) / self._slots, 0)
        rest = max_weight_frame(self._rates * (1 - len(alone) / self._slots), weights, self._slots - len(alone))
        return np.asarray(self._schedules[alone + rest].T, np.float64)

    def observe(self, power: Floats, gain: Floats, interference: Floats, error: Floats, rate: Floats) -> None:
        """Take in a measured frame: `gain` and `rate` are (links,), the rest (links, slots)."""
        self._owed = np.maximum(self._owed - rate, 0)
        before = self._snr.copy()
        for slot in np.flatnonzero((power > 0).sum(axis=0) == 1):
            sender = power[:, slot].argmax()
            self._snr[sender] = np.maximum(interference[:, slot] - 1, 0) / power[sender, slot]
            self._unsounded[sender] = False
        np.fill_diagonal(self._snr, gain)
        if not np.array_equal(before, self._snr):
            self._rates = schedule_rates(self._snr, self._schedules, self._table)
        self._frames_since_sounding += 1
        if self._frames_since_sounding >= _FRAMES_BETWEEN_SOUNDINGS:
            expected = interference_at_links(self._snr, power, np.ones((len(power), 1)))
            if np.any(abs(interference - expected) > _SURPRISE_SIGMAS * error + _SURPRISE_SHARE * expected):
                self._unsounded[:], self._frames_since_sounding = True, 0
