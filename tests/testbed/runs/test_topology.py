"""Radios that send on several links and receive on several, on every air and in every command."""

import socket
from importlib.resources import files
from itertools import islice, product

import numpy as np
import pytest

import slotpack
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.lab.survey import survey
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.studies.frames import Player

EXAMPLES = files("slotpack.testbed.scenario").joinpath("examples")
ROOM = "[channel]\nnoise_dbm = -95\npositions = {ap = [6, 4], c1 = [4, 3], c2 = [9, 5], c3 = [2, 7]}\n"
# t1 serves r1 at 20 dB and r2 at 30 dB, and r1 answers. A radio hears itself at 20 dB.
STAR = """
channel.gain_db = {{t1 = {{r1 = -50, r2 = -40}}, r1 = {{t1 = -50, r2 = -60}}}}
rf.sample_rate_hz = 1e6
stream.slot_s = 0.002
link = [{{name="a", tx="t1", rx="r1", {}}}, {{name="b", tx="t1", rx="r2", {}}}, {{name="c", tx="r1", rx="t1", {}}}]
"""


@pytest.fixture
def star(write):
    def load(demands=("target=1",) * 3, top="mac.slots = 3"):
        return slotpack.load_scenario(write(f"{top}\n{STAR.format(*demands)}"))

    return load


@pytest.fixture
def access_point(write):
    def load(uplink, demand="target = {}"):
        text = "mac.slots = 12\nrf = {frequency_hz = 2.45e9, sample_rate_hz = 1e6}\n"
        for client in ("c1", "c2", "c3"):
            for tx, rx, rate in (("ap", client, 2 * uplink), (client, "ap", uplink)):
                text += f'[[link]]\nname = "{tx}-{rx}"\ntx = "{tx}"\nrx = "{rx}"\n{demand.format(rate)}\n'
        return slotpack.load_scenario(write(text + ROOM))

    return load


def ideal_frames(scenario, policy, count, seed=0):
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, "ideal", air_rng) as bench:
        return list(islice(play_frames(scenario, bench, policy, mac_rng), count))


def test_the_plan_is_the_best_of_all_that_the_radios_can_send(star):
    snr = np.array([[100, 1000, 100], [100, 1000, 100], [100, 10, 100]])  # [sending link, receiving link]
    sendable = [on for on in np.array(list(product((0, 1), repeat=3))) if not (on[0] and on[1])]
    rates = [np.log2(1 + on * snr.diagonal() / (1 + on @ (snr - np.diag(snr.diagonal())))) for on in sendable]
    best = max((sum(frame) / 3 / [1, 2, 0.4]).min() for frame in product(rates, repeat=3))
    answer = slotpack.plan(star(["target=1", "target=2", "target=0.4"]), radio_limits=False)
    assert answer.slots_scale == pytest.approx((best, best), rel=2e-3)
    assert answer.feasible and not np.any(np.multiply(answer.allocation["a"], answer.allocation["b"]))


def test_the_plan_does_not_let_faint_links_share_their_transmitter(write):
    text = 'mac.slots = 2\nchannel.gain_db.t = {a = -80, b = -80}\nlink = [{name="a", tx="t", rx="a", target=0.1}, '
    answer = slotpack.plan(write(text + '{name="b", tx="t", rx="b", target=0.1}]'), radio_limits=False)
    assert answer.region_scale[1] == pytest.approx(np.log2(1.1) / 2 / 0.1)


@pytest.mark.parametrize("policy", [name for name in ALL_POLICIES if name not in ("wmmse", "fplinq")])
def test_no_policy_makes_a_radio_send_twice_in_a_slot(star, policy):
    power = np.array([frame.feedback.power for frame in ideal_frames(star(), ALL_POLICIES[policy], 30)])
    assert power[:, :2].any() and not np.any(power[:, 0] * power[:, 1])


def test_links_that_want_every_slot_share_their_radio_evenly(star):
    class Everything(slotpack.Policy):
        @staticmethod
        def step(link, tuning, memory, rng):
            return np.ones(link.power.size)

    frames = ideal_frames(star(["target=20"] * 3), Everything, 80)[-20:]
    assert np.mean([frame.feedback.power for frame in frames], axis=0)[:2].tolist() == [[0.5] * 3] * 2


@pytest.mark.parametrize("aware", [False, True])
def test_a_one_way_relay_is_deaf_on_the_ideal_air_only_if_the_scenario_asks(write, aware):
    text = """
    mac.slots = 1
    link = [{name="in", tx="a", rx="r", target=1}, {name="out", tx="r", rx="b", target=1}]
    channel.gain_db = {a = {r = -50}, r = {b = -50}}
    """
    scenario = slotpack.load_scenario(write(text + "mac.radio_aware = true" * aware))
    with open_bench(scenario, "ideal", np.random.default_rng(0)) as bench:
        assert bench.air.play(np.ones((2, 1))).interference_mw[0, 0] == pytest.approx(1e-9 + 1e-7 * aware)


@pytest.mark.parametrize("policy", ["lean-pp", "it-ipb-pp", "max-weight", "greedy"])
def test_three_clients_meet_four_fifths_of_the_plan_on_the_ideal_air(access_point, policy):
    scenario = access_point(0.8 * slotpack.plan(access_point(1.0), time_limit_s=2).slots_scale[1])
    assert slotpack.run(scenario, backend="ideal", policy=policy).met


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lean-pp", "max-weight"])
def test_compiled_studies_follow_the_same_rules(access_point, policy):
    scenario, policy = access_point(0.4, "traffic = {{rate = {}, dummy = false}}"), ALL_POLICIES[policy]
    played = Player(scenario, policy, True).play(np.random.default_rng(3), 150, np.zeros(1))
    rates = [frame.rate for frame in ideal_frames(scenario, policy, 150, seed=3)]
    np.testing.assert_array_equal(np.concatenate([stretch.rate for stretch in played]), rates)


@pytest.mark.slow
def test_a_sweep_settles_only_what_a_radio_can_send(star):
    assert slotpack.sweep(star(), policy="lean-pp", runs=4, limit=100).points[0]["missed"] == 0
    too_much = star(["target=4", "target=6", "target=0"])  # each needs two slots of the three
    assert slotpack.sweep(too_much, policy="lean-pp", runs=4, limit=100).points[0]["missed"] == 4


def assert_measures_the_truth(scenario, backend, timing):
    power = np.array([[1, 0, 0], [0, 0.5, 0], [0, 1, 1]])
    with open_bench(scenario, backend, np.random.default_rng(0), timing) as bench:
        feedback = [bench.air.play(power) for _ in range(2)][-1]
    np.testing.assert_allclose(feedback.power, power, rtol=0.06)
    np.testing.assert_allclose(feedback.signal_mw, [1e-7, 1e-6, 1e-7], rtol=0.1)
    others = np.array([[0, 50 + 100, 100], [1000, 10, 10], [100, 50, 0]])
    np.testing.assert_allclose(feedback.interference_mw, 1e-9 * (1 + others), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["stepped", "streamed"])
def test_each_link_of_a_radio_is_measured_as_it_truly_is(star, timing):
    assert_measures_the_truth(star(), "sim", timing)


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["stepped", "streamed"])
def test_so_it_is_behind_an_agent(star, remote_lab, timing, monkeypatch):
    monkeypatch.setattr("slotpack.testbed.bench.streamed.check_hosts", lambda *_: None)  # the machine may be busy
    assert_measures_the_truth(remote_lab(star()).scenario, "pluto", timing)


@pytest.mark.slow
def test_each_link_of_a_radio_delivers_its_own_datagrams(star):
    sockets = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(4)]
    for one in sockets:
        one.bind(("127.0.0.1", 0))
    ports = [one.getsockname()[1] for one in sockets]
    for inlet in sockets[:2]:
        inlet.close()
    demands = [f"target_bps=1e5, udp_in_port={ports[link]}, udp_out_port={ports[link + 2]}" for link in (0, 1)]

    def send(frames, _):
        if frames == 2:
            for link in (0, 1):
                sockets[2].sendto(b"link %d" % link, ("127.0.0.1", ports[link]))

    with sockets[2], sockets[3]:
        slotpack.run(star([*demands, "target_bps=1e5"]), policy="lean-pp", frames=60, on_frame=send)
        assert [outlet.recv(99, socket.MSG_DONTWAIT) for outlet in sockets[2:]] == [b"link 0", b"link 1"]


@pytest.mark.slow
def test_a_calibration_serves_a_plan_a_survey_and_a_run(star, tmp_path):
    slotpack.calibrate(star(), out=tmp_path / "lab")
    measured = star(top='mac.slots = 3\nchannel.calibration = "lab"')
    answer = slotpack.plan(measured)
    assert answer.slots_scale == pytest.approx(slotpack.plan(star()).slots_scale, rel=0.02)
    assert not np.any([link["unexpected"] for link in survey(measured, answer.allocation, frames=2)["links"]])
    assert slotpack.run(measured, policy="lean-pp", frames=40).met


def test_a_survey_refuses_two_links_of_a_radio_in_one_slot(star):
    with pytest.raises(slotpack.InputError, match="'t1' can send on only one of its links in slot 2"):
        survey(star(), {"a": [1, 1, 0], "b": [0, 0.5, 1]})


@pytest.mark.slow
def test_three_downlinks_are_met_on_radios(write):
    links = ", ".join(f'{{name="{rx}", tx="ap", rx="{rx}", target=1}}' for rx in ("c1", "c2", "c3"))
    text = f"mac = {{slots = 4, policy = 'lean-pp'}}\nrf.frequency_hz = 2.45e9\nlink = [{links}]\n{ROOM}"
    assert slotpack.run(write(text), frames=40).met


@pytest.mark.slow
@pytest.mark.parametrize("example", ["access-point", "relay"])
def test_the_examples_can_be_met(example):
    assert slotpack.plan(EXAMPLES / f"{example}.toml", time_limit_s=2).feasible
    assert slotpack.run(EXAMPLES / f"{example}.toml", backend="ideal").held
