"""The engine of the studies plays the very frames of a run, compiled or not, wherever it runs."""

import csv
import json
import tracemalloc
from dataclasses import asdict
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
import pytest

import slotpack
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.studies.frames import Player, new_player

LINKS = """
[[link]]
name = "poisson"
tx = "t1"
rx = "r1"
traffic = {rate = 1.5, size = 0.05, target_rule = "queue", window_frames = 20, change = [{at_frame = 60, rate = 0.2}]}
[[link]]
name = "bursty"
tx = "t2"
rx = "r2"
traffic = {kind = "bursty", rate = 0.5, size = 0.5, burst_frames = 4, target_rule = "estimated", dummy = false}
[[link]]
name = "coin"
tx = "t3"
rx = "r3"
traffic = {kind = "bernoulli", rate = 0.7, dummy = false}
[[link]]
name = "trace"
tx = "t4"
rx = "r4"
traffic = {kind = "trace", file = "trace.txt"}
[[link]]
name = "fixed"
tx = "t5"
rx = "r5"
target = 0.8
[channel]
layout = {kind = "paper", side_m = 0.5}
"""
SLOW = "fading = {deviation_db = 3, coherence_s = 0.5}\n"
OFFICE = """fading = {rician_k_db = 6, deviation_db = 2, coherence_s = 1}
interferer = [{kind = "bursts", power_dbm = -75, burst_s = 0.002, interval_s = 0.03}]
change = [{tx = "t1", rx = "r2", gain_db = -50, at_frame = 70}, {tx = "t2", rx = "r1", gain_db = -55, at_s = 0.4}]
"""
LADDER = "[{sinr_db = 0, rate = 1}, {sinr_db = 8, rate = 2.5}, {sinr_db = 15, rate = 4}]"
SETTINGS = {
    "still": ("mac = {slots = 4, clock = 'poisson'}", ""),
    "slow fading": ("mac.slots = 9", SLOW),
    "late": ("mac = {slots = 4, clock = 'round-robin', margin_db = 2}\nideal.late_frames = 2", SLOW),
    "office": (
        f"mac = {{slots = 4, updates = 'independent', rate_table = {LADDER}}}\n"
        "ideal = {late_frames = 3, radio_limits = true}",
        OFFICE,
    ),
}
FIELDS, FRAMES, GO_ON = ("arrived", "served", "backlog", "delay_s", "rate", "updates"), 120, np.zeros(1)


@pytest.fixture
def scenario_with(write):
    write("0\n3\n0.5\n", "trace.txt")
    return lambda head, channel="": slotpack.load_scenario(write(f"{head}\n{LINKS}{channel}"))


def assert_plays_the_frames_of_a_run(scenario, policy, compiled):
    air_rng, mac_rng = np.random.default_rng(3).spawn(2)
    with open_bench(scenario, "ideal", air_rng) as bench:
        frames = list(islice(play_frames(scenario, bench, policy, mac_rng), FRAMES))
    stretches = list(Player(scenario, policy, compiled).play(np.random.default_rng(3), FRAMES, GO_ON))
    for field in FIELDS:
        played = np.concatenate([getattr(stretch, field) for stretch in stretches])
        np.testing.assert_array_equal(played, [getattr(frame, field) for frame in frames], field)
    assert [met for stretch in stretches for met in stretch.all_met] == [frame.met.all() for frame in frames]
    assert np.nansum([frame.served for frame in frames]) > 10


@pytest.mark.parametrize("policy", ["lean-pp", "price-tone", "greedy"])
def test_plain_python_plays_the_frames_of_a_run(scenario_with, policy):
    assert_plays_the_frames_of_a_run(scenario_with(*SETTINGS["late"]), ALL_POLICIES[policy], compiled=False)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ALL_POLICIES)
def test_compiled_code_plays_the_frames_of_a_run(scenario_with, policy):
    thorough = policy in ("it-ipb-pp", "lean-pp", "price-tone", "max-weight")
    for setting in SETTINGS if thorough else ["slow fading"]:
        assert_plays_the_frames_of_a_run(scenario_with(*SETTINGS[setting]), ALL_POLICIES[policy], compiled=True)


@pytest.mark.slow
def test_compiled_max_weight_that_is_told_the_gains_plays_the_frames_of_a_run(scenario_with):
    scenario = scenario_with('mac.slots = 4\nmac.params.gains = "told"', SLOW)
    assert_plays_the_frames_of_a_run(scenario, ALL_POLICIES["max-weight"], compiled=True)


@pytest.mark.slow
def test_run_k_of_a_compiled_comparison_is_the_run_with_the_seed_plus_k(scenario_with, tmp_path):
    scenario = scenario_with("mac.slots = 4", SLOW)
    slotpack.compare_traffic(scenario, policies=["lean-pp"], runs=10, frames=700, seed=5, jobs=2, out=tmp_path / "out")
    with (tmp_path / "out" / "queues.csv").open() as file:  # as text, since pandas may round the last digit
        rows = [row for row in csv.DictReader(file) if row["seed"] == "8"]
    alone = slotpack.run(scenario, backend="ideal", policy="lean-pp", frames=700, seed=8)
    queues = [{key: str(value) for key, value in asdict(link.queue).items()} for link in alone.links if link.queue]
    assert [{key: row[key] for key in queues[0]} for row in rows] == queues


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames_even_if_the_queues_do(write):
    scenario = slotpack.load_scenario(write('mac.slots = 2\nchannel.layout = {kind = "paper", traffic = {rate = 20}}'))
    peaks = []
    for frames in (6000, 6000, 60_000):
        tracemalloc.start()
        (point,) = slotpack.compare_traffic(scenario, policies=["ibpp"], runs=1, frames=frames).points
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert point["backlog"] > 10**6 and peaks[2] < 1.1 * peaks[1]


def test_a_comparison_resumes_and_notices_a_damaged_journal(scenario_with, tmp_path):
    scenario, out = scenario_with("mac.slots = 2", OFFICE), tmp_path / "out"
    choices = {"policies": ["csma"], "runs": 4, "frames": 30}

    def interrupt(finished, _):
        if finished == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        slotpack.compare_traffic(scenario, out=out, on_progress=interrupt, **choices)
    resumed = slotpack.compare_traffic(scenario, out=out, **choices)
    assert resumed.resumed_runs == 2 and resumed.points == slotpack.compare_traffic(scenario, **choices).points
    with pytest.raises(slotpack.InputError, match="other settings"):
        slotpack.compare_traffic(scenario, out=out, **choices | {"frames": 31})
    lines = (out / "journal.jsonl").read_text().splitlines()
    entry = json.loads(lines[2])
    entry[2][1]["queues"][0][1]["backlog"] += 1
    (out / "journal.jsonl").write_text("\n".join([*lines[:2], json.dumps(entry), ""]))
    with pytest.raises(slotpack.InputError, match="line 3 is damaged"):
        slotpack.compare_traffic(scenario, out=out, **choices)


class Fixed(slotpack.Policy):
    class Params(NamedTuple):
        share: float = 1.0
        slots: int = 1
        end: Literal["first", "last"] = "first"
        silent: bool = False

    compiled = True

    @staticmethod
    def step(link, tuning, memory, rng, params):
        power = np.zeros(link.power.size)
        for slot in range(0 if params.silent else params.slots):
            power[slot if params.end == "first" else -1 - slot] = params.share
        return power


TWO = """
mac = {slots = 4, start = "silent", clock = "round-robin", params = {slots = 2}}
link = [{name="a", tx="t1", rx="r1", traffic={rate=9}}, {name="b", tx="t2", rx="r2", traffic={rate=9}, params={%s}}]
channel.gain_db = {t1 = {r1 = -60, r2 = -60}, t2 = {r1 = -60, r2 = -60}}
"""


def test_a_links_parameters_outrank_the_scenarios(write):
    result = slotpack.run(write(TWO % 'slots = 1, end = "last", share = 0.5'), backend="ideal", policy=Fixed, frames=4)
    assert [list(link.power) for link in result.links] == [[1, 1, 0, 0], [0, 0, 0, 0.5]]


@pytest.mark.parametrize("frames", [100, pytest.param(5000, marks=pytest.mark.slow)], ids=["plain", "compiled"])
def test_parameters_can_be_varied(write, frames):
    path, vary = write(TWO % 'end = "last", share = 1'), {"share": [0.1, 1], "params.silent": [False, True]}
    result = slotpack.compare_traffic(path, policies=[Fixed], runs=1, frames=frames, vary=vary)
    assert not result.warnings
    assert [point["params.share"] for point in result.points] == [0.1, 0.1, 1, 1]
    loud = np.log2(11) / 2
    assert [point["served_rate"] for point in result.points] == pytest.approx([0.5 + loud, 0, 2 * loud, 0], rel=0.03)


@pytest.mark.parametrize(
    ("given", "policy", "message"),
    [
        ("shaer = 1", Fixed, r"link\[2\].params.shaer: unknown parameter; did you mean 'share'"),
        ("slots = 1.5", Fixed, r"link\[2\].params.slots: expected a valid integer; found 1.5"),
        ("share = nan", Fixed, "finite"),
        ('end = "middle"', Fixed, "expected 'first' or 'last'"),
        ("", "ibpp", "mac.params.slots: unknown parameter; the policy has none"),
        ('order = "random"', "itlinq", "a central scheduler decides for all links"),
    ],
)
def test_a_wrong_parameter_is_named(write, given, policy, message):
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.run(write(TWO % given), backend="ideal", policy=policy)
    with pytest.raises(slotpack.InputError, match=message):
        slotpack.compare_traffic(write(TWO % given), policies=[policy])


def test_a_policy_with_four_arguments_may_have_its_own_use_for_params(three_links):
    class Released(slotpack.Policy):
        class Params:
            share = 0.5

        def step(self, link, tuning, memory, rng):
            return np.full(link.power.size, self.Params.share)

    assert list(slotpack.run(three_links, backend="ideal", policy=Released, frames=40).links[0].power) == [0.5] * 3


@pytest.mark.slow
def test_a_compiled_policy_that_fails_is_named_and_one_that_does_not_compile_still_runs(write):
    class Stubborn(slotpack.Policy):
        compiled = True

        @staticmethod
        def step(link, tuning, memory, rng):
            return np.array(json.loads("[1, 0, 0, 0]"))

    path = write(TWO % "share = 2")
    with pytest.raises(slotpack.InputError, match="Fixed.step: expected powers from 0 to 1"):
        slotpack.compare_traffic(path, policies=[Fixed], runs=1, frames=5000)
    assert not new_player(slotpack.load_scenario(path), Stubborn, 10**6).compiled
