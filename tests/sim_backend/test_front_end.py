"""Calibration bursts and the receiver's tracking loops, against what their settings predict."""

import numpy as np
import pytest

from slotpack.sim_backend import datasheet
from slotpack.sim_backend.channel import Channel
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio

RATE_HZ = 1e6


def pair(offset_hz=0, **faults):
    """A sender 50 dB from a receiver, with perfect oscillators that are tuned `offset_hz` apart."""
    rng = np.random.default_rng(0)
    medium = Medium(Channel(np.array([[0, 1e-5], [0, 0]]), (), None, rng), np.full(2, 1e-12), [(), ()], None, rng)
    steady = Faults(0, 0, -300, oscillator_drift_ppm_per_s=0, **faults)
    sender, receiver = (SimulatedRadio(name, SimulatedPluto(medium, steady, rng)) for name in "tr")
    sender.configure(915e6 + offset_hz, RATE_HZ)
    receiver.configure(915e6, RATE_HZ)
    receiver.set_rx_gain_db(40)
    return sender, receiver


def heard_dbm(sender, receiver, waveform):
    """With 0.2 s for the loops to settle. A waveform of unit power would arrive at -39.6 dBm."""
    sender.transmit_cyclic(waveform)
    sender.set_tx_gain_db(0)
    return level_dbm(receiver.capture(300_000)[200_000:])


def level_dbm(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) * datasheet.rx_full_scale_mw(40))


def test_a_muted_radio_sends_one_burst_near_full_power_before_its_first_waveform():
    sender, receiver = pair()
    receiver.start_streams(10_000, 4, 4)
    receiver.read_block()
    for _ in range(2):
        sender.transmit_cyclic(np.ones(64))
    samples = np.concatenate([receiver.read_block() for _ in range(2)])
    burst = samples[np.abs(samples) > 0.1]
    assert burst.size == pytest.approx(2000, abs=3)
    assert level_dbm(burst) == pytest.approx(10.4 - 3 - 50, abs=0.1)
    assert (sender.device.calibration_bursts, receiver.device.calibration_bursts) == (1, 0)


@pytest.mark.parametrize("offset_hz", [30, 100, 1000])
def test_dc_tracking_is_a_first_order_notch(offset_hz):
    loss_db = 10 * np.log10(1 + (100 / offset_hz) ** 2)
    radios = pair(offset_hz, dc_notch_hz=100, quadrature_tracking_hz=0)
    assert heard_dbm(*radios, np.ones(64)) == pytest.approx(-39.6 - loss_db, abs=0.4)


def test_without_dc_tracking_the_offset_rises_and_a_carrier_survives():
    sender, receiver = pair(quadrature_tracking_hz=0, dc_offset_dbfs=-55)  # small beside the carrier that it adds to
    tracked_dbm = level_dbm(receiver.capture(10_000))
    receiver.device.tracking.bb_dc_offset = False
    assert level_dbm(receiver.capture(10_000)) - tracked_dbm == pytest.approx(20, abs=1)
    assert heard_dbm(sender, receiver, np.ones(64)) == pytest.approx(-39.6, abs=0.5)


@pytest.mark.parametrize(("offset_hz", "loss_db"), [(0, 3.1), (1000, 0)])
def test_quadrature_tracking_harms_a_real_signal_only_on_its_own_carrier(offset_hz, loss_db):
    cosine = np.cos(2 * np.pi * np.arange(64) / 8)
    assert heard_dbm(*pair(offset_hz), cosine) == pytest.approx(-39.6 - 3 - loss_db, abs=0.1)
    assert heard_dbm(*pair(offset_hz), np.exp(2j * np.pi * np.arange(64) / 8)) == pytest.approx(-39.6, abs=0.1)


def test_a_bare_carrier_does_not_mislead_quadrature_tracking():
    sender, receiver = pair()
    sender.transmit_cyclic(np.ones(64))
    sender.set_tx_gain_db(0)
    receiver.capture(30_000)
    sender.transmit_cyclic(np.exp(2j * np.pi * np.arange(64) / 8))
    spectrum = np.abs(np.fft.fft(receiver.capture(4096)))
    assert 20 * np.log10(spectrum[-512] / spectrum[512]) < -40
