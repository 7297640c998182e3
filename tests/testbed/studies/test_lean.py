from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.mac import networks as paper_networks
from slotpack.mac.clocks import UNIFORM
from slotpack.mac.engine import Rules, settle
from slotpack.mac.interface import LinkView, Tuning
from slotpack.mac.networks import random_networks, rates_of
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.mac.policies.lean import LeanPp
from slotpack.mac.rates import SHANNON, RateTable, frame_rate
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.studies.batch import Case, run_cases
from slotpack.testbed.studies.summary import summarise

JUDGING_SEED = 2029


def frames_of(path, backend, seed=0, control=None):
    scenario = slotpack.load_scenario(path)
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, backend, air_rng) as bench:
        yield from play_frames(scenario, bench, LeanPp, mac_rng, control=control)


def met_in(frames, count):
    return np.array([frame.met for frame in islice(frames, count)])


def judged(policy, networks, slots, tuning):
    return summarise(
        run_cases([Case(POLICIES[policy], networks, slots, tuning)], 1000, JUDGING_SEED, jobs=1)[0], 10_000
    )


def test_it_solves_the_three_links_sooner_than_it_ipb_pp():
    found = judged("lean-pp", paper_networks.three_links(), 3, Tuning(0.4, 0.4, 0.01))
    assert found.missed == 0 and found.mean_updates <= 271


def test_neighbours_learn_to_share_many_slots_of_a_long_frame(three_links):
    assert slotpack.sweep(three_links, runs=50, policy="lean-pp", vary={"slots": [9, 12, 24]}, jobs=1).missed <= 3


@pytest.mark.parametrize(("slots", "most_missed", "reference"), [(8, 10, 4410), (16, 0, 1658)])
def test_it_needs_a_twentieth_of_the_updates_on_ten_links(slots, most_missed, reference):
    networks, tuning = partial(random_networks, slots=slots), Tuning(0.1, 0.1, 0.001)
    lean, paper = (judged(policy, networks, slots, tuning) for policy in ("lean-pp", "it-ipb-pp"))
    assert lean.missed <= most_missed and 20 * lean.mean_updates <= min(reference, paper.mean_updates)


def test_an_undisturbed_satisfied_link_only_gives_slots_up():
    rng = np.random.default_rng(0)
    for _ in range(100):
        power, heard = (rng.random(8) < 0.7) * 1.0, rng.uniform(1, 30, 8)
        target = rng.uniform(0.2, 1) * np.log2(1 + 10 * power / heard).mean()
        view = LinkView(target, power, 10.0, heard, np.zeros(8), SHANNON)
        kept = LeanPp.step(view, Tuning(0, 0, np.nan), LeanPp.initial_memory(0, 1, 8), rng)
        rates = np.log2(1 + 10 * kept / heard) / 8
        assert np.all(kept <= power) and rates.sum() >= target > rates.sum() - rates[kept > 0].min()


@pytest.mark.parametrize("table", [SHANNON, RateTable(np.array([0.5, 2, 8]), np.array([0.5, 1, 3]))])
def test_a_link_that_is_disturbed_again_and_again_lowers_one_slot_and_keeps_its_target(table):
    rng, memory, power, lowered = np.random.default_rng(0), LeanPp.initial_memory(0, 1, 6), np.zeros(6), 0
    for _ in range(300):
        heard = rng.uniform(1, 9, 6)
        power = LeanPp.step(LinkView(0.6, power, 20.0, heard, np.zeros(6), table), Tuning(0, 0, 0.01), memory, rng)
        assert frame_rate(power, 20.0, heard, table) >= 0.6 * (1 - 1e-9) and np.all((power >= 0) & (power <= 1))
        lowered += np.any(power % 1)
    assert lowered > 100


def test_ten_links_come_to_rest_after_they_first_meet_their_targets():
    rng, held = np.random.default_rng(3), []
    for gain, targets in zip(*random_networks(rng, 8, 16), strict=True):
        memory, setting = np.tile(LeanPp.initial_memory(0, 1, 16), (10, 1)), (Tuning(0, 0, 0.001), SHANNON)
        rules, decide = Rules(16, 10_000, UNIFORM, True), lambda _, *arguments: LeanPp.step(*arguments)
        _, power = settle(decide, gain, targets, memory, *setting, rules, rng, rng, np.zeros(1))
        for link in rng.integers(10, size=400):
            heard = 1 + np.delete(gain[:, link], link) @ np.delete(power, link, axis=0)
            view = LinkView(targets[link], power[link].copy(), gain[link, link], heard, np.zeros(16), SHANNON)
            power[link] = LeanPp.step(view, setting[0], memory[link], rng)
            held.append(np.all(rates_of(gain, power) >= targets * (1 - 1e-9)))
    assert np.reshape(held, (8, 400))[:, 200:].mean() >= 0.99


@pytest.mark.parametrize(
    ("greedy", "usual", "target"),
    [(2, "0.30", "5"), (2, "0.30", "0.9"), (0, "0.36", "0.8")],
    ids=["even alone", "the weak link beside the others", "a loud link beside the others"],
)
def test_an_impossible_target_leaves_the_others_served_from_the_start(write, three_links_text, greedy, usual, target):
    met = met_in(frames_of(write(three_links_text.replace(usual, target, 1)), "ideal"), 1000)
    assert np.delete(met, greedy, axis=1).all(axis=1).mean() >= 0.9 and not met.all(axis=1).any()


def measured_links(shared_data, matrix, change_frame):
    """Four links. The first needs one slot alone, and more once its gain falls to 10 dB above the noise."""
    path = shared_data / "gains" / f"{matrix}_matrix.csv"
    table = pd.read_csv(path, index_col=0).rename(columns=int)
    pairs = [(1, 2), (4, 5), (7, 8), (9, 10)]
    if "basement" not in matrix:
        pairs = [(tx, table.loc[tx].idxmax()) for tx in (0, 10, 20, 30)]
    links = ", ".join(f'{{name="l{k}", tx="{tx}", rx="{rx}", target=0.8}}' for k, (tx, rx) in enumerate(pairs))
    change = f'{{tx="{pairs[0][0]}", rx="{pairs[0][1]}", gain_db=-75, at_frame={change_frame}}}'
    return f"""link = [{links}]
    mac.slots = 6
    rf.max_power_dbm = -10
    channel = {{noise_dbm=-95, gain_db="{path}", change=[{change}]}}"""


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ["basement_ch0", "grenoble_ch26"])
def test_on_simulated_radios_it_holds_and_settles_again_after_a_join_and_a_gain_change(write, shared_data, matrix):
    path = write(measured_links(shared_data, matrix, change_frame=300))
    control = slotpack.LinkControl(path)
    control.stop("l3")
    frames = frames_of(path, "sim", control=control)
    at_first = met_in(frames, 150)
    control.start("l3")
    for met in (joined := met_in(frames, 150), changed := met_in(frames, 180), at_first):
        assert met[-100:].all(axis=1).mean() >= 0.99
    assert not joined[0, 3] and not changed[:10, 0].all()


@pytest.mark.slow
def test_a_drowned_link_wins_a_slot_once_its_gain_rises_on_simulated_radios(write, three_links_text):
    # Link c cannot be heard at first, so it stays silent until its gain rises.
    text = three_links_text.replace("r2 = -73.0103, r3 = -70", "r2 = -73.0103, r3 = -150")
    text += '[[channel.change]]\ntx="t3"\nrx="r3"\ngain_db=-70\nat_frame=100\n'
    met = met_in(frames_of(write(text), "sim"), 800)
    assert met[50:100, :2].all() and not met[:100, 2].any() and met[-150:].all(axis=1).mean() >= 0.99
