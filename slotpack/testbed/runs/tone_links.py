"""The links of a policy with price tones, in the frame loop."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.mac.tones import TonePolicy, ToneView, virtual_arrival, virtual_backlog
from slotpack.testbed.air.interface import Feedback, Tones
from slotpack.testbed.runs.chosen import checked_power
from slotpack.testbed.scenario.loading import Scenario


class ToneLinks:
    """Every link decides in every frame, so ticks change nothing. The first frame is silent, and measures the gains."""

    def __init__(
        self,
        scenario: Scenario,
        policy_class: type[TonePolicy],
        streams: Sequence[np.random.Generator],
        tones: Tones,
    ) -> None:
        links, slots = len(streams), scenario.settings.mac.slots
        self._tuning, self._table = scenario.tuning, scenario.rate_table
        self._streams, self._tones = streams, tones
        self._policies = [policy_class() for _ in range(links)]
        self._memory = [policy_class.initial_memory(link, links, slots) for link in range(links)]
        self._power, self._price = np.zeros((2, links, slots))
        self._gain, self._interference = np.zeros(links), np.ones((links, slots))
        self._owed, self._backlog, self._arrived = np.zeros((3, links))
        self._stopped = np.zeros(links, np.bool_)
        self._age_frames = 0

    def silence(self, stopped: NDArray[np.bool_]) -> list[int]:
        self._stopped = stopped
        self._power[stopped] = 0
        return []

    def exchange_tones(self, targets: Floats, arrived: Floats, backlog: Floats, sending: NDArray[np.bool_]) -> None:
        """`arrived` and `backlog` are NaN for a link without traffic. Neither end of a stopped link sends."""
        self._owed = np.array([virtual_backlog(*pair) for pair in zip(self._owed, targets, strict=True)])
        virtual = np.isnan(backlog)
        self._backlog = np.where(virtual, self._owed, backlog)
        self._arrived = np.where(virtual, [virtual_arrival(target) for target in targets], arrived)
        tone = np.zeros(self._power.shape)
        for link in np.flatnonzero(~self._stopped).tolist():
            policy = self._policies[link]
            chosen = policy.tone(self._view(link), self._tuning, self._memory[link])
            tone[link] = checked_power(chosen, self._power.shape[1], type(policy), "tone")
        heard = self._tones.exchange(tone * sending[:, None])
        self._price = np.where(np.isnan(heard), self._price, heard)

    def next_powers(self, targets: Floats, backlog: Floats, sending: NDArray[np.bool_]) -> Floats:
        for link in np.flatnonzero(~self._stopped).tolist():
            policy, view = self._policies[link], self._view(link)
            chosen = policy.step(view, self._tuning, self._memory[link], self._streams[link])
            self._power[link] = checked_power(chosen, self._power.shape[1], type(policy))
        return self._power * sending[:, None]

    def observe(self, feedback: Feedback, carried: Floats) -> None:
        """A link keeps its last levels through a void frame, and a slot its own through a foreign burst."""
        valid, noise_mw = feedback.valid, feedback.noise_mw
        self._owed -= np.fmax(carried, 0)
        self._gain[valid] = (feedback.usable_signal_mw / noise_mw)[valid]
        measured = valid[:, None] & ~feedback.flags("foreign")
        self._interference[measured] = (feedback.interference_mw / noise_mw[:, None])[measured]
        self._age_frames = feedback.age_frames

    def tick(self, link: int, target: float, feedback: Feedback) -> bool:
        return False

    def _view(self, link: int) -> ToneView:
        return ToneView(
            self._power[link].copy(),
            float(self._gain[link]),
            self._interference[link].copy(),
            self._table,
            float(self._backlog[link]),
            float(self._arrived[link]),
            self._price[link].copy(),
            self._age_frames,
        )
