"""Measurements from IQ against the simulator's truth, with every fault on."""

import numpy as np
import pytest

import slotpack
from slotpack.testbed.bench.backends import open_bench

NOISE_MW = 1e-9
SENDS_THEN_LISTENS = np.array([[1.0, 0.0], [1.0, 1.0]])
MULTIPATH = "multipath = {taps = 4, max_delay_s = 2e-6}"


def play(scenario, frames, seed=0):
    with open_bench(scenario, "sim", np.random.default_rng(seed)) as bench:
        for frame in range(frames):
            bench.start_frame(frame)
            yield bench.air.play(SENDS_THEN_LISTENS)


def error_db(measured_mw, true_db):
    return np.abs(10 * np.log10(np.array(measured_mw) / NOISE_MW) - true_db)


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["", MULTIPATH])
@pytest.mark.parametrize("rival_db", [-100, 15])
@pytest.mark.parametrize("sinr_db", [-10, 0, 10, 25])
def test_slots_are_within_a_decibel(two_links, sinr_db, rival_db, extra):
    interference_db = 10 * np.log10(1 + 10 ** (rival_db / 10))
    scenario = two_links(sinr_db + interference_db, rival_db, extra)
    frames = [frame for seed in range(2) for frame in play(scenario, 50, seed)]
    sending, silent = np.array([frame.interference_mw[0] for frame in frames]).T
    assert np.quantile(error_db(sending, interference_db), 0.95) < 1
    assert np.quantile(error_db(silent, interference_db), 0.95) < 0.5
    assert np.quantile(error_db([frame.signal_mw[0] for frame in frames], sinr_db + interference_db), 0.95) < 1
    errors = np.array([frame.interference_error_mw[0] for frame in frames])
    misses = np.abs(np.column_stack([sending, silent]) - NOISE_MW * 10 ** (interference_db / 10))
    assert np.mean(misses < 3 * errors) > 0.95
    assert np.median(errors / silent[:, None]) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(("signal_db", "rival_db"), [(-25, -100), (5, 30)])
def test_a_link_buried_by_25_db_knows_its_gain(two_links, signal_db, rival_db):
    scenario = two_links(signal_db, rival_db)
    signal_mw = [frame.signal_mw[0] for seed in range(3) for frame in play(scenario, 45, seed)]
    assert error_db(signal_mw, signal_db).max() < 1


@pytest.mark.parametrize("new_db", [20, 0, -20])
def test_the_gain_follows_a_change(two_links, new_db):
    change = f'change = [{{tx="t1", rx="r1", gain_db={new_db - 70}, at_frame=3}}]'
    signal_mw = [frame.signal_mw[0] for frame in play(two_links(15, 15 if new_db > 15 else -100, change), 5)]
    assert error_db(signal_mw, [15, 15, 15, new_db, new_db]).max() < 1


@pytest.mark.slow
def test_an_unheard_link_has_no_gain(two_links):
    link = slotpack.run(two_links(-80), frames=10).links[0]
    assert (link.signal_dbm, link.rate, link.met) == (None, 0, False)
    assert "does not hear" in link.shortfall


def test_clipping_is_flagged_and_never_counts_as_met(two_links):
    change = 'change = [{tx="t1", rx="r1", gain_db=40, at_frame=20}]'  # too loud even for the lowest gain
    link = slotpack.run(two_links(10, extra=change), policy="ibpp", frames=40).links[0]
    assert link.clipped == [share > 0 for share in link.power]
    assert not link.met and "clipped" in link.shortfall and link.causes == ["clipping"]


@pytest.mark.parametrize("recording", [None, "pluto_ble", "usrp_wifi_11n", "rtlsdr_adsb"])
def test_foreign_signals_count(two_links, request, recording):
    source = 'kind="tone", offset_hz=-3e5'
    if recording:
        source = f'kind="sigmf", file="{request.getfixturevalue("shared_data")}/iq/{recording}.sigmf-meta"'
    frames = list(play(two_links(15, extra=f"interferer = [{{{source}, power_dbm=-80}}]"), 150))
    assert error_db(np.mean([frame.interference_mw[0] for frame in frames], axis=0), 10 * np.log10(11)).max() < 0.5
    assert error_db(frames[-1].signal_mw[0], 15) < 0.3


def test_a_noise_trace_plays_at_its_recorded_level(two_links, shared_data):
    path = shared_data / "noise" / "meyer-heavy.txt"
    trace = two_links(0, extra=f'interferer = [{{kind="trace", file="{path}"}}]').network.interferers[1][0]
    times_s = np.arange(0, 60, 1e-4)
    power_mw = np.var(trace.samples(times_s, np.random.default_rng(0))) * 0.9
    assert 10 * np.log10([power_mw, *trace.mean_powers_mw(times_s[:1], np.ptp(times_s))]) == pytest.approx(
        [-59.7] * 2, abs=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize(("signal_db", "frames"), [(10, 4), (-12, 4), (-22, 25)])
def test_a_dead_link_loses_its_gain(two_links, signal_db, frames):
    change = 'change = [{tx="t1", rx="r1", gain_db=-200, at_frame=3}]'
    signal_mw = [frame.signal_mw[0] for frame in play(two_links(signal_db, extra=change), frames)]
    assert signal_mw[2] > 0 and signal_mw[-1] == 0
