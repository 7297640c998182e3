"""The Air seam without radios. It is the only air that reads the true gains."""

import numpy as np

from slotpack.mac.rates import Floats, interference_at_links
from slotpack.radio.decibels import from_db
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.sim_backend.channel import Channel
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.planning.radio_limits import DEVICE_LIMITS, RadioLimits
from slotpack.testbed.scenario.network import Network
from slotpack.testbed.scenario.schema.radios import RfSection


class IdealAir:
    """The paper's SINR formula on the true gains. A slot lasts one probe period, unless `slot_s` is given."""

    def __init__(
        self,
        network: Network,
        channel: Channel,
        rf: RfSection,
        slot_s: float | None = None,
        limits: RadioLimits | None = None,
    ) -> None:
        self.time_s = 0.0
        self._network = network
        self._channel = channel
        self._rf = rf
        self._limits = limits
        self._slot_samples = max(1, round(slot_s * rf.sample_rate_hz)) if slot_s else PERIOD_SAMPLES
        self._pairs = np.ix_(network.tx, network.rx)
        self._noise_mw = network.noise_mw[network.rx]

    def play(self, power: Floats) -> Feedback:
        level_mw = self._channel.gain_at(self.time_s)[self._pairs] * from_db(self._rf.max_power_dbm)
        slots, floor_mw = power.shape[1], self._noise_mw
        if self._limits:
            level_mw, floor_mw = self._limits.apply(level_mw, floor_mw, DEVICE_LIMITS)
        interference_mw = interference_at_links(level_mw, power, floor_mw[:, None])
        if any(self._network.interferers):
            interference_mw += self._foreign_mw(slots)
        self.time_s += slots * self._slot_samples / self._rf.sample_rate_hz
        exact = np.zeros(power.shape)
        own_mw = level_mw.diagonal().copy()
        return Feedback(power.copy(), own_mw, exact[:, 0], interference_mw, exact, exact > 0, self._noise_mw)

    def _foreign_mw(self, slots: int) -> Floats:
        times_s = self.time_s + np.arange(slots * self._slot_samples).reshape(slots, -1) / self._rf.sample_rate_hz
        heard = [self._network.interferers[radio] for radio in self._network.rx]
        sources = {id(source): source for sources in heard for source in sources}
        levels = {key: np.array([source.power_mw(slot) for slot in times_s]) for key, source in sources.items()}
        return np.array([sum((levels[id(source)] for source in sources), np.zeros(slots)) for sources in heard])
