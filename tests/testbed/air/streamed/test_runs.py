import re

import numpy as np
import pytest

import slotpack
from slotpack.radio.band import Band
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.testbed.bench.stream_budget import check_hosts, check_usb


@pytest.mark.slow
def test_it_ipb_pp_settles_on_the_three_links(write, three_links_text):
    text = three_links_text.replace("2e6", "1e6") + "[stream]\nlead_frames = 2\n"
    result = slotpack.run(write(text), timing="streamed", seed=1)
    power, gain = np.array([link.power for link in result.links]), np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]])
    own = np.diag(gain)[:, None] * power
    assert result.held and not result.invalid_frames and result.last_change_update > 10
    assert np.all(np.log2(1 + own / (1 + gain.T @ power - own)).mean(axis=1) >= [0.36, 0.36, 0.30])


def test_no_policy_acts_on_feedback_from_before_the_last_change(write, streamed_text):
    """Each link moves to the slot that the other is not in by its feedback, then checks what it is told."""
    seen = []

    class Hopper(slotpack.Policy):
        @staticmethod
        def step(link, tuning, memory, rng):
            seen.append((link.target, link.power, link.interference))
            return np.roll([1.0, 0, 0, 0], rng.integers(4))

    text = streamed_text(a="target=0.1", b="target=0.2", rival_db=15, top='mac.clock = "poisson"')
    slotpack.run(write(text), policy=Hopper, frames=70)
    checked = 0
    for (target, _, interference), (next_target, next_power, _) in zip(seen, seen[1:], strict=False):
        if next_target != target:  # the other link's powers, which it has not changed in between
            assert np.array_equal(interference > 10, next_power > 0)
            checked += 1
    assert checked >= 4


def test_a_round_robin_clock_takes_its_turns_in_spite_of_the_wait(write, streamed_text):
    turns = []

    class Restless(slotpack.Policy):
        @staticmethod
        def step(link, tuning, memory, rng):
            turns.append(link.target)
            return 1 - link.power

    top = 'mac.clock = "round-robin"\nstream.lead_frames = 3'
    slotpack.run(write(streamed_text(a="target=1", b="target=2", top=top)), policy=Restless, frames=16)
    assert turns == [1, 2, 1, 2]


def test_time_passes_from_the_radio_that_is_heard_and_without_one_the_run_is_refused(write, streamed_text):
    deaf = streamed_text().replace(", t2 = -65", "")
    assert not slotpack.run(write(deaf.replace("t2 = {r1", "t2 = {t1 = -65, r1")), frames=2).invalid_frames
    with pytest.raises(slotpack.InputError, match="'t2' and 'r2' must keep the same time"):
        slotpack.run(write(deaf), frames=2)


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"top": "radio.t2.faults.isolation_db = 100"}, "'t2' does not hear its own transmitter"),
        ({"top": 'stream.reference = "t9"'}, "stream.reference: no link uses radio 't9'"),
        ({"top": "stream.slot_s = 0.001"}, "stream.slot_s: expected 0.002 to 0.1"),
        ({"slots": 300}, "mac.slots: expected at most 256"),
        ({"rf": "rf.max_power_dbm = 2"}, "rf.max_power_dbm: expected at most -0.6 in streamed timing"),
        ({"a": "target=1, target_bps=5"}, "either this or target"),
        ({"a": "target=1, udp_out_port=5000"}, "udp_in_port: expected this key"),
        ({"a": "target_bps=5", "top": "mac.rate_table = [{sinr_db=1, rate=1}]"}, "remove the table"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(write, streamed_text, choices, message):
    text = re.sub(r"radio\.t2\.faults = .*", "", streamed_text(**choices))
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.run(write(text), frames=1)


@pytest.mark.parametrize(
    "check",
    [
        lambda band: check_usb(band, dict.fromkeys("trabcd", STOCK_PLUTO), {"t": 2, "r": 1}, {}),
        lambda band: check_usb(
            band,
            dict.fromkeys("trabcd", STOCK_PLUTO),
            dict.fromkeys("abcd", 2),
            {name: f"usb:1.{ord(name)}.5" for name in "abcd"},
        ),
        lambda band: check_hosts(
            band, {"t": STOCK_PLUTO}, ["this host"] * 4, [0.2 * band.sample_rate_hz / 1e6] * 4, {"this host": 1}
        ),
        lambda band: check_hosts(
            band, {"t": STOCK_PLUTO}, ["this host"], [0.2 * band.sample_rate_hz / 1e6], {"this host": 8}
        ),
    ],
)
def test_a_stream_too_fast_is_refused_with_a_rate_that_passes(check):
    with pytest.raises(slotpack.InputError) as refusal:
        check(Band(915e6, 5e6, 25))
    check(Band(915e6, float(re.search(r"sample_rate_hz = (\d+)", str(refusal.value))[1]), 25))


@pytest.mark.slow
def test_packets_cross_virtual_plutos_local_and_behind_an_agent_that_restarts(remote_lab, write, streamed_text):
    text = streamed_text(a="target_bps=2e5", b="target_bps=2e5", rival_db=-10, top="stream.lead_frames = 3")
    lab = remote_lab(slotpack.load_scenario(write(text)))

    def restart(frames, _):
        if frames == 8:
            lab.kill_agent()
            lab.start_agent()

    result = slotpack.run(lab.scenario, backend="pluto", frames=30, on_frame=restart, out=lab.folder / "run")
    record = np.genfromtxt(result.folder / "frames.csv", delimiter=",", names=True)
    assert set(record["frame"][record["after_gap"] > 0]) == {8}
    assert result.met and all(link.delivered_bps > 0.95 * 2e5 for link in result.links)
    assert all(link.signal_dbm == pytest.approx(-70, abs=0.2) for link in result.links)
    assert not any(server.device.sending for server in lab.servers.values())
