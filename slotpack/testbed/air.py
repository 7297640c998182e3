"""The Air seam: slot powers in, each link's feedback out."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from slotpack.calibration.station import Role, SlotReport, Station
from slotpack.mac.rates import Floats, interference_at_links
from slotpack.radio.interface import RadioError, RadioReset
from slotpack.radio.limits import from_db
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.sim_backend.channel import Channel
from slotpack.testbed.network import Network
from slotpack.testbed.schema.radios import RfSection

Item = TypeVar("Item")
Result = TypeVar("Result")
_FRAME_ATTEMPTS = 3
INVALID_CAUSES = ("overflow", "underflow", "lost beacon", "not in sync")


@dataclass(frozen=True)
class Feedback:
    """One frame. Arrays are (links, slots) unless marked (links,)."""

    power: Floats  # shares of Pmax really sent
    signal_mw: Floats  # (links,) received level at Pmax; zero if unheard
    signal_error_mw: Floats  # (links,)
    interference_mw: Floats
    interference_error_mw: Floats
    clipped: NDArray[np.bool_]
    noise_mw: Floats  # (links,)
    after_gap: bool = False  # a radio was away just before this frame
    invalid: str = ""  # one of INVALID_CAUSES if the frame measured nothing; its levels are then NaN
    stale: frozenset[int] = frozenset()  # links whose powers have changed since this frame was sent


class Air(Protocol):
    def play(self, power: Floats) -> Feedback: ...


class IdealAir:
    """The paper's SINR formula on the true gains. A slot lasts one probe period."""

    def __init__(self, network: Network, channel: Channel, rf: RfSection) -> None:
        self.time_s = 0.0
        self._network = network
        self._channel = channel
        self._rf = rf
        self._pairs = np.ix_(network.tx, network.rx)
        self._noise_mw = network.noise_mw[network.rx]

    def play(self, power: Floats) -> Feedback:
        level_mw = self._channel.gain_at(self.time_s)[self._pairs] * from_db(self._rf.max_power_dbm)
        slots = power.shape[1]
        interference_mw = interference_at_links(level_mw, power, self._noise_mw[:, None])
        if any(self._network.interferers):
            interference_mw += self._foreign_mw(slots)
        self.time_s += slots * PERIOD_SAMPLES / self._rf.sample_rate_hz
        exact = np.zeros(power.shape)
        own_mw = level_mw.diagonal().copy()
        return Feedback(power.copy(), own_mw, exact[:, 0], interference_mw, exact, exact > 0, self._noise_mw)

    def _foreign_mw(self, slots: int) -> Floats:
        times_s = self.time_s + np.arange(slots * PERIOD_SAMPLES).reshape(slots, -1) / self._rf.sample_rate_hz
        heard = [self._network.interferers[radio] for radio in self._network.rx]
        sources = {id(source): source for sources in heard for source in sources}
        levels = {key: np.array([source.power_mw(slot) for slot in times_s]) for key, source in sources.items()}
        return np.array([sum((levels[id(source)] for source in sources), np.zeros(slots)) for sources in heard])


class SteppedAir:
    """The host times each slot: it sets every power, then takes a fresh capture at every receiver.

    Construction ranges the receivers, measures their noise and lets each link sound its own channel alone.
    """

    def __init__(
        self,
        stations: Sequence[Station],
        tx: Sequence[int],
        rx: Sequence[int],
        rf: RfSection,
        pool: Executor | None = None,
    ) -> None:
        self._stations = stations
        self._tx, self._rx = tx, rx
        self._pool = pool
        self._heard = {radio: [link for link, end in enumerate(rx) if end == radio] for radio in rx}
        sends = {radio: link for link, radio in enumerate(tx)}
        self._roles = [
            Role(rf.frequency_hz, rf.sample_rate_hz, rf.max_power_dbm, sends.get(i), tuple(self._heard.get(i, ())))
            for i in range(len(stations))
        ]
        self._set_up()

    def play(self, power: Floats) -> Feedback:
        """If any radio was away, the set-up and then the frame are done again."""
        for attempt in range(_FRAME_ATTEMPTS):
            try:
                if attempt:
                    self._set_up()
                return self._play_once(power, after_gap=attempt > 0)
            except RadioReset as error:
                cause = error
                logging.getLogger(__name__).warning("%s; measuring this frame again", error)
        raise RadioError(f"{cause}, {_FRAME_ATTEMPTS} times in one frame")

    def _set_up(self) -> None:
        stations, links = self._stations, len(self._tx)

        def prepare(radio: int) -> None:
            try:
                stations[radio].prepare(self._roles[radio])
            except RadioReset:  # it has nothing to lose yet
                stations[radio].prepare(self._roles[radio])
            stations[radio].undisturbed()

        self._each(prepare, range(len(stations)))
        receivers = list(self._heard)
        self._send(np.ones(links))
        self._each(lambda radio: stations[radio].choose_gain(), receivers)
        self._send(np.zeros(links))
        noise_mw = self._each(lambda radio: stations[radio].measure_noise_mw(), receivers)
        self._noise_mw = np.array([noise_mw[receivers.index(radio)] for radio in self._rx])
        for link, alone in enumerate(np.eye(links)):
            self._send(alone)
            stations[self._rx[link]].sound(link)
        self._check_undisturbed()

    def _play_once(self, power: Floats, after_gap: bool) -> Feedback:
        sent = np.zeros(power.shape)
        reports = np.zeros((*power.shape, len(SlotReport._fields)))

        def measure(slot: int, radio: int) -> None:
            links = self._heard[radio]
            reports[links, slot] = self._stations[radio].measure_slot(slot == 0, sent[links, slot].tolist())

        for slot in range(power.shape[1]):
            sent[:, slot] = self._send(power[:, slot])
            self._each(partial(measure, slot), list(self._heard))
        self._check_undisturbed()
        interference_mw, error_mw, signal_mw, signal_error_mw, clipped = np.moveaxis(reports, -1, 0)
        own_mw = signal_mw[:, -1], signal_error_mw[:, -1]
        return Feedback(sent, *own_mw, interference_mw, error_mw, clipped > 0, self._noise_mw, after_gap)

    def _send(self, shares: Floats) -> list[float]:
        return self._each(lambda link: self._stations[self._tx[link]].set_share(shares[link]), range(len(shares)))

    def _check_undisturbed(self) -> None:
        calm = self._each(lambda station: station.undisturbed(), self._stations)
        if not all(calm):
            raise RadioReset(f"radio {self._stations[calm.index(False)].name!r}: lost its connection")

    def _each(self, action: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """At once if there is a pool. Simulated radios go in turn, so that a seed fixes the run."""
        if not self._pool:
            return [action(item) for item in items]
        futures = [self._pool.submit(action, item) for item in items]
        wait(futures)  # none may still be running when a failure is handled
        return [future.result() for future in futures]
