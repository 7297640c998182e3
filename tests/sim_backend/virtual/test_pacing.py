"""The driver's streams on virtual Plutos: several threads, the wall clock and lost connections."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from slotpack.radio.interface import RadioError, RadioReset
from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.sim_backend.virtual import pacing
from slotpack.testbed.bench.emulation import emulate

BLOCK = 10_000
TONE = 0.5 * np.exp(2j * np.pi * np.arange(BLOCK) / 8)


@pytest.fixture
def serve(adi, two_links):
    with ExitStack() as stack:

        def open_lab(extra="", **options):
            servers = stack.enter_context(emulate(two_links(signal_db=40, extra=extra), **options))
            radios = [PlutoRadio(name, servers[name].uri) for name in ("t1", "r1")]
            for radio in radios:
                stack.callback(radio.close)
                radio.open()
                radio.configure(915e6, 1e6)
                radio.set_rx_gain_db(40)
            radios[0].set_tx_gain_db(-20)
            return servers, *radios

        yield open_lab


def test_a_fast_thread_waits_for_a_slow_one(serve, monkeypatch):
    monkeypatch.setattr(pacing, "PATIENCE_S", 1.8)  # a busy machine must not pass for a client that left
    _, sender, receiver = serve()
    for radio in (sender, receiver):
        radio.start_streams(BLOCK, 4, 4)
    for _ in range(3):
        sender.write_block(TONE)

    def send_slowly():
        for _ in range(30):
            time.sleep(0.015)
            sender.write_block(TONE)
            sender.read_block()

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send_slowly)
        heard = np.concatenate([receiver.read_block() for _ in range(30)])
        sending.result()
    assert np.abs(heard[BLOCK:]).min() > 0.9 * np.abs(heard[BLOCK:]).mean()
    assert sender.stream_faults() == receiver.stream_faults() == (False, False)


def test_real_time_makes_readers_wait_and_late_hosts_lose(serve):
    servers, sender, _ = serve(real_time=True)
    started_s = time.monotonic()
    sender.start_streams(BLOCK, 3, 3)
    for _ in range(10):
        sender.read_block()
    assert time.monotonic() - started_s > 0.0999
    sender.write_block(TONE)
    sender.stream_faults()
    time.sleep(0.2)
    assert sender.stream_faults() == (True, True)
    for _ in range(3):
        sender.read_block()
    truth = servers["t1"].device.rx_sample_time_s
    assert truth(12 * BLOCK) - truth(12 * BLOCK - 1) > 0.15


def test_old_firmware_shows_no_underflow(serve):
    _, sender, _ = serve("[faults]\nunderflow_flag_wired = false")
    sender.start_streams(BLOCK, 4, 4)
    sender.write_block(TONE)
    sender.set_rx_gain_db(30)
    for _ in range(3):
        sender.read_block()
    assert sender.profile.firmware == "v0.33" and sender.stream_faults() == (False, False)


@pytest.mark.parametrize("call", ["read_block", "write_block", "stream_faults"])
def test_a_dropped_connection_ends_the_streams_in_silence(serve, call):
    servers, sender, _ = serve()
    device = servers["t1"].device
    sender.start_streams(BLOCK, 20, 30)
    sender.write_block(TONE)
    assert (device.adc.kernel_blocks, device.dac.kernel_blocks, device.calibration_bursts) == (20, 30, 1)
    servers["t1"].fail("drop")
    with pytest.raises(RadioReset, match="t1.*muted and not streaming"):
        getattr(sender, call)(*[TONE] * (call == "write_block"))
    assert not device.tx_powered and not sender.undisturbed()
    sender.start_streams(BLOCK, 8, 8)
    assert sender.read_block().size == BLOCK
    sender.stop_streams()
    assert (device.adc.kernel_blocks, device.dac.kernel_blocks, device.adc.block_samples) == (4, 4, 0)


@pytest.mark.slow
def test_a_radio_that_stays_away_or_would_time_out_is_an_error(serve):
    servers, _, receiver = serve()
    with pytest.raises(RadioError, match="r1.*time out; use 500000"):
        receiver.start_streams(600_000, 4, 4)
    receiver.start_streams(BLOCK, 4, 4)
    assert servers["r1"].device.calibration_bursts == 0
    servers["r1"].fail("vanish")
    with pytest.raises(RadioError, match="r1.*absent"):
        receiver.read_block()
