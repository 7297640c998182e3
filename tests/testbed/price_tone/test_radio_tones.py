import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import slotpack
from slotpack.modem.price_tones import ToneCodec
from slotpack.radio.band import Band
from slotpack.testbed.agents.keys import make_keys
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.tones import for_own_policy

from .tone_lab import CHAIN_DB, cross_levels, document, load

TIMINGS = pytest.mark.parametrize("timing", ["stepped", "streamed"])
PAIR_DB = [[30, 15], [20, 30]]
TONES = np.array([[1, 0.1, 0, 0.3], [0.05, 0, 0.5, 0.2]])


def prices(scenario, timing, tone=TONES, frames=14, backend="sim"):
    """Those heard, by frame, once the first tones have come back."""
    with open_bench(for_own_policy(scenario), backend, np.random.default_rng(3), timing) as bench:
        heard = []
        for _ in range(frames):
            heard.append(bench.tones.exchange(tone))
            bench.air.play(np.ones(tone.shape))
    heard = np.array(heard[7:] if timing == "streamed" else heard)
    return heard[~np.isnan(heard).any(axis=(1, 2))]


def near(truth):
    return pytest.approx(truth, rel=0.2, abs=0.1)


def test_tones_never_pass_pmax_even_for_several_links_of_one_radio():
    codec = ToneCodec(Band(2.45e9, 1e6, 25), 4, 16, 4096)
    for links in ((0,), (0, 1, 3)):
        assert 0.5 < np.mean(np.abs(codec.modulate(links, np.ones((len(links), 16)))) ** 2) < 1.001


@pytest.mark.slow
@TIMINGS
def test_prices_from_iq_are_the_true_harm_and_leave_out_a_louder_own_receiver(write, timing):
    levels_db = CHAIN_DB + 15 * np.eye(4)
    tone = np.random.default_rng(0).random((4, 4)) * [1, 1, 0.1, 0]
    tone[0, 3] = 1
    heard = prices(load(write, document(levels_db)), timing, tone)
    assert np.median(heard, axis=0) == near(cross_levels(levels_db) @ tone)


@pytest.mark.slow
def test_a_calibration_corrects_unequal_levels(write, tmp_path):
    errors = {"t0": (3, -2), "r0": (-3, 1), "t1": (0, 2), "r1": (2, -3)}
    radios = {name: {"faults": {"tx_level_error_db": tx, "rx_level_error_db": rx}} for name, (tx, rx) in errors.items()}
    content = document(PAIR_DB, radio=radios)
    # Signal and noise cross the same receiver, so only the transmitter's error changes the harm.
    harm = cross_levels(np.array(PAIR_DB) + [[3], [0]]) @ TONES
    assert np.median(prices(load(write, content), "stepped"), axis=0) != near(harm)
    slotpack.calibrate(load(write, content), out=tmp_path / "lab", seed=3)
    content["channel"]["calibration"] = "lab/calibration.json"
    assert np.median(prices(load(write, content), "streamed"), axis=0) == near(harm)


@pytest.mark.slow
def test_stepped_tones_follow_drifting_oscillators_within_their_share_of_time(write):
    scenario = for_own_policy(
        load(write, document(PAIR_DB, slots=16, radio={"r1": {"faults": {"oscillator_drift_ppm_per_s": 1}}}))
    )
    tone, heard = np.tile(TONES, 4), []
    with open_bench(scenario, "sim", np.random.default_rng(0), "stepped") as bench:
        while bench.time_s() < 10:
            heard.append(bench.tones.exchange(tone))
            bench.air.play(np.zeros(tone.shape))
        assert 0.02 < bench.air.tones.time_share < 0.1
    totals = np.array([price.sum(axis=1) for price in heard if not np.isnan(price).any()])
    assert totals / (cross_levels(PAIR_DB) @ tone).sum(axis=1) == pytest.approx(1, abs=0.15)


def test_tones_take_under_a_tenth_of_a_streamed_frame_and_none_under_other_policies(write):
    scenario = load(write, document(CHAIN_DB, slots=64))
    layout = frame_layout(for_own_policy(scenario).settings)
    assert 0 < layout.slots * layout.tone_samples < layout.frame_samples / 10
    assert frame_layout(scenario.settings).tone_samples == 0


@pytest.mark.slow
@TIMINGS
def test_two_radios_that_talk_both_ways_meet_their_targets(write, timing):
    links = [{"name": tx, "tx": tx, "rx": rx, "target": 1.5} for tx, rx in ("ab", "ba")]
    content = {"mac": {"slots": 4}, "link": links, "channel": {"gain_db": {"a": {"b": -52}, "b": {"a": -52}}}}
    assert slotpack.run(load(write, content), policy="price-tone", timing=timing, frames=160).met


def test_a_receiver_is_held_to_the_cap_only_when_it_sends_tones(write):
    radios = {name: {"agent": "tcp://127.0.0.1:9"} for name in ("t0", "r0", "t1", "r1")}
    radios["r1"]["tx_reference_db"] = -15
    rf = {"max_power_dbm": -30, "power_cap_dbm": -20}
    scenario = load(write, document(PAIR_DB, radio=radios, rf=rf, agents={"keys": "keys"}))
    check_backend(scenario, "pluto")
    with pytest.raises(slotpack.InputError, match=r"radio 'r1' must be set to -15\.0 dBm.*power_cap_dbm"):
        slotpack.run(scenario, backend="pluto")


@TIMINGS
def test_more_tones_than_the_band_holds_are_refused(write, timing):
    with pytest.raises(slotpack.InputError, match="room for .* price tones"):
        slotpack.run(load(write, document(60 * np.eye(60) - 40, slots=64)), timing=timing)


@pytest.mark.slow
def test_receivers_send_only_for_tones_and_are_muted_when_that_is_interrupted(write, monkeypatch):
    def interrupt(_):
        assert all(device.tx_powered for device in receivers)
        raise KeyboardInterrupt

    scenario = load(write, document(PAIR_DB))
    with open_bench(scenario, "sim", np.random.default_rng(0)) as bench:
        bench.air.play(np.ones(TONES.shape))
        assert bench.tones is None and not any(radio.device.tx_powered for radio in bench.radios[1::2])
    with (
        pytest.raises(KeyboardInterrupt),
        open_bench(for_own_policy(scenario), "sim", np.random.default_rng(0)) as bench,
    ):
        receivers = [radio.device for radio in bench.radios[1::2]]
        monkeypatch.setattr(bench.radios[0], "capture", interrupt)
        bench.tones.exchange(TONES)
    assert not any(device.tx_powered for device in receivers)


@pytest.fixture
def through_an_agent(write, tmp_path, monkeypatch):
    # The agent simulates on sample time, so it need not keep up with the wall clock.
    monkeypatch.setattr("slotpack.testbed.bench.streamed.check_hosts", lambda *_: None)
    agents = []

    def serve(agent_tables):
        make_keys(tmp_path / "keys")
        load(write, document(PAIR_DB, **agent_tables), "agent.toml")
        command = [Path(sys.executable).with_name("slotpack"), "agent", "agent.toml", "--backend", "sim"]
        command += ["--keys", "keys", "--listen", "tcp://127.0.0.1:*"]
        agents.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
        address = agents[0].stdout.readline().split()[-1]
        radios = {name: {"agent": address} for name in ("t0", "r0", "t1", "r1")}
        return load(write, document(PAIR_DB, radio=radios, agents={"keys": "keys"}))

    yield serve
    for agent in agents:
        agent.kill()
        agent.communicate()


@pytest.mark.slow
@TIMINGS
def test_tones_cross_an_agent(through_an_agent, timing):
    heard = prices(through_an_agent({}), timing, backend="pluto")
    assert np.median(heard, axis=0) == near(cross_levels(PAIR_DB) @ TONES)


@pytest.mark.slow
@TIMINGS
def test_an_agents_cap_holds_for_a_receiver_behind_an_amplifier(through_an_agent, timing):
    scenario = through_an_agent(
        {"rf": {"max_power_dbm": -40, "power_cap_dbm": -20}, "radio": {"r1": {"tx_reference_db": 10}}}
    )
    with pytest.raises(slotpack.RadioError, match="'r1'.*above its agent's cap"):
        prices(scenario, timing, backend="pluto")
