import numpy as np
import pytest

from slotpack.sim_backend.channel import Channel, Multipath
from slotpack.sim_backend.fading import Fading
from slotpack.testbed.bench.simulated import make_channel, simulate_radios


@pytest.fixture
def medium(two_links):
    scenario, rng = two_links(signal_db=50), np.random.default_rng(0)
    medium, radios = simulate_radios(scenario, make_channel(scenario, rng), rng)
    for radio in radios:
        radio.configure(2.45e9, 2e6)
        radio.set_rx_gain_db(30)
    radios[0].transmit_cyclic(0.5 * np.exp(2j * np.pi * np.arange(64) / 8))
    radios[0].set_tx_gain_db(-20.1)
    return medium


def read(device, count=65536):
    return device.read(count).astype(float).view(complex)


def test_a_tone_arrives_with_offset_carrier_leak_and_dc(medium):
    samples = read(medium.devices[1], 200_000)
    power = np.abs(np.fft.fft(samples * np.blackman(samples.size))) ** 2  # 10 Hz a bin
    assert power.argmax() * 10 == pytest.approx(250e3 * (1 + 50e-6) + 122.5e3, abs=10)

    def level_db(centre):
        return 10 * np.log10(power[np.arange(centre - 4, centre + 5)].sum())

    assert level_db(12250) - level_db(power.argmax()) == pytest.approx(-44, abs=1)
    assert abs(samples.mean()) == pytest.approx(2048 * 10 ** (-52 / 20), rel=0.05)


def test_three_reads_are_stale_after_a_pause(medium):
    sender, receiver = medium.devices[:2]
    before = np.var(read(receiver, 1024))
    medium.advance(1.0)
    sender.set_tx_gain_db(-40)
    levels_db = [10 * np.log10(np.var(read(receiver, 4096)) / before) for _ in range(4)]
    assert levels_db == pytest.approx([0, 0, 0, -20], abs=0.2)
    assert read(receiver, 4096).size == 1024


def test_attenuator_steps_and_clipping(medium):
    sender, receiver = medium.devices[:2]
    assert sender.tx_gain_db == -20
    with pytest.raises(OSError, match="Errno 22"):
        sender.set_tx_gain_db(-90)
    receiver.set_rx_gain_db(71)
    counts = receiver.read(1024)
    assert (counts.min(), counts.max()) == (-2048, 2047)


def test_a_radio_hears_itself(medium):
    own, other = (np.var(read(device)) for device in medium.devices[:2])
    assert 10 * np.log10(own / other) == pytest.approx(-50 + 20, abs=0.3)


def test_fading_and_multipath_have_the_stated_statistics():
    rng = np.random.default_rng(0)
    channel = Channel(np.ones((40, 40)), [], Fading(3.0, 2.0), rng)
    now, later = (10 * np.log10(channel.gain_at(time_s)).ravel() for time_s in (0, 2))
    assert now.std() == pytest.approx(3, rel=0.07)
    assert np.corrcoef(now, later)[0, 1] == pytest.approx(1 / np.e, abs=0.07)
    delays_s, weights = Multipath(4, 2e-6).draw(8e5, rng)
    response = np.exp(-2j * np.pi * np.outer(np.linspace(-8e5, 8e5, 4001), delays_s)) @ weights
    assert np.mean(np.abs(response) ** 2) == pytest.approx(1, rel=1e-3)
