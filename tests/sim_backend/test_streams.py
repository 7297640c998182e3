"""Simulated streams against a direct computation from the model's equations."""

import numpy as np
import pytest
from scipy import optimize, stats

from slotpack.sim_backend import datasheet
from slotpack.sim_backend.channel import Channel, GainChange, Multipath
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.fading import Fading, Rician
from slotpack.sim_backend.interferers import Recording, Tone
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio

RATE_HZ, CARRIER_HZ, BLOCK = 1e6, 915e6, 2050
PPM, DRIFT = [25, -25, 7], [0.01, -0.5, 0.002]
GAIN = np.array([[1e-5, 1e-4, 3e-5], [1e-4, 2e-5, 1e-4], [5e-5, 3e-5, 1e-5]])
CHANNEL_ALONE = {"dc_offset_dbfs": -300, "dc_notch_hz": 0, "quadrature_tracking_hz": 0, "calibration_burst_s": 0}


def network(
    changes=(), fading=None, multipath=None, interferers=(), noise_mw=1e-16, blocks=8, start_s=0, rician=None, **faults
):
    rng = np.random.default_rng(3)
    medium = Medium(
        Channel(GAIN, changes, fading, rng, rician), np.full(3, noise_mw), [interferers] * 3, multipath, rng
    )
    radios = []
    for ppm, drift, stream in zip(PPM, DRIFT, rng.spawn(3), strict=True):
        own = Faults(ppm, oscillator_drift_ppm_per_s=drift, **CHANNEL_ALONE, **faults)
        radios.append(SimulatedRadio(f"n{len(radios)}", SimulatedPluto(medium, own, stream)))
        radios[-1].configure(CARRIER_HZ, RATE_HZ)
        radios[-1].set_rx_gain_db(32)
        radios[-1].set_tx_gain_db(0)
    medium.advance(start_s)
    for radio in radios:
        radio.start_streams(BLOCK, blocks, blocks)
    return medium, radios


class Tones:
    """A signal that is known between its samples."""

    def __init__(self, seed, edge=0.385):  # 0.45 at the widest carrier offset
        rng = np.random.default_rng(seed)
        self.cycles = np.array([-edge, edge, *rng.uniform(-edge, edge, 4)])
        self.weights = 0.15 * np.exp(2j * np.pi * rng.random(6))

    def at(self, positions):
        return np.exp(2j * np.pi * np.outer(positions, self.cycles)) @ self.weights

    def block(self, number):
        return self.at(number * BLOCK + np.arange(BLOCK))


def exchange(radios, signals, rounds=10, ahead=4):
    heard = [[] for _ in radios]
    for number in range(-ahead, rounds):
        for radio, signal, blocks in zip(radios, signals, heard, strict=True):
            if signal:
                radio.write_block(signal.block(number + ahead))
            if number >= 0:
                blocks.append(radio.read_block())
    return [np.concatenate(blocks) for blocks in heard]


def ahead_s(index, times_s):
    """How far a radio's clock has run ahead: the integral of its warm-up curve."""
    settling_s = min(1000, 10 / abs(DRIFT[index]))
    warming = DRIFT[index] * settling_s * (times_s + settling_s * np.expm1(-times_s / settling_s))
    return 1e-6 * (PPM[index] * times_s + warming)


def carrier(index, times_s, noise_turns):
    noise = np.interp(times_s * RATE_HZ / 32, np.arange(noise_turns.size), noise_turns, period=noise_turns.size)
    return np.exp(2j * np.pi * (CARRIER_HZ * ahead_s(index, times_s) + noise))


def sample_times_s(device, count):
    start_s = device.rx_sample_time_s(0)

    def surplus(times_s):
        own_s = times_s - start_s + ahead_s(device.index, times_s) - ahead_s(device.index, start_s)
        return own_s - np.arange(count) / RATE_HZ

    return optimize.fixed_point(lambda t: t - surplus(t), np.full(count, start_s), xtol=1e-14, method="iteration")


def arriving(sender, signal, receiver, times_s, delay_s=0):
    """For a gain of 1, in the receiver's full scale."""
    start_s, sent_s = sender.tx_sample_time_s(0), times_s - delay_s
    positions = (sent_s - start_s + ahead_s(sender.index, sent_s) - ahead_s(sender.index, start_s)) * RATE_HZ
    waveform = signal.at(positions) + (sender.dac.leak_counts - 7.5 - 7.5j) / 2**15  # dropping four bits rounds down
    turned = carrier(sender.index, times_s, sender.tx_phase_turns)
    turned /= carrier(receiver.index, times_s, receiver.rx_phase_turns)
    return waveform * turned * np.sqrt(sender.tx_full_scale_mw / datasheet.rx_full_scale_mw(32))


def error_db(found, exact):
    """In the worst run of 50 samples, so that one bad seam shows."""
    errors = np.abs(found - exact)[: found.size // 50 * 50].reshape(-1, 50) ** 2
    return 10 * np.log10(errors.mean(axis=1).max() / np.mean(np.abs(exact) ** 2))


SETTLED = slice(3 * BLOCK, None)  # every sender has started


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start_s": 600, "phase_noise_deg": 1, "carrier_leak_dbc": -20},
        {"fading": Fading(1.0, 0.02)},
        {"multipath": Multipath(3, 2.7e-6)},
        {"rician": Rician(4.0, 2.7)},
    ],
    ids=["plain", "after ten minutes", "fading", "multipath", "Rician"],
)
def test_streams_match_the_exact_channel(options):
    medium, radios = network(**options)
    signals = [Tones(seed) for seed in range(3)]
    for rx, (radio, found) in enumerate(zip(radios, exchange(radios, signals), strict=True)):
        times_s = sample_times_s(radio.device, found.size)
        assert radio.device.rx_sample_time_s(found.size - 1) == pytest.approx(times_s[-1], abs=1e-10)
        knots_s = times_s[::41]
        paths = np.sqrt(GAIN[:, rx]) * [medium.channel.amplitude_at(time_s)[:, rx] for time_s in knots_s]
        exact = 0
        for tx, signal in enumerate(signals):
            echoes = (
                zip([0, 1.35e-6, 2.7e-6], medium._couplings._echoes[tx, rx], strict=True)
                if "multipath" in options
                else [(0, 1)]
            )
            for delay_s, weight in echoes:
                amplitude = weight * np.interp(times_s, knots_s, paths[:, tx])
                exact += amplitude * arriving(radios[tx].device, signal, radio.device, times_s, delay_s)
        assert error_db(found[SETTLED], exact[SETTLED]) < -50
        assert radio.stream_faults() == (False, False)


def test_a_gain_change_and_interferers_fall_on_the_right_samples():
    recorded = np.exp(2j * np.pi * 0.125 * np.arange(64)).astype(np.complex64)
    interferers = [Tone(1e-5, -200e3), Recording(recorded, RATE_HZ, RATE_HZ, 1e-5)]
    _, radios = network([GainChange(0, 1, 4e-4, at_s=0.0234567)], interferers=interferers, carrier_leak_dbc=-300)
    found = exchange(radios, [Tones(0), None, None])[1]
    sender, receiver = radios[0].device, radios[1].device
    times_s = sample_times_s(receiver, found.size)
    exact = np.where(times_s < 0.0234567, 1e-2, 2e-2) * arriving(sender, Tones(0), receiver, times_s)
    foreign = np.exp(2j * np.pi * -200e3 * times_s) + np.exp(2j * np.pi * 125e3 * times_s)
    exact += foreign * np.sqrt(1e-5 / datasheet.rx_full_scale_mw(32))
    assert times_s[SETTLED][0] < 0.0234567 < times_s[-1]
    assert error_db(found[SETTLED], exact[SETTLED]) < -50


def test_noise_is_white_gaussian_independent_and_fixed_by_the_seed():
    def noise():
        _, radios = network(noise_mw=1e-5, carrier_leak_dbc=-300)
        return np.array(exchange(radios, [None] * 3, rounds=60)) / np.sqrt(1e-5 / 0.9 / datasheet.rx_full_scale_mw(32))

    heard = noise()
    assert np.array_equal(heard, noise())
    assert np.var(heard, axis=1) == pytest.approx(1, abs=0.01)
    components = heard.view(heard.real.dtype).ravel() * np.sqrt(2)
    components += np.diff(np.unique(components)).min() * np.random.default_rng(0).uniform(-0.5, 0.5, components.size)
    assert stats.kstest(components, "norm").pvalue > 0.01  # with the converter's steps smoothed out
    assert np.mean(np.abs(heard) ** 2 > 7) == pytest.approx(np.exp(-7), rel=0.2)
    spectra = np.fft.fft(heard)
    for one, other in ((0, 0), (0, 1), (1, 2)):
        assert np.abs(np.fft.ifft(spectra[one] * spectra[other].conj())[1:]).max() < 4.5 * heard.shape[1] ** 0.5


@pytest.mark.parametrize("wired", [True, False])
@pytest.mark.parametrize("fault", ["late host", "stall", "loss"])
def test_the_truth_follows_pulses_through_gaps(fault, wired):
    medium, (sender, receiver, _) = network(underflow_flag_wired=wired)
    pulse = 0.9 * np.exp(-(((np.arange(BLOCK) - 1000) / 4) ** 2))
    heard = []
    for number in range(-3, 24):
        if number == 6:
            assert sender.stream_faults() == receiver.stream_faults() == (False, False)
            {
                "late host": lambda: medium.advance(0.0333),
                "stall": lambda: sender.device.stall_tx(777e-6),
                "loss": lambda: receiver.device.lose_rx_samples(333),
            }[fault]()
        sender.write_block(pulse)
        if number >= 0:
            sender.read_block()
            heard.append(receiver.read_block())
    assert sender.stream_faults().underflowed == (wired and fault != "loss")
    assert receiver.stream_faults() == (fault != "stall", False)
    level = np.abs(np.concatenate(heard))
    peaks = 1 + np.flatnonzero((level[1:-1] > 0.2) & (level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
    sent_s = np.array([sender.device.tx_sample_time_s(number * BLOCK + 1000) for number in range(27)])
    heard_s = np.array([receiver.device.rx_sample_time_s(peak) for peak in peaks])
    assert peaks.size > 12 and np.abs(heard_s[:, None] - sent_s).min(axis=1).max() < 0.6e-6
    late = (sent_s[-1] - sent_s[0]) * RATE_HZ * (1 + 25e-6) - 26 * BLOCK
    lost = (receiver.device.rx_sample_time_s(24 * BLOCK) - receiver.device.rx_sample_time_s(0)) * RATE_HZ
    lost = lost * (1 - 25e-6) - 24 * BLOCK
    if fault == "late host":
        assert late > 20_000 and lost > 15_000
    else:
        assert (late, lost) == pytest.approx((777, 0) if fault == "stall" else (0, 333), abs=0.01)


def test_queues_hold_as_many_blocks_as_asked():
    medium, (radio, *_) = network(blocks=5)
    start_s = medium.time_s
    for _ in range(5):
        radio.write_block(np.zeros(BLOCK))
    assert medium.time_s == start_s
    radio.write_block(np.zeros(BLOCK))
    assert medium.time_s == pytest.approx(radio.device.tx_sample_time_s(BLOCK), abs=1e-9)
    radio.read_block()
    medium.advance(1)
    for _ in range(5):
        radio.read_block()
    starts_s = [radio.device.rx_sample_time_s(number * BLOCK) for number in range(6)]
    assert (np.diff(starts_s) > 0.5).tolist() == [False] * 4 + [True]


def test_drift_starts_at_its_slope_and_is_bounded():
    medium, radios = network()
    for wait_s, moves_ppm in ((0.1, np.multiply(DRIFT, 0.1)), (1e5, [10, -10, 2])):
        before_hz = np.array([radio.device.true_tx_frequency_hz for radio in radios])
        medium.advance(wait_s)
        after_hz = np.array([radio.device.true_tx_frequency_hz for radio in radios])
        assert (after_hz - before_hz) / CARRIER_HZ * 1e6 == pytest.approx(moves_ppm, rel=0.01)


def tone_hz(samples, rate_hz):
    phase_rad = np.unwrap(np.angle(samples.astype(complex)))
    return np.polyfit(np.arange(samples.size) / rate_hz, phase_rad, 1)[0] / (2 * np.pi)


@pytest.mark.parametrize("sender_rate_hz", [1e6, 1.7e6])
def test_stepped_captures_drift_too_whatever_the_senders_rate(sender_rate_hz):
    medium, (sender, receiver, other) = network(phase_noise_deg=0)
    for radio in (sender, receiver, other):
        radio.stop_streams()
    sender.configure(CARRIER_HZ, sender_rate_hz)
    sender.transmit_cyclic(0.5 * np.exp(2j * np.pi * np.arange(8) / 8))
    sender.set_tx_gain_db(0)
    for wait_s in (0, 5, 100):
        medium.advance(wait_s)
        found_hz = tone_hz(receiver.capture(20_000), RATE_HZ)
        tx, rx = (1 + (ahead_s(i, medium.time_s) - ahead_s(i, medium.time_s - 0.02)) / 0.02 for i in (0, 1))
        assert found_hz == pytest.approx((CARRIER_HZ + sender_rate_hz / 8) * tx / rx - CARRIER_HZ, abs=0.1)


def test_streams_clip_and_are_quantised():
    _, radios = network()
    radios[1].set_rx_gain_db(50)
    counts = exchange(radios, [Tones(0), None, None])[1].view(np.float32) * 2048
    assert (counts.min(), counts.max()) == (-2048, 2047) and np.array_equal(counts, np.rint(counts))
