from itertools import islice

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.mac.lean import LeanPp
from slotpack.mac.networks import random_links, three_links
from slotpack.mac.policies import LinkView, Tuning
from slotpack.mac.rates import SHANNON
from slotpack.testbed.backends import open_bench
from slotpack.testbed.loop import play_frames
from slotpack.testbed.studies.batch import Case, run_cases
from slotpack.testbed.studies.summary import summarise


def met_by_frame(path, backend, frames, seed=0):
    scenario = slotpack.load_scenario(path)
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, backend, air_rng) as bench:
        return np.array([frame.met for frame in islice(play_frames(scenario, bench, LeanPp, mac_rng), frames)])


GOAL_NOT_REACHED = pytest.mark.xfail(strict=True, reason="at M = 8, lean-pp misses 1.4% and is 17 times faster")


@pytest.mark.parametrize(
    ("slots", "most_missed", "slowest"),
    [
        (3, 0, 271),
        pytest.param(8, 10, 4410 / 20, marks=GOAL_NOT_REACHED),
        pytest.param(8, 55, 635, id="beats-ibpp-at-8"),
        (16, 0, 1658 / 20),
    ],
)
def test_it_beats_the_reference_figures(slots, most_missed, slowest):
    def draw(rng):
        return three_links() if slots == 3 else random_links(rng, slots)

    case = Case(LeanPp, draw, slots, Tuning(0.1, 0.1, 0.01 if slots == 3 else 0.001))
    found = summarise(run_cases([case], 1000, 2027, jobs=1)[0], case.limit)
    assert found.missed <= most_missed and found.mean_updates <= slowest


def test_an_undisturbed_satisfied_link_only_gives_slots_up():
    rng = np.random.default_rng(0)
    for _ in range(100):
        power, heard = (rng.random(8) < 0.7) * 1.0, rng.uniform(1, 30, 8)
        target = rng.uniform(0.2, 1) * np.log2(1 + 10 * power / heard).mean()
        view = LinkView(target, power, 10.0, heard, np.zeros(8), SHANNON)
        kept = LeanPp.step(view, Tuning(0, 0, np.nan), LeanPp.initial_memory(0, 1, 8), rng)
        rates = np.log2(1 + 10 * kept / heard) / 8
        assert np.all(kept <= power) and rates.sum() >= target > rates.sum() - rates[kept > 0].min()


@pytest.mark.parametrize(("target", "after"), [(5, 100), (0.9, 5000)], ids=["even alone", "beside the others"])
def test_an_impossible_target_leaves_the_others_served(write, three_links_text, target, after):
    met = met_by_frame(write(three_links_text.replace("0.30", str(target))), "ideal", 3 * after + 1000)
    assert met[after:, :2].all(axis=1).mean() >= 0.9 and not met.all(axis=1).any()


@pytest.mark.parametrize("matrix", ["basement_ch0", "grenoble_ch26"])
def test_it_holds_on_simulated_radios_and_recovers_from_a_gain_change(write, shared_data, matrix):
    path = shared_data / "gains" / f"{matrix}_matrix.csv"
    table = pd.read_csv(path, index_col=0).rename(columns=int)
    pairs = [(1, 2), (4, 5), (7, 8)] if "basement" in matrix else [(tx, table.loc[tx].idxmax()) for tx in (0, 10, 20)]
    tx, rx = pairs[0]
    # The first link needs one slot alone, and more once its gain falls to 10 dB above the noise.
    links = ", ".join(f'{{name="l{tx}", tx="{tx}", rx="{rx}", target=0.8}}' for tx, rx in pairs)
    text = f"""link = [{links}]
    mac.slots = 6
    rf.max_power_dbm = -10
    channel = {{noise_dbm=-95, gain_db="{path}", change=[{{tx="{tx}", rx="{rx}", gain_db=-75, at_frame=160}}]}}"""
    met = met_by_frame(write(text), "sim", 340).all(axis=1)
    assert met[60:160].mean() >= 0.99 and not met[160:170].all() and met[240:].mean() >= 0.99


def test_it_settles_again_when_a_link_joins_on_simulated_radios(write, three_links_text):
    # Link c cannot be heard at first, so it stays silent until its gain rises.
    text = three_links_text.replace("r2 = -73.0103, r3 = -70", "r2 = -73.0103, r3 = -150")
    met = met_by_frame(write(text + '[[channel.change]]\ntx="t3"\nrx="r3"\ngain_db=-70\nat_frame=100\n'), "sim", 800)
    assert met[50:100, :2].all() and not met[:100, 2].any() and met[-150:].all(axis=1).mean() >= 0.99
