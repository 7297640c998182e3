"""What every Radio promises. A new kind joins by adding itself to the fixtures' lists."""

import numpy as np
import pytest

from slotpack import RadioError
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter
from slotpack.sim_backend.datasheet import rx_full_scale_mw
from slotpack.testbed.bench.rig import open_rig

PROBE = make_probe(0, 0.38)


@pytest.fixture(params=["sim", "pluto", "agent"])
def pair(request, two_links):
    yield from open_pair(request, two_links)


@pytest.fixture(params=["sim", "pluto"])
def streaming_pair(request, two_links):
    yield from open_pair(request, two_links)


def open_pair(request, two_links):
    """A sender and a receiver 30 dB apart, with noise at -90 dBm."""
    scenario = two_links(signal_db=40)
    if request.param == "pluto":
        scenario, _ = request.getfixturevalue("virtual_lab")(scenario)
    if request.param == "agent":
        scenario = request.getfixturevalue("remote_lab")(scenario).scenario
    with open_rig(scenario, "sim" if request.param == "sim" else "pluto", np.random.default_rng(0)) as rig:
        radios = rig.radios
        for radio in radios:
            radio.configure(2.45e9, 2e6)
        radios[1].set_rx_gain_db(45)
        yield radios[:2]


def level_dbm(receiver):
    return 10 * np.log10(np.var(receiver.capture(16384)) * rx_full_scale_mw(45))


def test_the_very_next_capture_shows_a_change(pair):
    sender = Transmitter(pair[0], PROBE, 2.45e9, -20)
    for share, expected_dbm in ((1, -50), (0.01, -70), (1, -50)):
        sender.set_share(share)
        assert level_dbm(pair[1]) == pytest.approx(expected_dbm, abs=0.1)
    pair[0].close()
    assert level_dbm(pair[1]) < -89


def test_shares_round_up_by_less_than_a_step(pair):
    sender = Transmitter(pair[0], PROBE, 2.45e9, -20.1)
    for share in np.geomspace(1e-5, 1, 50):
        assert share * (1 - 1e-9) <= sender.set_share(share) < min(1.000001, share * 10**0.025)


def test_the_profile_says_what_the_device_does(pair, request):
    profile, reported = pair[1].profile, pair[1].ranges()
    assert profile.kind == ("simulated" if request.node.callspec.params["pair"] == "sim" else "virtual")
    assert profile.frequency_range_hz == reported["frequency_hz"]
    assert profile.rx_gain_range_db(2.45e9) == reported["rx_gain_db"]
    assert profile.min_tx_gain_db == reported["tx_gain_db"][0]
    assert profile.rx_full_scale_mw(45) == rx_full_scale_mw(45)


def test_captures_have_the_length_asked_for(pair):
    assert [pair[1].capture(count).size for count in (1000, 33, 5000)] == [1000, 33, 5000]


def test_refusals_name_the_radio(pair):
    with pytest.raises(RadioError, match="t1.*full scale"):
        pair[0].transmit_cyclic(np.full(8, 1.01, np.complex64))
    with pytest.raises(RadioError, match="t1.*frequency.*errno 22"):
        pair[0].configure(5.8e9, 2e6)
    with pytest.raises(RadioError, match="r1.*gain.*errno 22"):
        pair[1].set_rx_gain_db(72)


BLOCK = 8000


def tone(number):
    return 0.5 * np.exp(2j * np.pi * 0.0123 * (number * BLOCK + np.arange(BLOCK)))


def start(sender, receiver, ahead):
    sender.set_tx_gain_db(-20)
    sender.start_streams(BLOCK, 32, 12)
    receiver.start_streams(BLOCK, 6, 2)
    for number in range(ahead):
        sender.write_block(tone(number))


def turns_rad(samples):
    """How far each sample's turn is from the usual one."""
    steps = samples[1:] * samples[:-1].conj()
    return np.abs(np.angle(steps / steps.mean()))


def test_streams_have_no_gaps_and_stop_in_silence(streaming_pair):
    sender, receiver = streaming_pair
    start(sender, receiver, ahead=8)
    blocks = []
    for number in range(8, 28):
        sender.write_block(tone(number))
        sender.read_block()
        blocks.append(receiver.read_block())
    assert {(block.size, block.dtype.name) for block in blocks} == {(BLOCK, "complex64")}
    heard = np.concatenate(blocks[2:])
    assert 10 * np.log10(np.var(heard) * rx_full_scale_mw(45)) == pytest.approx(7.3 - 6 - 20 - 30, abs=0.1)
    assert turns_rad(heard).max() < 0.1
    assert sender.stream_faults() == receiver.stream_faults() == (False, False)
    sender.stop_streams()
    receiver.stop_streams()
    assert level_dbm(receiver) < -89


def test_a_late_writer_underflows_and_plays_late(streaming_pair):
    sender, receiver = streaming_pair
    start(sender, receiver, ahead=2)
    blocks = [receiver.read_block() for _ in range(5)]
    for number in range(2, 10):
        sender.write_block(tone(number))
    assert [sender.stream_faults() for _ in range(2)] == [(False, True), (False, False)]
    blocks += [receiver.read_block() for _ in range(6)]
    loud = np.abs(np.concatenate(blocks)) > 0.08
    stops, resumes = np.flatnonzero(np.diff(loud))[-2:]
    assert stops == pytest.approx(2 * BLOCK, abs=4100)  # each stream starts within 2 ms
    assert resumes == pytest.approx(5 * BLOCK, abs=100)


def test_a_late_reader_overflows_and_loses_new_samples(streaming_pair):
    sender, receiver = streaming_pair
    start(sender, receiver, ahead=0)
    receiver.read_block()
    for number in range(22):  # the last ten wait for room, and meanwhile the tone ends
        sender.write_block(tone(number) * (number < 8))
    blocks = [receiver.read_block() for _ in range(7)]
    assert [receiver.stream_faults() for _ in range(2)] == [(True, False), (False, False)]
    levels = [np.abs(block).max() for block in blocks]
    assert (np.array(levels) > 0.08).tolist() == [True] * 5 + [False] * 2
    assert turns_rad(np.concatenate(blocks[1:5])).max() < 0.1
    assert not sender.stream_faults().underflowed


def test_misused_streams_are_refused(streaming_pair):
    radio = streaming_pair[0]
    for action in (radio.read_block, radio.stream_faults, lambda: radio.write_block(tone(0))):
        with pytest.raises(RadioError, match="t1.*not streaming"):
            action()
    for shape, cause in (((1001, 4, 4), "even"), ((2**23, 4, 4), "even"), ((8, 65, 4), "64"), ((8, 4, 0), "64")):
        with pytest.raises(RadioError, match=f"t1.*{cause}"):
            radio.start_streams(*shape)
    radio.start_streams(BLOCK, 4, 4)
    for block, cause in ((tone(0)[1:], "8000 samples"), (tone(0) * 3, "full scale"), (tone(0) * np.nan, "full scale")):
        with pytest.raises(RadioError, match=f"t1.*{cause}"):
            radio.write_block(block)
    with pytest.raises(RadioError, match="t1.*is streaming"):
        radio.capture(100)
    assert radio.read_block().size == BLOCK


@pytest.mark.slow
@pytest.mark.parametrize("half_width", [0.15, 0.3, 0.4])
def test_probes_fit_the_converter(half_width):
    assert max(np.abs(make_probe(code, half_width).samples).max() for code in range(128)) < 1.99
