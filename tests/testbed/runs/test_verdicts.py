"""A run is judged over a window, and each shortfall names its cause."""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.testbed.air.delivery import DELIVERY_COLUMNS
from slotpack.testbed.air.ideal import IdealAir
from slotpack.testbed.air.interface import Void
from slotpack.testbed.air.stepped import SteppedAir
from slotpack.testbed.cli.main import main
from slotpack.testbed.runs.reading import StoredRun

ONE_SLOT_RATE = np.log2(1 + 100) / 2


@pytest.fixture
def apart(write):
    """Two links at 20 dB of SNR in 2 slots. Under tdma each gets ONE_SLOT_RATE."""

    def scenario(target, channel="", coupling_db=-150, policy="tdma"):
        return write(f"""
        link = [{{name="a", tx="t1", rx="r1", target={target}}}, {{name="b", tx="t2", rx="r2", target={target}}}]
        mac = {{slots = 2, policy = "{policy}", start = "silent", clock = "round-robin"}}
        run = {{hold_frames = 20, max_frames = 100}}
        [channel]
        gain_db = {{t1 = {{r1 = -50, r2 = {coupling_db}}}, t2 = {{r1 = {coupling_db}, r2 = -50}}}}
        {channel}
        """)

    return scenario


@pytest.fixture
def alter(monkeypatch):
    """Passes the ideal air's feedback through `change(frame number, feedback)`."""

    def install(change):
        play, index = IdealAir.play, count()
        monkeypatch.setattr(IdealAir, "play", lambda air, power: change(next(index), play(air, power)))

    return install


def void_for_a(feedback):
    blank = np.array([np.nan, 1])
    levels = {"signal_mw": feedback.signal_mw * blank, "interference_mw": feedback.interference_mw * blank[:, None]}
    return replace(feedback, void={0: Void("lost beacon", "r1")}, **levels)


def weakened(feedback, factor):
    return replace(feedback, signal_mw=feedback.signal_mw * [factor, 1])


@pytest.mark.parametrize(("frames", "window"), [(60, 20), (30, 15), (1, 1)])
def test_the_figures_are_those_of_the_record_s_last_frames(apart, tmp_path, frames, window):
    scenario = apart(3, "fading = {deviation_db = 4, coherence_s = 0.01}", policy="ibpp")
    result = slotpack.run(scenario, backend="ideal", frames=frames, out=tmp_path / "out")
    last = pd.read_csv(result.folder / "frames.csv").query(f"frame >= {frames - window}").groupby("link")
    assert result.window_frames == window
    assert [link.mean_rate for link in result.links] == pytest.approx(last.rate.mean().tolist())
    assert [link.on_target_share for link in result.links] == pytest.approx(last.met.mean().tolist())


def test_one_bad_last_frame_does_not_fail_a_run(apart, alter):
    alter(lambda index, feedback: weakened(feedback, 0.01) if index == 59 else feedback)
    result = slotpack.run(apart(3), backend="ideal", frames=60)
    assert (result.met, result.held, result.verdict) == (True, False, "on average")
    assert result.links[0].causes == ["fading"] and "20.0 dB" in result.links[0].remark


def test_one_good_last_frame_does_not_pass_a_run(apart, alter):
    alter(lambda index, feedback: weakened(feedback, 0.3) if index % 10 < 9 else feedback)
    a, b = slotpack.run(apart(3), backend="ideal", frames=60).links
    assert a.rate > a.target and not a.met and b.met
    assert a.causes == ["fading"] and "'r1'" in a.shortfall


@pytest.mark.parametrize("frames", [60, None])
def test_frames_lost_by_one_link_fail_that_link_alone(apart, alter, tmp_path, frames):
    alter(lambda index, feedback: void_for_a(feedback) if index > 4 and index % 2 else feedback)
    result = slotpack.run(apart(3), backend="ideal", frames=frames, out=tmp_path / "out")
    a, b = result.links
    assert (result.met, a.met, a.valid_share, b.met, b.valid_share) == (False, False, 0.5, True, 1)
    assert a.mean_rate == pytest.approx(ONE_SLOT_RATE / 2) and "lost beacon at radio 'r1' (10)" in a.shortfall
    assert list(StoredRun(result.folder).frames())[5].feedback.void == {0: Void("lost beacon", "r1")}


def test_a_link_that_is_never_measured_never_ticks(apart, alter):
    alter(lambda _, feedback: void_for_a(feedback))
    result = slotpack.run(apart(3, policy="ibpp"), backend="ideal", frames=11)
    assert result.updates == 5 and [link.met for link in result.links] == [False, True]
    json.dumps(result.as_dict(), allow_nan=False)


def test_a_central_scheduler_goes_on_past_one_link_s_void_frames(apart, alter):
    alter(lambda index, feedback: void_for_a(feedback) if index % 5 == 0 else feedback)
    assert slotpack.run(apart(2, policy="max-weight"), backend="ideal", frames=60).links[1].met


def test_a_run_that_holds_is_judged_on_those_frames(apart):
    result = slotpack.run(apart(3), backend="ideal")
    assert result.frames < 40 and (result.verdict, result.window_frames) == ("held", 20)
    assert [link.mean_rate for link in result.links] == pytest.approx([ONE_SLOT_RATE] * 2)


@pytest.mark.parametrize(("frames", "verdict"), [(8, "unmet"), (10, "settled late"), (20, "steady")])
def test_a_short_run_says_how_far_it_has_settled(apart, frames, verdict):
    class Slow(slotpack.Policy):
        ticks = 0

        def step(self, link, tuning, memory, rng):
            self.ticks += 1
            return np.full(2, float(self.ticks >= 4))

    result = slotpack.run(apart(6), backend="ideal", policy=Slow, frames=frames)
    assert result.verdict == verdict and result.links[1].causes == ["unsettled"] * (verdict != "steady")


@pytest.mark.parametrize(("share", "met"), [(0.5, False), (0.94, False), (0.96, True)])
def test_delivery_is_judged_in_a_run_shorter_than_a_hold(apart, alter, share, met):
    delivery = {name: np.zeros(2) for name in DELIVERY_COLUMNS} | {"duration_s": np.ones(2)}
    scenario = slotpack.load_scenario(apart(3))
    delivery["delivered_bytes"] = np.full(2, share * 3 * scenario.settings.rf.sample_rate_hz / 8)
    alter(lambda _, feedback: replace(feedback, delivery=delivery))
    assert slotpack.run(scenario, backend="ideal", frames=10).met == met


def test_the_air_s_flags_reach_the_result_the_record_and_the_page(apart, alter, tmp_path):
    flags = np.array([[True, True], [False, False]])
    alter(lambda index, feedback: replace(feedback, bound=flags, foreign=flags[::-1] & (index % 4 == 0)))
    result = slotpack.run(apart(3), backend="ideal", frames=40, out=tmp_path / "out")
    assert [(link.bound_share, link.foreign_share) for link in result.links] == [(1, 0), (0, 0.25)]
    assert pd.read_csv(result.folder / "frames.csv").bound_1.tolist() == [1, 0] * 40
    assert "lower bound" in result.warnings[0] and "at least 3.3" in slotpack.write_report(result.folder).read_text()


@pytest.mark.parametrize("backend", ["ideal", "sim"])
def test_bursts_are_named_at_the_radio_that_they_hit(apart, write, backend):
    write("-60\n" * 30 + "-120\n" * 67, "bursts.txt")
    scenario = apart(3, 'interferer = [{kind = "trace", file = "bursts.txt", at = ["r2"]}]')
    a, b = slotpack.run(scenario, backend=backend, frames=40).links
    assert a.met and not a.causes and not b.met
    assert b.causes[0] == "foreign signal" and "bursts hit its slots at radio 'r2'" in b.shortfall


@pytest.mark.parametrize("backend", ["ideal", "sim"])
def test_targets_that_exclude_each_other_are_not_called_unsettled(apart, backend):
    result = slotpack.run(apart(4, coupling_db=-50, policy="it-ipb-pp"), backend=backend, frames=60)
    shortfalls = [link.shortfall for link in result.links if not link.met]
    assert shortfalls and all("out of reach together" in text and "settled" not in text for text in shortfalls)


@pytest.mark.parametrize(("sinr_db", "cause"), [(20, "foreign signal"), (30, "lower bound")])
def test_a_burst_far_under_the_link_s_own_signal_may_be_its_phase_noise(apart, alter, sinr_db, cause):
    def flagged(_, feedback):
        strong = weakened(feedback, 1000)
        level_mw = strong.interference_mw.copy()
        level_mw[0] = strong.signal_mw[0] / 10 ** (sinr_db / 10)
        return replace(strong, interference_mw=level_mw, foreign=np.array([[True, True], [False, False]]))

    alter(flagged)
    assert slotpack.run(apart(6), backend="ideal", frames=20).links[0].causes == [cause]


def test_a_near_neighbour_s_leak_is_named(write, monkeypatch):
    def leaky(air, power, play=SteppedAir.play):
        clean = play(air, power)
        leak_mw = 1e-4 * clean.signal_mw[0]
        return replace(clean, noise_mw=clean.noise_mw + leak_mw, interference_mw=clean.interference_mw + leak_mw)

    monkeypatch.setattr(SteppedAir, "play", leaky)
    text = """
    mac.slots = 4
    link = [{name="near", tx="c1", rx="ap", target=0.3}, {name="far", tx="c2", rx="ap", target=2}]
    rf.max_power_dbm = -10
    channel = {noise_dbm = -95, gain_db = {c1.ap = -15, c2.ap = -55}}
    """
    far = slotpack.run(write(text), policy="tdma", frames=20).links[1]
    assert far.causes == ["leak"] and "leak of radio 'c1'" in far.shortfall


def test_the_table_the_status_the_json_and_the_page_agree(apart, tmp_path):
    scenario = apart(3, "fading = {deviation_db = 2, coherence_s = 0.01}")
    arguments = ["run", str(scenario), "--backend", "ideal", "--frames", "60", "--out", str(tmp_path / "out")]
    table, as_json = (CliRunner().invoke(main, arguments + more) for more in ([], ["--json"]))
    assert as_json.stdout, as_json.output
    result, page = json.loads(as_json.stdout), (tmp_path / "out/report.html").read_text("utf-8")
    assert table.exit_code == as_json.exit_code == 0 and result["verdict"] == "on average"
    for text in ("Targets met only on average", *(f"{link['mean_rate']:.3f}" for link in result["links"])):
        assert text in table.stdout and text in page


def test_powers_that_never_rest_do_not_pass_on_a_lucky_last_frame(apart):
    class Blinking(slotpack.Policy):
        ticks = 0

        def step(self, link, tuning, memory, rng):
            self.ticks += 1
            return np.full(2, float(self.ticks % 2))

    result = slotpack.run(apart(6), backend="ideal", policy=Blinking, frames=43)
    assert all(link.rate > 6 > link.mean_rate for link in result.links) and result.verdict == "unmet"


def test_a_link_that_is_met_does_not_blame_settling_for_targets_that_conflict(write):
    scenario = write("""
    link = [{name="a", tx="t1", rx="r1", target=1}, {name="b", tx="t2", rx="r2", target=1}]
    mac.slots = 2
    channel.gain_db = {t1 = {r1 = -70, r2 = -75}, t2 = {r1 = -80, r2 = -68}}
    """)
    a, b = slotpack.run(scenario, backend="ideal", frames=3000).links
    assert (a.met, b.met) == (False, True) and b.causes == ["out of reach"]


@pytest.mark.parametrize("policy", ["tdma", "aloha"])
def test_a_policy_that_ignores_targets_is_not_called_unsettled(apart, policy):
    result = slotpack.run(apart(6, policy=policy), backend="ideal", frames=40)
    assert result.verdict == "unmet" and [link.causes for link in result.links] == [["policy"]] * 2


def test_random_access_never_settles_late(apart):
    results = [slotpack.run(apart(3, policy="aloha"), backend="ideal", frames=12, seed=seed) for seed in range(40)]
    assert any(all(link.rate > 3 for link in result.links) and not result.met for result in results)
    assert "settled late" not in {result.verdict for result in results}
