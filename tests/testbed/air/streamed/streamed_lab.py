"""Simulated radios in streamed timing, watched against the truth. The benchmarks use them too."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import slotpack
from slotpack.station.streamed.station import LocalStreamedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed.air import StreamedAir
from slotpack.testbed.base.fan_out import for_each
from slotpack.testbed.bench.backends import Bench
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import choose_policy
from slotpack.testbed.scenario.radio_models import band_of


class WatchedStation(LocalStreamedStation):
    """Notes the true time of every slot edge that the station sends or reads."""

    def __init__(self, radio, slot_samples, edges_s):
        super().__init__(radio)
        self.device, self.slot_samples, self.edges_s = radio.device, slot_samples, edges_s
        self.placed, self.standings = defaultdict(list), []

    def start_stream(self, reference):
        super().start_stream(reference)
        tx, rx = self.follower.sender.tape, self.follower.rx
        place, part = tx.place, self.follower.part

        def watched_place(start, samples):
            placed = place(start, samples)
            if placed and samples.size == self.slot_samples - 2:
                self.placed[self.frame + self.follower._layout.lead_frames].append(start - 1)
            return placed

        def watched_part(frame, offset, count):
            if count == self.slot_samples:
                start = round(self.follower.clock.position(frame, offset))
                assert np.array_equal(rx.window(start, count), part(frame, offset, count))
                self.edges_s[frame][self.name, "rx"].append(self.device.rx_sample_time_s(start))
            return part(frame, offset, count)

        tx.place, self.follower.part = watched_place, watched_part

    def exchange(self, orders):
        self.frame = orders.frame
        report = super().exchange(orders)
        self.standings.append(report.standing)
        if placed := self.placed.pop(self.frame, None):
            self.edges_s[self.frame][self.name, "tx"] = [*map(self.device.tx_sample_time_s, placed)]
        return report


class StreamedLab:
    def __init__(self, scenario, seed):
        rng = np.random.default_rng(seed)
        self.scenario, self.layout, self.channel = (
            scenario,
            frame_layout(scenario.settings),
            make_channel(scenario, rng),
        )
        self.medium, radios = simulate_radios(scenario, self.channel, rng)
        self.edges_s = defaultdict(lambda: defaultdict(list))
        self.stations = {radio.name: WatchedStation(radio, self.layout.slot_samples, self.edges_s) for radio in radios}
        self.air = StreamedAir(
            scenario, [*self.stations.values()], for_each(None), lambda: self.medium.time_s, Corrections()
        )

    @property
    def lock_frames(self):
        by_frame = zip(*(station.standings for station in self.stations.values()), strict=True)
        return next(frame for frame, ends in enumerate(by_frame) if not any(s.hearing or s.sending for s in ends))

    @property
    def returned_frame(self):
        return self.air._pipeline.frame - 1 - len(self.air._pipeline.ended)

    def play_policy(self, seed):
        """The frames of a run under the scenario's policy."""
        queues = self.air.accounts.ledgers if self.air.accounts else ()
        bench = Bench(self.air, self.air.time_s, self.channel.start_frame, (), queues)
        return play_frames(self.scenario, bench, choose_policy(self.scenario, None)[1], np.random.default_rng(seed))

    def spread_s(self, links=None):
        """Over the ends of `links`, or of all, in the frame last returned. Each must have sent in every slot."""
        settings, edges_s = self.scenario.settings, self.edges_s[self.returned_frame]
        chosen = [settings.link[link] for link in (range(len(settings.link)) if links is None else links)]
        table_s = np.array([edges_s[end] for link in chosen for end in ((link.tx, "tx"), (link.rx, "rx"))])
        assert table_s.shape[1] == self.layout.slots
        return np.ptp(table_s, axis=0).max()

    def forget(self):
        for frame in [frame for frame in self.edges_s if frame < self.air._pipeline.frame - 20]:
            del self.edges_s[frame]
        for station in self.stations.values():
            station.standings.clear()

    def _echo_gain(self):
        """Echoes add up to 1 around a sender's own carrier, but it sends on the reference's."""
        if not self.scenario.settings.channel.multipath:
            return 1
        band, devices = band_of(self.scenario.settings), self.medium.devices
        shifts_hz = np.array([devices[0].true_tx_frequency_hz - device.true_tx_frequency_hz for device in devices])
        sent_hz = shifts_hz[:, None] + np.linspace(-1, 1, 101) * band.half_width * band.sample_rate_hz
        paths = np.exp(-2j * np.pi * sent_hz[..., None] * self.medium._couplings.delays_s)
        echoes = np.nan_to_num(self.medium._couplings._echoes)
        return np.mean(np.abs(np.einsum("trp,tfp->trf", echoes, paths)) ** 2, axis=2)

    def true_interference_mw(self, power):
        network, rf = self.scenario.network, self.scenario.settings.rf
        gain = self.channel.gain_at(self.medium.time_s) * self._echo_gain()
        level_mw = gain[np.ix_(network.tx, network.rx)] * 10 ** (rf.max_power_dbm / 10)
        np.fill_diagonal(level_mw, 0)
        return level_mw.T @ power + network.noise_mw[network.rx, None]


def two_streamed_links(slots=4, a="target=0.5", b="target=0.5", signal_db=20, rival_db=5, rf="", top="", channel=""):
    """At 1 MS/s, their radios at the two ends of the rated error and drifting apart at a warm-up's pace."""
    ends = {"t1": 1, "r1": -1, "t2": -1, "r2": 1}
    faults = "\n".join(
        f"radio.{name}.faults = {{oscillator_ppm = {25 * end}, oscillator_drift_ppm_per_s = {0.05 * end}}}"
        for name, end in ends.items()
    )
    own, rival = signal_db - 70, rival_db - 70
    return f"""
        link = [{{name="a", tx="t1", rx="r1", {a}}}, {{name="b", tx="t2", rx="r2", {b}}}]
        mac.slots = {slots}
        rf.sample_rate_hz = 1e6
        {rf}
        run.timing = "streamed"
        {faults}
        {top}
        [channel]
        gain_db = {{t1 = {{r1 = {own}, r2 = {rival}, t2 = -65}}, t2 = {{r1 = {rival}, r2 = {own}}}}}
        {channel}
        """


def load(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        return slotpack.load_scenario(path)


def placed_links(places, link="target=0.5", slots=4, rate_hz=1e6, power_dbm=-20, top="", channel=""):
    """At 2.45 GHz. `places` holds the two ends of each link, in metres."""
    links = ", ".join(f'{{name="l{n}", tx="t{n}", rx="r{n}", {link}}}' for n in range(1, len(places) + 1))
    positions = ", ".join(f"t{n} = {list(tx)}, r{n} = {list(rx)}" for n, (tx, rx) in enumerate(places, start=1))
    return f"""
        link = [{links}]
        mac = {{slots = {slots}, policy = "lean-pp"}}
        rf = {{frequency_hz = 2.45e9, sample_rate_hz = {rate_hz}, max_power_dbm = {power_dbm}}}
        run.timing = "streamed"
        {top}
        [channel]
        noise_dbm = -95
        positions = {{{positions}}}
        {channel}
        """
