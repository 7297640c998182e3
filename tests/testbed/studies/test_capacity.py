"""Loads and delays against theory, and sum rates on drawn layouts."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import binom

import slotpack
from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.testbed.cli.main import main
from slotpack.testbed.studies.cores import run_on_cores
from slotpack.testbed.studies.summary import median_interval

# Each gets 4 bit/s/Hz alone, and next to nothing beside the other.
RIVALS = """
mac.slots = 2
link = [{name = "a", tx = "t1", rx = "r1", target = 3}, {name = "b", tx = "t2", rx = "r2", target = 1}]
channel.gain_unit = "linear"
channel.gain_db = {t1 = {r1 = 15e-7, r2 = 1e-2}, t2 = {r1 = 1e-2, r2 = 15e-7}}
"""


def command(*arguments):
    outcome = CliRunner().invoke(main, [*map(str, arguments), "--json"])
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


@pytest.mark.slow
def test_tdma_carries_its_half_and_max_weight_nearly_all(write, tmp_path):
    arguments = "capacity", write(RIVALS), "--policies", "tdma,max-weight", "--runs", 6, "--out", tmp_path / "out"
    tdma, max_weight = (result := command(*arguments))["points"]
    assert tdma["load"] == 0.65  # link a gets 2 of the 3 that it has on the boundary
    assert 0.95 <= max_weight["load_low"] <= max_weight["load"] <= max_weight["load_high"] <= 1
    assert len(pd.read_csv(tmp_path / "out" / "delays.csv").query("policy == 'tdma' and seed == 0")) == 13 + 3
    assert "Delay against load" in (tmp_path / "out" / "report.html").read_text()
    again = command(*arguments, "--jobs", 1)
    assert again["resumed_runs"] == 12 and again["points"] == result["points"]
    assert command(*arguments[:-2], "--jobs", 1)["points"] == result["points"]


@pytest.mark.slow
def test_delays_are_those_of_the_slotted_md1_queue(write):
    path = write('mac.slots = 1\nlink = [{name="a", tx="t", rx="r", traffic={rate=1}}]\nchannel.gain_db.t.r = -70')
    (point,) = slotpack.capacity(path, policies=["tdma"], runs=3, frames=60_000, step=0.2).points
    delays = [row["mean_delay_frames"] for row in point["delays"][:4]]
    assert delays == pytest.approx([load / (2 * (1 - load)) for load in (0.2, 0.4, 0.6, 0.8)], rel=0.08)


def test_a_short_run_is_warned_of(write):
    assert "may read high" in slotpack.capacity(write(RIVALS), policies=["tdma"], runs=1, frames=20, step=1).warnings[0]


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (RIVALS, {"step": 0}, "step: expected"),
        (RIVALS, {"max_delay_frames": float("nan")}, "max_delay_frames: expected"),
        (RIVALS, {"vary": {"load_scale": [1]}}, "unknown key 'load_scale'"),
        (RIVALS, {"policies": ["itlinq"], "vary": {"ordr": ["random"]}}, "did you mean 'order'"),
        (RIVALS.replace("= 3", "= 0").replace("= 1}", "= 0}"), {}, "above zero"),
        (RIVALS.replace("r1 = 15e-7", "r1 = 0"), {}, "'a' carries nothing"),
        ('mac.slots = 1\nchannel.layout = {kind = "itu-1411", links = 101}', {}, "at most 100 links"),
    ],
)
def test_bad_input_is_named(write, text, choices, message):
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.capacity(write(text), **choices)


@pytest.mark.parametrize("count", [6, 10, 100])
def test_the_medians_interval_is_the_narrowest_that_covers(count):
    low, high = median_interval(range(count))
    assert high == count - 1 - low and binom.cdf(low, count, 0.5) <= 0.025 < binom.cdf(low + 1, count, 0.5)
    assert median_interval(range(5)) == (None, None)


@pytest.mark.slow
def test_saturated_rivals_match_a_separate_implementation(write):
    path = write('mac.slots = 1\nchannel.layout = {kind = "itu-1411"}')
    percents = {"fplinq": 100, "wmmse": 102.6, "greedy": 97.7, "flashlinq": 97.6, "itlinq-plus": 87.5, "itlinq": 67.4}
    points = command("compare", path, "--saturated", "--runs", 100, "--frames", 50, "--policies", ",".join(percents))
    assert {row["policy"]: 100 * row["share"] for row in points["points"]} == pytest.approx(percents, abs=3)
    best = points["points"][0]
    assert (5 * best["sum_rate"], best["served_share"]) == pytest.approx((388, 0.38), rel=0.04)


def test_a_users_central_scheduler_is_named_like_any_policy(write, tmp_path):
    scheduler = """
import slotpack
class Longest(slotpack.CentralScheduler):
    extra_knowledge = "every queue"
    def schedule(self, network, memory, rng):
        return [link == network.weight.argmax() for link in range(network.weight.size)]
"""
    write(scheduler, "mine.py")
    path = write(RIVALS.replace("= 3}", "= 2.5}"))
    assert slotpack.run(path, backend="ideal", policy="mine:Longest", frames=200).met
    options = "--runs", 2, "--frames", 6, "--jobs", 1, "--out", tmp_path / "out"
    (point,) = command("compare", path, "--saturated", "--policies", "mine:Longest", *options)["points"]
    assert (point["sum_rate"], point["served_share"]) == pytest.approx((np.log2(16), 0.5))
    assert "mine:Longest (uses more than its own feedback)" in (tmp_path / "out" / "report.html").read_text()


def test_the_yardstick_is_told_the_gains_unless_the_user_chooses(write):
    text = 'channel = {layout = {kind = "paper", links = 4, noise = 0.1}, fading = {deviation_db = 6, coherence_s = 1}}'
    path = write(f"mac.slots = 2\n{text}")

    def delays(**vary):
        choices = {"runs": 1, "frames": 40, "step": 1, "max_delay_frames": 1, "jobs": 1, "vary": vary}
        return [point["delays"] for point in slotpack.capacity(path, policies=["max-weight"], **choices).points]

    told, sounded = delays(gains=["told", "sounded"])
    assert delays() == [told] and told != sounded


def test_max_weight_under_fading_gives_the_released_backlogs(write):
    gains_db = np.random.default_rng(1).uniform(-75, -55, (5, 5)) + 10 * np.eye(5)
    text = "mac.slots = 4\n"
    for i in range(5):
        text += f'[[link]]\nname = "l{i}"\ntx = "t{i}"\nrx = "r{i}"\ntraffic = {{rate = 0.9, size = 0.3}}\n'
    text += "[channel]\nfading = {deviation_db = 3, coherence_s = 1}\n[channel.gain_db]\n"
    path = write(text + "".join(f"t{j}.r{i} = {gain_db}\n" for (j, i), gain_db in np.ndenumerate(gains_db)))

    def backlogs(policy):
        return [
            link.queue.mean_backlog for link in slotpack.run(path, backend="ideal", policy=policy, frames=400).links
        ]

    released = pytest.approx([0.252701, 0.016602, 0.254493, 0.413725, 0.018683], abs=1e-6)
    assert backlogs("max-weight") == released
    assert backlogs(MaxWeight(gains="told")) != released


USERS_POLICY = """
import slotpack
class Steady(slotpack.Policy):
    def step(self, link, tuning, memory, rng):
        return link.power
"""


@pytest.mark.parametrize(
    ("policy", "flags", "jobs"), [("mine:Steady", [], 1), ("mine:Steady", ["--jobs", 2], 2), ("ibpp", [], None)]
)
def test_compare_copies_a_users_plain_policy_only_when_asked(write, monkeypatch, policy, flags, jobs):
    path = write('mac.slots = 1\nlink = [{name="a", tx="t", rx="r", traffic={rate=1}}]\nchannel.gain_db.t.r = -70')
    path.with_name("mine.py").write_text(USERS_POLICY)
    asked = []

    def on_one_core(cases, blocks, jobs, on_block):
        asked.append(jobs)
        run_on_cores(cases, blocks, 1, on_block)

    monkeypatch.setattr("slotpack.testbed.studies.batch.run_on_cores", on_one_core)
    command("compare", path, "--policies", policy, "--runs", 2, "--frames", 5, *flags)
    assert asked == [jobs]
