"""Drawn layouts against their definitions."""

import json

import numpy as np
import pytest

import slotpack
from slotpack.sim_backend.channel import Channel
from slotpack.sim_backend.fading import Fading, Replay, Rician


@pytest.fixture
def layout(write):
    return lambda keys, rest="": slotpack.load_scenario(write(f"mac.slots = 4\nchannel.layout = {{{keys}}}\n{rest}"))


@pytest.mark.parametrize(("length_m", "loss_db"), [(10, 60.031), (100, 82.879)])
def test_an_itu_link_has_the_benchmarks_power_loss_noise_and_gap(layout, length_m, loss_db):
    scenario = layout(f'kind = "itu-1411", links = 3, link_m = [{length_m}, {length_m}]', "rf.max_power_dbm = -33")
    noise_dbm = -169 + 10 * np.log10(5e6)
    assert 10 * np.log10(scenario.snr.diagonal()) == pytest.approx([40 - loss_db + 2.5 - noise_dbm - 6] * 3, abs=2e-3)


def test_the_papers_links_have_their_lengths(layout):
    scenario = layout('kind = "paper", links = 300, noise = 2')
    lengths = (2 * scenario.snr.diagonal()) ** (-1 / 3)
    assert np.quantile(lengths, [0, 0.5, 1]) == pytest.approx([0.05, 0.125, 0.2], abs=0.01)


@pytest.mark.parametrize("kind", ["itu-1411", "paper", "office"])
def test_a_seed_fixes_the_network_and_a_record_names_it(layout, kind, tmp_path):
    scenario = layout(f'kind = "{kind}", links = 3')
    assert np.array_equal(scenario.drawn(4).snr, scenario.drawn(5).drawn(4).snr)
    assert not np.any(scenario.drawn(4).snr == scenario.drawn(5).snr)
    result = slotpack.run(scenario, backend="ideal", seed=4, frames=5, out=tmp_path / "out")
    assert [link.target for link in result.links] == [link.target for link in scenario.drawn(4).settings.link]
    stored = json.loads((tmp_path / "out" / "run.json").read_text())["scenario"]
    assert stored["run"]["seed"] == 4 and stored["channel"]["layout"]["kind"] == kind


def test_listed_links_keep_their_own_targets(layout):
    links = 'link = [{name = "a", tx = "x", rx = "y", target = 0.25}, {name = "b", tx = "v", rx = "w"}]'
    assert [link.target for link in layout('kind = "office", target = 1', links).drawn(3).settings.link] == [0.25, 1]


def test_a_sweep_draws_a_network_for_each_run(layout):
    scenario = layout('kind = "paper", links = 1, target = 5.7')  # one of 0.125 carries that much
    result = slotpack.sweep(scenario, policy="ibpp", runs=100, limit=5, jobs=1)
    assert 35 < result.missed < 65


@pytest.mark.parametrize(
    ("keys", "rest", "message"),
    [
        ('kind = "itu"', "", "channel.layout.kind: expected 'itu-1411', 'paper' or 'office'"),
        ('kind = "paper", link = 3', "", "did you mean 'links'"),
        ('kind = "office", side_m = 3', "", "takes only links"),
        ('kind = "office", links = 101', "", "at most 100"),
        ('kind = "paper", link_m = [2, 1]', "", "shortest length"),
        ('kind = "itu-1411", side_m = 1', "", "no place for a receiver"),
        ('kind = "paper"', "channel.gain_db.t1.r1 = -60", "remove channel.gain_db"),
        ('kind = "paper", links = 2', 'link = [{name = "a", tx = "t", rx = "r"}]', "lists 1"),
        ('kind = "paper"', 'link = [{name="a", tx="t", rx="r"}, {name="b", tx="r", rx="t"}]', "radios of its own"),
    ],
)
def test_a_wrong_layout_is_named(layout, keys, rest, message):
    with pytest.raises(slotpack.InputError, match=message):
        layout(keys, rest)


def test_the_ideal_airs_fades_are_the_simulators():
    replays = [Replay(0, 1, np.array([0.5, 1.2, 1.3]), 0.7)]
    channel = Channel(np.ones((5, 5)), [], Fading(4, 0.3), np.random.default_rng(0), Rician(3, 5), replays)
    paths, times_s = channel.path_fades(*np.indices((5, 5))), 0.013 * np.arange(1100)
    fades = np.concatenate([paths.in_frames(0, 7, 0.013), paths.in_frames(7, 1093, 0.013)])
    assert fades == pytest.approx(np.array([channel.gain_at(time_s) for time_s in times_s]), rel=1e-5)
