"""Centralised max-weight scheduling: the upper bound for policies that send at full power or not at all."""

import numpy as np

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.rates import Floats, RateTable, interference_at_links
from slotpack.mac.regions.region import Flags, all_schedules, schedule_rates

_FRAMES_BETWEEN_SOUNDINGS = 100
_SURPRISE_SIGMAS, _SURPRISE_SHARE = 6.0, 0.2


def max_weight_frame(rates: Floats, backlog: Floats, slots: int) -> list[int]:
    """For each slot the row of `rates` with the most backlog times rate, given what the slots before it serve.

    Ties go to the first row.
    """
    chosen = []
    for _ in range(slots):
        chosen.append(int((rates @ backlog).argmax()))
        backlog = np.maximum(backlog - rates[chosen[-1]] / slots, 0)
    return chosen


class MaxWeight(CentralScheduler):
    """Pools every link's feedback. It learns a link's gains to all receivers from slots in which that link is alone."""

    extra_knowledge = "every queue and gain, in one controller"
    max_links = 14  # every slot weighs all 2^links schedules

    def __init__(self, links: int, slots: int, rate_table: RateTable) -> None:
        super().__init__(links, slots, rate_table)
        self._snr = np.zeros((links, links))
        self._unsounded = np.ones(links, np.bool_)
        self._frames_since_sounding = 0
        self._schedules = all_schedules(links)
        self._rates = np.zeros(self._schedules.shape)
        self._owed = np.zeros(links)

    def decide(self, targets: Floats, backlog: Floats, allowed: Flags) -> Floats:
        """A link whose backlog is NaN is given a queue that fills at its target rate."""
        self._owed = np.where(targets > 0, self._owed + targets, 0)
        weights = np.where(np.isnan(backlog), self._owed, backlog) * allowed
        # Row 2^k of the schedules has link k alone.
        alone = [1 << int(link) for link in np.flatnonzero(self._unsounded & (weights > 0))[: self.slots]]
        weights = np.maximum(weights - self._rates[alone].sum(axis=0) / self.slots, 0)
        rest = max_weight_frame(self._rates * (1 - len(alone) / self.slots), weights, self.slots - len(alone))
        return np.asarray(self._schedules[alone + rest].T, np.float64)

    def observe(self, network: NetworkView) -> None:
        power, gain, interference, error, rate = network
        self._owed = np.maximum(self._owed - rate, 0)
        before, measured = self._snr.copy(), ~np.isnan(gain)
        for slot in np.flatnonzero((power > 0).sum(axis=0) == 1):
            sender = power[:, slot].argmax()
            self._snr[sender] = np.maximum(interference[:, slot] - 1, 0) / power[sender, slot]
            self._unsounded[sender] &= not measured.all()
        np.fill_diagonal(self._snr, gain)
        self._snr[:, ~measured] = before[:, ~measured]
        if not np.array_equal(before, self._snr):
            self._rates = schedule_rates(self._snr, self._schedules, self.rate_table)
        self._frames_since_sounding += 1
        if self._frames_since_sounding >= _FRAMES_BETWEEN_SOUNDINGS:
            expected = interference_at_links(self._snr, power, np.ones((len(power), 1)))
            if np.any(abs(interference - expected) > _SURPRISE_SIGMAS * error + _SURPRISE_SHARE * expected):
                self._unsounded[:], self._frames_since_sounding = True, 0
