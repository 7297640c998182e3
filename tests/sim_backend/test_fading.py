import numpy as np
import pytest
from numba import njit
from scipy import stats

import slotpack
from slotpack.sim_backend.channel import Channel
from slotpack.sim_backend.fading import Fading, Rician, replayed_amplitude, rician_amplitudes, slow_fade
from slotpack.testbed.bench.simulated import make_channel

WALKING = Rician(10.0, 0.33 * 2.45e9 / 299_792_458)
PAIR = """
link = [{ name = "a", tx = "t", rx = "r", target = 1 }]
mac.slots = 2
rf.frequency_hz = 2.45e9
[channel]
gain_db = { t.r = -50, r.t = -53 }
"""


def paths(channel, time_s):
    amplitude = channel.amplitude_at(time_s)
    return amplitude[np.triu_indices(len(amplitude), 1)]


@pytest.mark.parametrize("k_factor", [0.0, 4.0, 10.0])
def test_the_envelope_is_rician_across_paths_and_along_one(k_factor):
    channel = Channel(np.ones((100, 100)), [], None, np.random.default_rng(1), WALKING._replace(k_factor=k_factor))
    theory = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    along = [rician_amplitudes(np.array([7]), 3, k_factor, 333.3 * step)[0] for step in range(5000)]
    for amplitudes in (paths(channel, 0.0), paths(channel, 86_400.123), along):
        assert stats.kstest(np.abs(amplitudes), theory.cdf).statistic < 0.025


@pytest.mark.parametrize("start_s", [0.0, 1.37, 2.8])
def test_the_scatter_has_the_correlation_of_the_doppler_spectrum(start_s):
    channel = Channel(np.ones((200, 200)), [], None, np.random.default_rng(2), WALKING)
    for lag_s in (0.02, 0.12, 0.4, 2.0):
        now, later = (paths(channel, at_s) * np.sqrt(11) - np.sqrt(10) for at_s in (start_s, start_s + lag_s))
        theory = np.exp(-2 * np.pi * WALKING.doppler_hz * lag_s / 3)
        assert np.mean(now * later.conj()) == pytest.approx(theory, abs=0.025)


def test_fading_is_reciprocal_and_does_not_depend_on_who_asked_before():
    one, other = (Channel(np.ones((5, 5)), [], Fading(3, 1), np.random.default_rng(3), WALKING) for _ in range(2))
    one.amplitude_at(50.0)
    assert np.array_equal(one.amplitude_at(0.7), other.amplitude_at(0.7).T)


@pytest.mark.slow
def test_compiled_code_can_call_each_model():
    waves = np.random.default_rng(4).random((2, 3, 8))

    def fades(waves):
        fast = rician_amplitudes(np.arange(3), 5, 10.0, 12.5)
        return fast * slow_fade(waves[0], waves[1], 3.0, 0.4) * replayed_amplitude(waves[0, 0], 9.25)

    assert njit(fades)(waves) == pytest.approx(fades(waves))


def test_a_measured_series_is_replayed_in_both_directions(write, shared_data):
    levels_dbm = np.loadtxt(shared_data / "gains" / "basement_rss_first50.txt")[:, 0]
    levels_dbm = levels_dbm[levels_dbm != 127]
    write("RSS\n" + "\n".join(map(str, levels_dbm)), "rss.txt")
    replay = 'replay = [{ tx = "t", rx = "r", file = "rss.txt", interval_s = 0.63, offset_db = -4.5 }]'
    channel = make_channel(slotpack.load_scenario(write(PAIR + replay)), np.random.default_rng(0))
    gains = np.array([channel.gain_at(0.63 * reading) for reading in range(2 * levels_dbm.size)])
    assert 10 * np.log10(gains[:, 0, 1]) == pytest.approx(np.tile(levels_dbm, 2) - 4.5)
    assert gains[:, 1, 0] == pytest.approx(gains[:, 0, 1] / gains[:, 0, 1].mean() * 10**-5.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fading = { deviation_db = 3 }", "coherence_s: is missing"),
        ("fading = { speed_m_per_s = 1 }", "expected rician_k_db"),
        ("fading = {}", "expected rician_k_db"),
        ('replay = [{ tx = "t", rx = "r", file = "none.txt", interval_s = 1 }]', r"replay\[1\].file"),
        ('interferer = [{ kind = "bursts", power_dbm = -60, burst_s = 1, interval_s = 0.5 }]', "more than burst_s"),
    ],
)
def test_an_incomplete_channel_is_refused(write, text, message):
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.load_scenario(write(PAIR + text))
