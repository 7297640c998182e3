import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames

GAIN = np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]])
TARGETS = np.array([0.36, 0.36, 0.30])


def true_rates(power, gain=GAIN):
    own = np.diag(gain)[:, None] * power
    return np.log2(1 + own / (1 + gain.T @ power - own)).mean(axis=1)


def settles_and_holds(scenario, seed):
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, "sim", air_rng) as bench:
        frames, met_frames = play_frames(scenario, bench, POLICIES["it-ipb-pp"], mac_rng), 0
        while met_frames < scenario.hold_frames:
            frame = next(frames)
            met_frames = met_frames + 1 if frame.met.all() else 0
            if frame.index >= scenario.max_frames:
                return False
        after = [frame, *(next(frames) for _ in range(500))]
    on_target = [np.all(true_rates(frame.feedback.power) >= TARGETS) for frame in after]
    return on_target[0] and np.mean(on_target[1:]) >= 0.99


@pytest.mark.slow
def test_19_of_20_seeds_settle_and_hold_on_simulated_radios(three_links):
    scenario = slotpack.load_scenario(three_links)
    assert sum(settles_and_holds(scenario, seed) for seed in range(20)) >= 19


@pytest.mark.slow
def test_ibpp_starves_the_third_link(three_links):
    results = [slotpack.run(three_links, policy="ibpp", seed=seed, frames=150) for seed in range(5)]
    assert sum(result.met for result in results) <= 1
    assert sum("starves" in (result.links[2].shortfall or "") for result in results) >= 4


def test_the_ideal_air_is_the_sinr_formula(three_links):
    links = slotpack.run(three_links, backend="ideal", frames=7).links
    assert [link.rate for link in links] == pytest.approx(true_rates(np.array([k.power for k in links])), rel=1e-4)


def test_a_seed_fixes_the_run(three_links):
    first, again, other = (slotpack.run(three_links, seed=seed, frames=10).links for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("backend", ["ideal", "sim"])
def test_fractional_powers_meet_the_true_target(two_links, backend):
    result = slotpack.run(two_links(10), policy="ipp", backend=backend)
    power = np.array(result.links[0].power)
    assert result.met and 0 < power.max() < 1
    assert 0.5 * (1 - 1e-9) <= np.log2(1 + 10 * power).mean() < 0.55


def test_an_unreachable_target_is_never_convergence(write, three_links_text):
    result = slotpack.run(write(three_links_text.replace("0.30", "3.0")), backend="ideal")
    assert not result.met and result.first_met_update is None
    assert "out of reach" in result.links[2].shortfall


@pytest.mark.parametrize(
    ("matrix", "pairs"),
    [("basement_ch0", [(1, 2), (4, 5), (7, 8)]), ("basement_ch0", [(1, 2), (3, 2), (2, 4)]), ("grenoble_ch26", None)],
)
def test_links_on_measured_matrices(write, shared_data, matrix, pairs):
    path = shared_data / "gains" / f"{matrix}_matrix.csv"
    table = pd.read_csv(path, index_col=0).rename(columns=int)
    pairs = pairs or [(tx, table.loc[tx].idxmax()) for tx in (0, 10, 20, 30)]
    links = ", ".join(f'{{name="l{tx}", tx="{tx}", rx="{rx}", target=0.3}}' for tx, rx in pairs)
    text = f'link = [{links}]\nmac.slots = 6\nrf.max_power_dbm = -10\nchannel = {{noise_dbm=-95, gain_db="{path}"}}'
    result = slotpack.run(write(text))
    gain_db = np.array([[-50 if tx == rx else table.at[tx, rx] for _, rx in pairs] for tx, _ in pairs])
    rates = true_rates(np.array([link.power for link in result.links]), np.nan_to_num(10 ** ((gain_db + 85) / 10)))
    assert result.met and rates.min() >= 0.3
    assert [link.signal_dbm for link in result.links] == pytest.approx(np.diag(gain_db) - 10, abs=0.3)


@pytest.mark.slow
def test_the_stated_sizes_run(write, three_links_text):
    wide = slotpack.run(write(three_links_text.replace("slots = 3", "slots = 1024")), frames=1)
    assert len(wide.links[0].interference_dbm) == 1024
    text = "[mac]\nslots = 4\n[channel.positions]\n"
    text += "".join(f"t{i} = [{1000 * i}, 0]\nr{i} = [{1000 * i}, 1]\n" for i in range(1000))
    text += "".join(f'[[link]]\nname = "{i}"\ntx = "t{i}"\nrx = "r{i}"\ntarget = 1\n' for i in range(1000))
    many = slotpack.run(write(text), backend="ideal", frames=3)
    assert [link.signal_dbm for link in many.links] == pytest.approx([-20 - 31.68] * 1000, abs=0.01)


def test_a_stepped_run_does_not_load_the_modem(three_links):
    program = "import slotpack, sys; slotpack.run(sys.argv[1], frames=1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program, three_links], text=True).split()
    assert "slotpack.calibration.estimator" in loaded and "slotpack.modem.phy.slots" not in loaded
