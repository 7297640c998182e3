"""The Air seam: slot powers in, each link's feedback out."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from slotpack.calibration.receiver import LinkMeter, Receiver
from slotpack.mac.rates import Floats, interference_at_links
from slotpack.radio.interface import Radio, RadioError
from slotpack.radio.limits import from_db
from slotpack.radio.probe import PERIOD_SAMPLES, make_probe, probe_half_width
from slotpack.radio.transmitter import Transmitter
from slotpack.sim_backend.channel import Channel
from slotpack.testbed.network import Network
from slotpack.testbed.schema.radios import RfSection

Item = TypeVar("Item")
Result = TypeVar("Result")
_FRAME_ATTEMPTS = 3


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
        radios: Sequence[Radio],
        tx: Sequence[int],
        rx: Sequence[int],
        rf: RfSection,
        pool: Executor | None = None,
    ) -> None:
        self._radios = radios
        self._pool = pool
        self._each(lambda radio: radio.configure(rf.frequency_hz, rf.sample_rate_hz), radios)
        probes = [make_probe(link, probe_half_width(rf.frequency_hz, rf.sample_rate_hz)) for link in range(len(tx))]
        receivers = {index: Receiver(radios[index], rf.frequency_hz) for index in rx}
        self._receivers = list(receivers.values())
        self._senders = self._each(
            lambda link: Transmitter(radios[tx[link]], probes[link], rf.frequency_hz, rf.max_power_dbm), range(len(tx))
        )
        self._meters = [
            LinkMeter(receivers[index], probe, rf.frequency_hz, rf.sample_rate_hz)
            for index, probe in zip(rx, probes, strict=True)
        ]
        self._send(np.ones(len(tx)))
        self._each(Receiver.choose_gain, self._receivers)
        self._send(np.zeros(len(tx)))
        noise_mw = dict(zip(receivers, self._each(Receiver.measure_noise_mw, self._receivers), strict=True))
        self._noise_mw = np.array([noise_mw[index] for index in rx])
        for alone, meter in zip(np.eye(len(tx)), self._meters, strict=True):
            self._send(alone)
            meter.sound()
        if away := self._disturbed_radios():
            raise RadioError(f"radio {away[0]!r}: lost its connection during set-up; check its cable and run again")

    def play(self, power: Floats) -> Feedback:
        """A frame in which any radio was away is played again."""
        for _ in range(_FRAME_ATTEMPTS):
            gains = [(meter.signal_mw, meter.signal_error_mw) for meter in self._meters]
            feedback = self._play_once(power)
            if not (away := self._disturbed_radios()):
                return feedback
            for meter, gain in zip(self._meters, gains, strict=True):
                meter.signal_mw, meter.signal_error_mw = gain
        raise RadioError(f"radio {away[0]!r}: lost its connection in {_FRAME_ATTEMPTS} frames running")

    def _play_once(self, power: Floats) -> Feedback:
        sent, interference_mw, error_mw = np.zeros((3, *power.shape))
        clipped = np.zeros(power.shape, np.bool_)
        for meter in self._meters:
            meter.start_frame()
        for slot in range(power.shape[1]):
            sent[:, slot] = self._send(power[:, slot])
            captures = dict(zip(self._receivers, self._each(Receiver.capture, self._receivers), strict=True))
            for link, meter in enumerate(self._meters):
                reading = meter.measure_slot(captures[meter.receiver], sent[link, slot])
                interference_mw[link, slot], error_mw[link, slot] = reading.interference, reading.interference_error
                clipped[link, slot] = reading.clipped
        signal_mw, signal_error_mw = np.array([(meter.signal_mw, meter.signal_error_mw) for meter in self._meters]).T
        return Feedback(sent, signal_mw, signal_error_mw, interference_mw, error_mw, clipped, self._noise_mw)

    def _send(self, shares: Floats) -> list[float]:
        return self._each(lambda link: self._senders[link].set_share(shares[link]), range(len(shares)))

    def _disturbed_radios(self) -> list[str]:
        calm = self._each(lambda radio: radio.undisturbed(), self._radios)
        return [radio.name for radio, undisturbed in zip(self._radios, calm, strict=True) if not undisturbed]

    def _each(self, action: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """At once if there is a pool. Simulated radios go in turn, so that a seed fixes the run."""
        return list(self._pool.map(action, items) if self._pool else map(action, items))
