"""Stepped measurement in an office, against the simulator's truth. benchmarks/office uses these too."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import slotpack
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.station.stepped import LocalSteppedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.stepped import SteppedAir
from slotpack.testbed.base.fan_out import for_each
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.scenario.radio_models import band_of

# Link a sends alone, then beside link b, then listens to b, and then to nobody.
POWER = np.array([[1.0, 1, 0, 0], [0, 1, 1, 0]])
NOISE_MW, MAX_POWER_MW, RATE_HZ = 1e-9, 0.01, 2e6


def load(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        return slotpack.load_scenario(path)


class WatchedStation(LocalSteppedStation):
    """Notes when each capture that a slot was read from ended."""

    def __init__(self, radio, medium):
        super().__init__(radio)
        self.medium, self.ends_s = medium, []

    def prepare(self, role):
        super().prepare(role)
        receiver, taken = self._receiver, []
        capture, capture_slot = receiver.capture, receiver.capture_slot

        def timed_capture(*periods):
            taken.append((capture(*periods), self.medium.time_s))
            return taken[-1][0]

        def timed_slot():
            taken.clear()
            samples = capture_slot()
            self.ends_s.append(next(end_s for candidate, end_s in taken if candidate is samples))
            return samples

        receiver.capture, receiver.capture_slot = timed_capture, timed_slot


def watch(seed, frames, signal_db, rival_db, channel_text=""):
    """Link a's readings and the truth, as (frames, slots). Levels are in dB over the noise at its receiver."""
    scenario = load(f"""
        link = [{{name="a", tx="t1", rx="r1", target=1}}, {{name="b", tx="t2", rx="r2", target=1}}]
        mac.slots = 4
        rf.frequency_hz = 2.45e9
        [channel]
        gain_unit = "db"
        gain_db = {{t1 = {{r1 = {signal_db - 70}}}, t2 = {{r1 = {rival_db - 70}, r2 = -50}}}}
        {channel_text}
    """)
    rng, network = np.random.default_rng(seed), scenario.network
    channel = make_channel(scenario, rng)
    medium, radios = simulate_radios(scenario, channel, rng)
    stations = [WatchedStation(radio, medium) for radio in radios]
    band = band_of(scenario.settings)
    air = SteppedAir(stations, network.tx, network.rx, band, -20, for_each(None), Corrections(), False)
    rows = []
    for frame in range(frames):
        channel.start_frame(frame)
        feedback = air.play(POWER)
        times_s = np.add.outer(stations[1].ends_s[-4:], np.arange(-PERIOD_SAMPLES, 0) / RATE_HZ)
        gains = np.mean([[channel.gain_at(at_s)[:, 1] for at_s in slot[512::1024]] for slot in times_s], axis=1)
        bursts = (source.mean_powers_mw(times_s[:, 0], PERIOD_SAMPLES / RATE_HZ) for source in network.interferers[1])
        burst_mw = sum(bursts, np.zeros(4))
        rows.append(
            {
                "true_signal_mw": MAX_POWER_MW * gains[:, 0],
                "true_mw": NOISE_MW + MAX_POWER_MW * gains[:, 2] * POWER[1] + burst_mw,
                "burst_mw": burst_mw,
                "signal_mw": feedback.signal_mw[0],
                "mw": feedback.interference_mw[0],
                "error_mw": feedback.interference_error_mw[0],
            }
            | {name: getattr(feedback, name)[0] for name in ("clipped", "foreign", "bound")}
        )
    seen = SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
    seen.miss_db = np.abs(10 * np.log10(seen.mw / seen.true_mw))
    seen.signal_miss_db = np.abs(
        10 * (np.log10(seen.signal_mw + 1e-30) - np.log10(seen.true_signal_mw[:, :2]).mean(axis=1))
    )
    seen.covered = seen.bound & (np.abs(seen.mw - seen.true_mw) <= 2 * seen.error_mw) & (seen.true_mw <= 1.26 * seen.mw)
    return seen


def frames_to_recover(seed, before_db, after_db):
    """From a jump of link a's path until every reading is within 1 dB. Only a slot over 35 dB SINR may be a bound."""
    change = f'change = [{{tx="t1", rx="r1", gain_db={after_db - 70}, at_frame=3}}]'
    seen = watch(seed, 18, before_db, 15, change)
    excused = seen.covered & ((POWER[0] > 0) | (after_db > 60))  # at 60 dB the converter cannot also show the noise
    right = (((seen.miss_db < 1) | excused) & ~seen.clipped).all(axis=1) & (seen.signal_miss_db < 1)
    return int(np.flatnonzero(~right[3:]).max(initial=-1) + 1)


def under_bursts(seed, frames, burst_s):
    """Bursts 20 dB over link a's signal, for 20% of the time. Returns the flags of slots hit, and of the rest."""
    bursts = f'interferer = [{{kind="bursts", power_dbm=-45, burst_s={burst_s}, interval_s={5 * burst_s}}}]'
    seen = watch(seed, frames, 25, 10, bursts)
    hit, clear = seen.burst_mw > 0.02 * 10**-4.5, seen.burst_mw < 1e-3 * NOISE_MW
    return seen.foreign[hit], (seen.miss_db < 1)[clear] & ~(seen.foreign | seen.clipped)[clear], seen.signal_miss_db


def at_high_sinr(seed, sinr_db, frames=10):
    """The slots in which link a sends: alone, and beside a rival 3 dB under the noise."""
    seen = watch(seed, frames, sinr_db, -3)
    return seen.miss_db[:, :2], seen.covered[:, 0]


def while_walking(seed, frames, signal_db, k_db):
    """The errors of the gain and the interference in decibels, and the slots wrongly flagged."""
    seen = watch(seed, frames, signal_db, signal_db - 10, f"fading = {{rician_k_db = {k_db}}}")
    return seen.signal_miss_db, seen.miss_db, seen.foreign | seen.clipped
