"""Instances, a policy for each link, and policies of installed packages."""

from typing import NamedTuple

import numpy as np
import pytest

import slotpack


class Level(slotpack.Policy):
    compiled = True

    class Params(NamedTuple):
        level: float = 0.5

    @staticmethod
    def step(link, tuning, memory, rng, params):
        return np.full(link.power.size, params.level)


class Counter(slotpack.Policy):
    """Its power counts its own ticks."""

    def __init__(self, unit):
        self.unit, self.ticks = unit, []

    def step(self, link, tuning, memory, rng):
        self.ticks.append(1)
        return np.full(link.power.size, min(1, self.unit * len(self.ticks)))


@pytest.fixture
def scenario(three_links):
    return slotpack.load_scenario(three_links).changed(mac={"clock": "round-robin"})


def powers(scenario, policy, **more):
    result = slotpack.run(scenario, backend="ideal", policy=policy, frames=7, **more)
    return [link.power for link in result.links]


def test_each_link_and_each_run_has_its_own_copy(scenario):
    counter = Counter(0.125)
    assert powers(scenario, counter) == powers(scenario, counter) == [[0.25] * 3] * 3
    assert counter.ticks == []


def test_an_instance_outranks_mac_params_and_a_link_outranks_it(scenario):
    scenario = scenario.changed(mac={"params": {"level": 0.1}}, link={"b": {"params": {"level": 0.3}}})
    assert [row[0] for row in powers(scenario, Level(level=np.float64(0.2)))] == [0.2, 0.3, 0.2]


def test_links_run_their_own_policies(scenario, tmp_path):
    scenario = scenario.changed(link={"a": {"policy": "tdma"}, "b": {"policy": "aloha"}})
    assert powers(scenario, {"B": Level(level=0.25), "c": Counter(0.25)}) == [[1, 0, 0], [0.25] * 3, [0.5] * 3]
    assert powers(scenario, Level, out=tmp_path / "run")[::2] == [[1, 0, 0], [0.5] * 3]
    stored = slotpack.load_run(tmp_path / "run")
    assert stored.scenario["mac"]["policy"].endswith(":Level with tdma on a, aloha on b")
    assert stored.result.extra_knowledge == "its own number and the number of links"


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (Level(levle=1.0), "Level.levle: unknown parameter; did you mean 'level'"),
        (Level(level="high"), "Level.level: expected a valid number"),
        ({"d": "aloha"}, "no link is named 'd'"),
        ({"a": "max-weight"}, "must run on every link"),
        ({"a": "alhoa"}, r"link\[1\].policy: unknown policy"),
        (Counter(x for x in ()), "needs a copy"),
        (slotpack.Policy, "with a step method"),
    ],
)
def test_what_cannot_run_is_refused(scenario, policy, words):
    with pytest.raises(slotpack.InputError, match=words):
        powers(scenario, policy)


def test_each_link_keeps_its_own_policys_margin(scenario):
    class Gain(slotpack.Policy):
        @staticmethod
        def step(link, tuning, memory, rng):
            return np.full(link.power.size, link.gain)

    wary = Gain()
    wary.default_margin_db = 3.0
    easy = scenario.changed(link=dict.fromkeys("abc", {"target": 0.001}), channel={"noise_dbm": -80})
    assert [row[0] for row in powers(easy, {"a": wary, "b": Gain})[:2]] == pytest.approx([0.05, 0.1], rel=0.01)


def test_a_links_parameter_must_be_of_its_own_policy(scenario):
    with pytest.raises(slotpack.InputError, match=r"link\[1\].params.level: unknown parameter"):
        powers(scenario.changed(link={"a": {"policy": "tdma", "params": {"level": 1.0}}}), Level)


@pytest.mark.slow
def test_studies_take_instances_and_mixes(scenario, tmp_path):
    busy = scenario.changed(link={name: {"target": None, "traffic": {"rate": 0.2}} for name in "abc"})
    given = {"runs": 2, "frames": 2500}  # enough to compile
    by_instance = slotpack.compare_traffic(busy, policies=[Level(level=0.2)], **given).points[0]
    by_vary = slotpack.compare_traffic(busy, policies=[Level], vary={"level": [0.2]}, **given).points[0]
    assert by_instance["policy"].endswith(":Level(level=0.2)")
    assert by_instance["served_rate"] == by_vary["served_rate"]
    mix = {"a": "tdma", "c": Counter(0.01)}
    point = slotpack.compare_traffic(busy, policies=[mix], runs=1, frames=100, out=tmp_path / "mix").points[0]
    run = slotpack.run(busy, backend="ideal", policy=mix, frames=100)
    assert point["served_rate"] == pytest.approx(sum(link.queue.served_rate for link in run.links))
    with pytest.raises(slotpack.InputError, match="also given to an instance"):
        slotpack.sweep(scenario, runs=1, policy=Level(level=0.2), vary={"level": [0.1]})


def test_a_sweep_does_not_resume_with_another_instance(scenario, tmp_path):
    counter, given = Counter(0.1), {"runs": 2, "limit": 5, "out": tmp_path / "sweep"}
    slotpack.sweep(scenario, policy=counter, **given)
    assert slotpack.sweep(scenario, policy=counter, **given).resumed_runs == 2
    counter.ticks.append(1)
    with pytest.raises(slotpack.InputError, match="other settings"):
        slotpack.sweep(scenario, policy=counter, **given)


def test_a_package_registers_a_policy(scenario, tmp_path, monkeypatch):
    (about := tmp_path / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[slotpack.policies]\nrota = slotpack.mac.policies.baselines:Tdma\nbad = no_such:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert powers(scenario, "rota") == np.eye(3).tolist()
    for name, words in (("rotta", "did you mean 'rota'"), ("bad", "cannot load 'bad'")):
        with pytest.raises(slotpack.InputError, match=words):
            powers(scenario, name)
