"""Unmodified libiio clients against virtual Plutos."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

STATUS_REGISTER = 0x80000088


@pytest.fixture
def servers(virtual_lab, two_links):
    return virtual_lab(two_links(signal_db=50))[1]


@pytest.fixture
def clients(adi, servers):
    tx, rx = (adi.Pluto(servers[name].uri) for name in ("t1", "r1"))
    for sdr in (tx, rx):
        sdr.sample_rate, sdr.rx_lo, sdr.tx_lo = 2_000_000, 915_000_000, 915_000_000
    rx.gain_control_mode_chan0, rx.rx_hardwaregain_chan0, rx.rx_buffer_size = "manual", 20, 20_000
    yield tx, rx
    tx.tx_destroy_buffer()
    rx.rx_destroy_buffer()


def peak_hz(samples):
    return np.fft.fftfreq(samples.size, 1 / 2e6)[np.abs(np.fft.fft(samples)).argmax()]


def test_the_command_line_tools_work(servers):
    if not shutil.which("iio_info"):
        pytest.skip("libiio-utils is not installed")
    uri = servers["t1"].uri
    info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, check=True)
    assert "slow_attack" in info.stdout and "ERROR" not in info.stdout + info.stderr
    gain = ["iio_attr", "-u", uri, "-o", "-c", "ad9361-phy", "voltage0", "hardwaregain"]
    assert "-10.000000 dB" in subprocess.check_output(gain, text=True)
    subprocess.run([*gain, "--", "-20.1"], check=True)
    assert "-20.000000 dB" in subprocess.check_output(gain, text=True)


def test_refusals_carry_the_real_errno(adi, servers, clients):
    tx, _ = clients
    other = adi.Pluto(servers["t1"].uri)
    tx.tx_cyclic_buffer = other.tx_cyclic_buffer = True
    tx.tx(np.ones(64))
    for code, action in (
        (22, lambda: setattr(tx, "tx_hardwaregain_chan0", -90)),
        (22, lambda: setattr(tx, "rx_lo", 5_800_000_000)),
        (95, lambda: tx._set_iio_attr("voltage0", "hardwaregain", False, 10)),
        (16, lambda: other.tx(np.ones(64))),
    ):
        with pytest.raises(OSError, match=f"Errno {code}"):
            action()


def test_a_dds_tone_arrives_and_returns_after_a_buffer(clients):
    tx, rx = clients
    tx.dds_single_tone(200_000, 0.5)
    assert peak_hz(rx.rx()) == pytest.approx(200e3 + 45_750, abs=100)
    tx.tx(np.zeros(64))
    tx.tx_destroy_buffer()
    rx.rx_destroy_buffer()
    assert peak_hz(rx.rx()) == pytest.approx(200e3 + 45_750, abs=100)


def test_streamed_blocks_play_once_and_flag_an_underflow(clients):
    tx, rx = clients
    block = 2**14 * np.exp(2j * np.pi * np.arange(4000) / 8)
    tx.tx(block)
    tx.tx(block)
    # Sample time has stood still so far; now the blocks play while the receiver's buffer starts.
    tx.tx(block)
    assert tx._txdac.reg_read(STATUS_REGISTER) == 0
    samples = rx.rx()
    loud = np.flatnonzero(np.abs(samples) > np.abs(samples).max() / 2)
    assert 8000 <= loud.size <= 12_002 and np.ptp(loud) == loud.size - 1
    assert peak_hz(samples) == pytest.approx(250e3 + 45_750, abs=200)
    assert tx._txdac.reg_read(STATUS_REGISTER) == 1


def test_an_overflow_shows_in_the_status_register(servers, clients):
    _, rx = clients
    rx.rx()
    servers["r1"].fail("overflow")
    assert rx._rxadc.reg_read(STATUS_REGISTER) == 4
    rx._rxadc.reg_write(STATUS_REGISTER, 4)
    assert rx._rxadc.reg_read(STATUS_REGISTER) == 0


def test_every_attribute_exists_on_real_plutos(virtual_lab, two_links, shared_data):
    """The driver runs against this context, so it can use nothing that the real ones lack."""

    def addresses(root):
        found = {(item.get("name"),) for item in root.findall("context-attribute")}
        for device in root.findall("device"):
            for parent in (device, *device.findall("channel")):
                place = (parent.get("id"), parent.get("type")) if parent is not device else ()
                found |= {(device.get("name"), *place, item.tag, item.get("name")) for item in parent}
                found |= {(device.get("name"), *place, item.get("name"), item.get("filename")) for item in parent}
        return found

    _, servers = virtual_lab(two_links(signal_db=50, extra='[radio.t2]\nmodel = "pluto-2r2t"'))
    stock, two_chains = (
        addresses(ElementTree.fromstring(servers[name].attributes.context_xml())) for name in ("t1", "t2")
    )
    dumps = list((shared_data / "iio").glob("*.xml"))
    assert len(dumps) == 3 and len(two_chains) > len(stock) > 50
    for dump in dumps:
        ours = two_chains if "2r2t" in dump.name else stock
        assert not ours - addresses(ElementTree.parse(dump).getroot()), dump.name


def test_each_read_clears_the_overflow_flag(servers, clients):
    _, rx = clients
    rx.rx()
    servers["r1"].fail("overflow")
    rx.rx()
    assert rx._rxadc.reg_read(STATUS_REGISTER) == 0


def test_pyadis_filter_costs_6_db_up_to_20_ms_per_s_and_spares_the_leak(clients):
    tx, rx = clients
    tx.tx_cyclic_buffer = True
    tx.tx(2**14 * np.exp(2j * np.pi * np.arange(4000) / 8))
    rx.rx_hardwaregain_chan0 = 30

    def tone_and_leak_db(rate_hz):
        tx.sample_rate = rx.sample_rate = rate_hz
        rx.rx_destroy_buffer()
        power = np.abs(np.fft.fft(rx.rx() * np.blackman(20_000))) ** 2
        lines = (round((hz + 45_750) / rate_hz * 20_000) for hz in (rate_hz / 8, 0))
        return np.array([10 * np.log10(power[line - 4 : line + 5].sum()) for line in lines])

    assert tone_and_leak_db(20_000_000) - tone_and_leak_db(20_000_004) == pytest.approx([-6.02, 0], abs=0.1)


def test_digital_loopback_returns_the_top_12_bits(clients):
    tx, _ = clients
    ramp = np.arange(2048)
    tx.loopback, tx.tx_cyclic_buffer, tx.rx_buffer_size = 1, True, 4096
    tx.tx((16 * ramp + 15) - 16j * ramp)
    heard = tx.rx()
    tx.rx_destroy_buffer()
    assert np.array_equal(heard[heard.real.argmin() :][:2048], ramp - 1j * ramp)


@pytest.mark.parametrize(("tx_factor", "rx_factor"), [(8, 1), (1, 8), (8, 8)])
def test_the_fpgas_factor_of_8_keeps_the_level_and_has_no_seams(clients, tx_factor, rx_factor):
    tx, rx = clients
    tx.tx_int8_filter_en, rx.rx_dec8_filter_en, tx.tx_cyclic_buffer = tx_factor == 8, rx_factor == 8, True
    tx.tx(2**14 * np.exp(2j * np.pi * 25e3 / 2e6 * tx_factor * np.arange(800)))
    heard = np.concatenate([rx.rx(), rx.rx()])[100:]
    assert peak_hz(heard) / rx_factor == pytest.approx(25e3 + 45_750, abs=100)
    level_dbm = 20 * np.log10(np.abs(heard) / 2048) + 9 - 20
    assert level_dbm == pytest.approx(10.4 - 6.02 - 6.02 - 10 - 20, abs=0.4)


def test_a_buffer_can_hold_one_channel(clients):
    import iio

    tx, _ = clients
    tx.loopback = 1
    tx._txdac.find_channel("voltage1", True).enabled = True
    sent = iio.Buffer(tx._txdac, 64, True)
    sent.write(bytearray(np.full(64, 1600, "<i2")))
    sent.push()
    heard = []
    for name in ("voltage0", "voltage1"):
        for channel in tx._rxadc.channels:
            channel.enabled = channel.id == name
        buffer = iio.Buffer(tx._rxadc, 50)
        buffer.refill()
        heard.append(np.frombuffer(buffer.read(), "<i2").tolist())
        del buffer
    del sent
    assert heard == [[0] * 50, [100] * 50]


def test_the_chips_registers_answer(clients):
    chip = clients[0]._ctrl
    chip.reg_write(0x3F5, 0x41)
    assert (chip.reg_read(0x037), chip.reg_read(0x3F5)) == (0x0A, 0x41)


def test_a_tone_heard_by_its_own_radio_is_40_db_above_every_spur(clients):
    """Analog Devices ask this of a real Pluto."""
    sdr, _ = clients
    sdr.tx_hardwaregain_chan0, sdr.tx_cyclic_buffer, sdr.rx_buffer_size = -20, True, 2**15
    sdr.tx(0.9 * 2**15 * np.exp(2j * np.pi * np.arange(1024) / 8))
    spectrum = np.abs(np.fft.fft([sdr.rx() for _ in range(3)][-1]))
    sdr.rx_destroy_buffer()
    assert 20 * np.log10(spectrum[4096] / np.delete(spectrum, range(4000, 4200)).max()) > 40
