"""The driver against what real boards do and differ in, played by virtual Plutos."""

import sys
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from slotpack import RadioError
from slotpack.radio.pluto import usb
from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.sim_backend.datasheet import rx_full_scale_mw
from slotpack.sim_backend.virtual.context_xml import RX_CORE, TX_CORE

TONE = 0.5 * np.exp(2j * np.pi * np.arange(64) / 8)


@pytest.fixture
def boards(virtual_lab, two_links):
    """t1 is 30 dB from r1."""

    def serve(model="pluto"):
        sections = "".join(f'[radio.{name}]\nmodel = "{model}"\n' for name in ("t2", "r2"))
        return virtual_lab(two_links(signal_db=40, extra=sections))[1]

    return serve


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def open_radio(uri):
            radio = PlutoRadio("mine", uri)
            stack.callback(radio.close)
            radio.open()
            return radio

        yield open_radio


def chip(adi, server):
    sdr = adi.Pluto(server.uri)
    return sdr, sdr.ctx.find_device("ad9361-phy")


@pytest.mark.parametrize("rate_hz", [521e3, 2.5e6, 20e6, 30e6, 45e6, 61.44e6])
def test_the_level_is_nominal_at_every_rate(adi, boards, connect, rate_hz, caplog):
    servers = boards()
    adi.Pluto(servers["t1"].uri).sample_rate = 600_000  # leaves pyadi's filter in use
    sender, receiver = (connect(servers[name].uri) for name in ("t1", "r1"))
    for radio in (sender, receiver):
        radio.configure(915e6, rate_hz)
    receiver.set_rx_gain_db(45)
    sender.transmit_cyclic(TONE)
    sender.set_tx_gain_db(-20)
    level_dbm = 10 * np.log10(np.var(receiver.capture(8192)) * rx_full_scale_mw(45))
    assert level_dbm == pytest.approx(10.4 - 6.02 - 20 - 30, abs=0.1)
    assert ("its filters pass 20 of" in caplog.text) == (rate_hz > 20e6)


@pytest.mark.parametrize(
    ("model", "lowest_hz", "highest_hz", "top_rate_hz"),
    [("pluto", 325e6, 3.8e9, 61.44e6), ("pluto-ad9364", 70e6, 6e9, 61.44e6), ("pluto-2r2t", 70e6, 6e9, 30.72e6)],
)
def test_the_profile_comes_from_the_board(boards, connect, model, lowest_hz, highest_hz, top_rate_hz):
    radio = connect(boards(model)["t2"].uri)
    assert radio.profile.frequency_range_hz == (lowest_hz, highest_hz)
    assert radio.profile.sample_rate_range_hz[1] == top_rate_hz
    radio.configure(highest_hz, top_rate_hz)
    assert radio.undisturbed()


def test_a_board_without_the_fpgas_factor_of_8_works(boards, connect):
    server = boards("antsdr")["t2"]
    for address in list(server.attributes.table):
        if address[0] in (RX_CORE, TX_CORE) and address[3] == "sampling_frequency_available":
            del server.attributes.table[address]
    radio = connect(server.uri)
    radio.configure(915e6, 2e6)
    assert radio.capture(100).size == 100


def test_a_sleeping_radio_is_muted_before_it_can_send(adi, boards, connect):
    server = boards()["t1"]
    sdr, phy = chip(adi, server)
    phy.attrs["ensm_mode"].value = "sleep"
    with pytest.raises(OSError, match="Errno 22"):
        sdr.tx_hardwaregain_chan0 = -80
    radio = connect(server.uri)
    assert (server.device.ensm_mode, server.device.tx_gain_db) == ("alert", -89.75)
    radio.configure(915e6, 2e6)
    assert np.var(radio.capture(1000)) > 0


def test_the_second_transmitter_is_muted_and_watched(adi, boards, connect):
    servers = boards("pluto-2r2t")
    other = adi.ad9361(servers["t2"].uri)
    other.dds_single_tone(200_000, 0.9, channel=1)
    sender, receiver = (connect(servers[name].uri) for name in ("t2", "r2"))
    for radio in (sender, receiver):
        radio.configure(915e6, 2e6)
    receiver.set_rx_gain_db(60)
    sender.transmit_cyclic(TONE)
    sender.set_tx_gain_db(-80)

    def heard_dbm():
        return 10 * np.log10(np.var(receiver.capture(8192)) * rx_full_scale_mw(60))

    assert heard_dbm() < -89
    other.tx_hardwaregain_chan1 = -10
    other.dds_single_tone(200_000, 0.9, channel=1)
    assert heard_dbm() == pytest.approx(10.4 - 0.9 - 10 - 60, abs=0.2)
    with pytest.raises(RadioError, match="but was set to"):
        sender.undisturbed()


def test_the_users_clock_correction_and_calibration_mode_come_back(adi, boards, connect):
    server = boards()["t1"]
    _sdr, phy = chip(adi, server)
    phy.attrs["xo_correction"].value, phy.attrs["calib_mode"].value = "40000123", "manual"
    radio = connect(server.uri)
    radio.configure(915e6, 2e6)
    server.fail("drop")
    assert not radio.undisturbed()
    assert (server.device.xo_correction_hz, server.device.calib_mode) == (40_000_000, "manual_tx_quad")
    radio.close()
    assert (server.device.xo_correction_hz, server.device.calib_mode) == (40_000_123, "manual")
    assert server.device.calibration_bursts == 0


def test_a_calibration_mode_that_reads_back_with_a_number_is_put_back(adi, boards, connect, caplog):
    server = boards()["t1"]
    _sdr, phy = chip(adi, server)
    phy.attrs["calib_mode"].value = "manual_tx_quad"  # as a killed run leaves it
    assert phy.attrs["calib_mode"].value == "manual_tx_quad 26"
    radio = connect(server.uri)
    radio.configure(915e6, 2e6)
    radio.close()
    assert "not put back" not in caplog.text


def test_another_clients_receive_buffer_is_noticed(adi, boards, connect):
    server = boards()["r1"]
    radio, other = connect(server.uri), adi.Pluto(server.uri)
    radio.configure(915e6, 2e6)
    other.rx()
    try:
        other._rxadc.set_kernel_buffers_count(9)  # ignored, without an error
        assert server.device.adc.kernel_blocks == 4
        for action in (radio.undisturbed, lambda: radio.start_streams(1000, 8, 8), lambda: radio.configure(915e6, 2e6)):
            with pytest.raises(RadioError, match="busy.*receiv"):
                action()
    finally:
        other.rx_destroy_buffer()
    radio.configure(915e6, 2e6)


def test_a_transceiver_that_did_not_start_is_not_called_absent(boards, connect):
    server = boards()["t1"]
    server.fail("no-transceiver")
    with pytest.raises(RadioError, match="answers, but its transceiver did not start"):
        connect(server.uri)


@pytest.fixture
def usb_bus(adi, monkeypatch, tmp_path):
    """Virtual Plutos by made-up usb: address, on a host without sysfs. libiio's scan is a mock."""
    import iio

    plugged, backends, real_pluto = {}, [], adi.Pluto

    def pluto(uri):
        if uri not in plugged:
            raise Exception("No device found")
        return real_pluto(plugged[uri].uri)

    def fill(_, reference):
        infos = (iio._ContextInfoPtr * len(plugged))(*(iio._ContextInfoPtr(iio._ContextInfo()) for _ in plugged))
        reference._obj.contents = iio._ContextInfoPtr.from_buffer(infos)
        describe = "0456:b673 (Analog Devices Inc. PlutoSDR (ADALM-PLUTO)), serial={}".format
        uris = iter([uri.encode() for uri in plugged])
        descriptions = iter([describe(server.attributes.serial.upper()).encode() for server in plugged.values()])
        monkeypatch.setattr(iio, "_context_info_get_uri", lambda _: next(uris))
        monkeypatch.setattr(iio, "_context_info_get_description", lambda _: next(descriptions))
        return len(plugged)

    monkeypatch.setattr(usb, "SYSFS_USB", tmp_path / "absent")
    monkeypatch.setattr(adi, "Pluto", pluto)
    monkeypatch.setattr(iio, "_create_scan_context", lambda backend, _: backends.append(backend))
    monkeypatch.setattr(iio, "_get_context_info_list", fill)
    for name in ("_context_info_list_free", "_destroy_scan_context"):
        monkeypatch.setattr(iio, name, lambda _: None)
    yield plugged
    assert set(backends) == {b"usb"}


def test_without_sysfs_serials_come_from_a_scan_of_usb_alone(boards, usb_bus):
    servers = boards()
    servers["r1"].attributes.serial = ""
    usb_bus |= {"usb:20.3.5": servers["t1"], "usb:20.4.5": servers["r1"]}
    assert usb.usb_serials_by_uri() == {"usb:20.3.5": "virtual0000", "usb:20.4.5": ""}


@pytest.mark.parametrize("serials", [("a1", "b2"), ("a1", "a1"), ("", "")])
def test_a_radio_is_found_again_at_its_new_usb_address(boards, usb_bus, connect, serials):
    servers = boards()
    mine, other = servers["t1"], servers["r1"]
    mine.attributes.serial, other.attributes.serial = serials
    usb_bus |= {"usb:1.3.5": other, "usb:1.4.5": mine}
    radio = connect("usb:1.4.5")
    radio.configure(915e6, 2e6)
    usb_bus["usb:1.9.5"] = usb_bus.pop("usb:1.4.5")
    mine.fail("drop")
    radio.set_rx_gain_db(17)
    assert (radio.uri, mine.device.rx_gain_db, other.device.tx_gain_db) == ("usb:1.9.5", 17, -10)
    radio.close()


def test_libiio_1_is_refused_with_the_remedy(adi, monkeypatch, connect):
    monkeypatch.setitem(sys.modules, "iio", SimpleNamespace(version=(1, 0, "tag")))
    with pytest.raises(RadioError, match="libiio 1.0 is not supported.*pylibiio<1"):
        connect("ip:127.0.0.1:1")
