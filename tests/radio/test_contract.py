"""What every Radio promises. A new kind joins by adding itself to the `pair` fixture."""

import numpy as np
import pytest

from slotpack import RadioError
from slotpack.radio.limits import rx_full_scale_mw
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter
from slotpack.testbed.backends import open_radios

PROBE = make_probe(0, 0.38)


@pytest.fixture(params=["sim", "pluto", "agent"])
def pair(request, two_links):
    """A sender and a receiver 30 dB apart, with noise at -90 dBm."""
    scenario = two_links(signal_db=40)
    if request.param == "pluto":
        scenario, _ = request.getfixturevalue("virtual_lab")(scenario)
    if request.param == "agent":
        scenario = request.getfixturevalue("remote_lab")(scenario).scenario
    with open_radios(scenario, "sim" if request.param == "sim" else "pluto", np.random.default_rng(0)) as radios:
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


def test_captures_have_the_length_asked_for(pair):
    assert [pair[1].capture(count).size for count in (1000, 33, 5000)] == [1000, 33, 5000]


def test_refusals_name_the_radio(pair):
    with pytest.raises(RadioError, match="t1.*full scale"):
        pair[0].transmit_cyclic(np.full(8, 1.01, np.complex64))
    with pytest.raises(RadioError, match="t1.*frequency.*errno 22"):
        pair[0].configure(5.8e9, 2e6)
    with pytest.raises(RadioError, match="r1.*gain.*errno 22"):
        pair[1].set_rx_gain_db(72)


@pytest.mark.parametrize("half_width", [0.15, 0.3, 0.4])
def test_probes_fit_the_converter(half_width):
    assert max(np.abs(make_probe(code, half_width).samples).max() for code in range(128)) < 1.99
