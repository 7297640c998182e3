"""The Air seam without radios. It is the only air that reads the true gains."""

import numpy as np

from slotpack.mac.ideal import Stretch, hear
from slotpack.mac.rates import Floats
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
        self.time_s, self._frame = 0.0, 0
        self.channel = channel
        self._network = network
        self._rf = rf
        self._limits = limits
        self._slot_samples = max(1, round(slot_s * rf.sample_rate_hz)) if slot_s else PERIOD_SAMPLES
        self._senders, self._receivers = np.meshgrid(network.tx, network.rx)  # [receiver, transmitter]
        self._fades = channel.path_fades(self._senders, self._receivers) if channel.fades else None
        self._still: dict[bool, Stretch] = {}  # of a channel that never moves, with and without tones
        self._noise_mw = network.noise_mw[network.rx]
        self._own_leak_mw = network.link_leaks.T * from_db(rf.max_power_dbm) if network.radio_aware else None

    def play(self, power: Floats) -> Feedback:
        stretch, interference_mw, exact = self.pass_frames(1, power.shape[1]), *np.zeros((2, *power.shape))
        hear(stretch, 0, power, interference_mw)
        levels = stretch.own_mw[0].copy(), exact[:, 0], interference_mw, exact
        return Feedback(power.copy(), *levels, exact > 0, self._noise_mw, cross_mw=stretch.cross_mw[0])

    def pass_frames(self, frames: int, slots: int, tones: bool = False) -> Stretch:
        """The channel in the next frames, after which time has moved on."""
        steps_s = np.full(frames + 1, self._frame_s(slots))
        steps_s[0] = self.time_s
        edges_s = steps_s.cumsum()
        times_s, self.time_s = edges_s[:-1], float(edges_s[-1])
        stretch = self._still.get(tones) or self._stretch(times_s, slots, tones)
        if not (self.channel.fades or self._network.changes or any(self._network.interferers)):
            self._still[tones] = stretch
        self._frame += frames
        return stretch._replace(times_s=times_s)

    def _stretch(self, times_s: Floats, slots: int, tones: bool) -> Stretch:
        cross_mw, tone_snr = self._levels(times_s, slots, tones)
        foreign_mw = self._foreign_mw(times_s, slots)
        if self._limits:
            level_mw, floors_mw = self._limits.apply(cross_mw.mT, self._noise_mw, DEVICE_LIMITS)
            cross_mw[:] = level_mw.mT
            foreign_mw = foreign_mw + (floors_mw - self._noise_mw)[:, :, None]
        own_mw, links = cross_mw.diagonal(axis1=1, axis2=2).copy(), np.arange(self._noise_mw.size)
        cross_mw[:, links, links] = 0
        return Stretch(times_s, self._noise_mw, own_mw, cross_mw, foreign_mw, tone_snr)

    def tone_snr(self, slots: int) -> Floats:
        """As in a `Stretch`, for the frame about to be played."""
        return np.asarray(self._levels(np.array([self.time_s]), slots, tones=True)[1][0])

    def _frame_s(self, slots: int) -> float:
        return slots * self._slot_samples / self._rf.sample_rate_hz

    def _levels(self, times_s: Floats, slots: int, tones: bool) -> tuple[Floats, Floats]:
        """A tone takes the reverse gain, or the forward one where none is given, and fades as the forward path does."""
        spells, forward, reverse = [], [], []
        for frames, unfaded in self.channel.unfaded_gains_in(times_s):
            spells.append(frames)
            forward.append(unfaded[self._senders, self._receivers])
            if tones:
                back = unfaded[self._receivers, self._senders]
                reverse.append(np.where(back > 0, back, forward[-1]))
                np.fill_diagonal(reverse[-1], 0)  # a link does not hear its own receiver
        repeats = spells if len(spells) > 1 else 1  # gains that do not change have one entry
        forward_gain = np.array(forward).repeat(repeats, axis=0)
        if self._fades:
            fades = self._fades.in_frames(self._frame, times_s.size, self._frame_s(slots))
        else:
            fades = np.ones(forward_gain.shape)
        max_power_mw = from_db(self._rf.max_power_dbm)
        tone_snr = np.zeros((1, 0, 0))
        if tones:
            reverse_gain = np.array(reverse).repeat(repeats, axis=0)
            tone_snr = self._with_own_leaks(reverse_gain * max_power_mw * fades) / self._noise_mw[:, None]
        level_mw = np.multiply(forward_gain * max_power_mw, fades, out=fades)
        return self._with_own_leaks(level_mw), np.ascontiguousarray(tone_snr.mT)

    def _with_own_leaks(self, level_mw: Floats) -> Floats:
        return level_mw if self._own_leak_mw is None else np.where(level_mw > 0, level_mw, self._own_leak_mw)

    def _foreign_mw(self, times_s: Floats, slots: int) -> Floats:
        heard = [self._network.interferers[radio] for radio in self._network.rx]
        sources = {id(source): source for sources in heard for source in sources}
        foreign_mw = np.zeros((times_s.size if sources else 1, len(heard), slots))
        if sources:
            starts_s = (times_s[:, None] + np.arange(slots) * self._slot_samples / self._rf.sample_rate_hz).ravel()
            for key, source in sources.items():
                levels_mw = source.mean_powers_mw(starts_s, self._slot_samples / self._rf.sample_rate_hz)
                hearing = [link for link, at_link in enumerate(heard) if key in map(id, at_link)]
                foreign_mw[:, hearing] += levels_mw.reshape(-1, 1, slots)
        return foreign_mw
