import json
from dataclasses import asdict
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import binomtest, ttest_1samp

import slotpack
from slotpack.mac import networks
from slotpack.mac.interface import Policy, Tuning
from slotpack.mac.policies.catalogue import POLICIES
from slotpack.testbed.base.csv_table import write_table
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.cli import studies as study_commands
from slotpack.testbed.reports import paper_figures
from slotpack.testbed.studies import reproduce
from slotpack.testbed.studies.batch import Case, run_cases
from slotpack.testbed.studies.summary import summarise, trend_score
from slotpack.testbed.studies.sweep import sweep


class PlainItIpbPp(POLICIES["it-ipb-pp"]):
    def step(self, link, tuning, memory, rng):
        self.ticks = {"only plain Python can do this"}
        return list(super().step(link, tuning, memory, rng))


class Loud(Policy):
    def step(self, link, tuning, memory, rng):
        return link.power + 2


def test_three_links_agree_with_a_separate_implementation():
    case = Case(POLICIES["it-ipb-pp"], networks.three_links(), 3, Tuning(0.4, 0.4, 0.01))
    found = summarise(run_cases([case], 2000, 5, jobs=1)[0], 10_000)
    assert found.missed == 0 and found.mean_updates == pytest.approx(271, abs=1.5 * found.mean_updates_error)


def test_ten_links_agree_with_a_separate_implementation():
    case = Case(POLICIES["it-ipb-pp"], partial(networks.random_networks, slots=16), 16, Tuning(0.1, 0.1, 0.001))
    found = summarise(run_cases([case], 300, 5, jobs=1)[0], 10_000)
    assert found.missed_share_low < 0.078 < found.missed_share_high
    assert found.mean_updates == pytest.approx(1658, abs=1.5 * found.mean_updates_error)


def test_every_random_network_has_an_allocation_that_meets_its_targets():
    gains, targets = networks.random_networks(np.random.default_rng(0), 50, slots=3, links=3)
    every = np.array(list(product((0.0, 1.0), repeat=9))).reshape(-1, 3, 3)
    for gain, target in zip(gains, targets, strict=True):
        signal = every * gain.diagonal()[:, None]
        rates = np.log2(1 + signal / (1 + np.einsum("ji,ajm->aim", gain, every) - signal)).mean(axis=2)
        assert np.abs(rates - target).max(axis=1).min() < 1e-9


@pytest.mark.parametrize("clock", ["uniform", "poisson", "round-robin"])
def test_the_compiled_loop_agrees_with_the_frame_loop(write, three_links_text, clock):
    text = three_links_text.replace("slots = 3", f'slots = 3\nclock = "{clock}"')
    vary = {"target_scale": [0.6]}
    fast = sweep(write(text), runs=2000, limit=60, vary=vary, jobs=1).points[0]
    # A change that never comes sends the sweep through the frame loop.
    text += '[[channel.change]]\ntx = "t1"\nrx = "r1"\ngain_db = -70\nat_frame = 1000000\n'
    slow = sweep(write(text), runs=150, limit=60, vary=vary).points[0]
    assert 5 < fast["mean_updates"] < 55
    assert fast["mean_updates"] == pytest.approx(slow["mean_updates"], abs=1.5 * slow["mean_updates_error"])


def test_workers_and_compilation_change_nothing(three_links):
    one = sweep(three_links, runs=110, jobs=1).updates
    assert len(set(one[0])) > 50
    assert sweep(three_links, runs=110, jobs=3).updates == one
    assert sweep(three_links, runs=30, policy=PlainItIpbPp).updates[0] == one[0][:30]
    assert sweep(three_links, runs=110, jobs=1, seed=1).updates != one


def test_an_interrupted_sweep_resumes(three_links, tmp_path):
    def interrupt(finished, total):
        if finished >= 50:
            raise KeyboardInterrupt

    options = {"runs": 60, "vary": {"alpha": [0.4, 0.8]}, "jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        sweep(three_links, out=tmp_path, on_progress=interrupt, **options)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write("[1, 0, [12, 3")
    resumed = sweep(three_links, out=tmp_path, **options)
    assert 50 <= resumed.resumed_runs < 120 and resumed.updates == sweep(three_links, **options).updates
    means = pd.read_csv(tmp_path / "runs.csv").groupby("alpha").updates.mean()
    assert list(means) == pytest.approx(list(pd.read_csv(tmp_path / "summary.csv").mean_updates))
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 1 + 2 * 3
    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(b"\xef\xbb\xbf" + journal.read_bytes().replace(b"\n", b"\r\n\r\n"))
    assert sweep(three_links, out=tmp_path, **options).resumed_runs == 120
    with pytest.raises(InputError, match="other settings"):
        sweep(three_links, out=tmp_path, seed=9, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"limit": 0}, "limit"),
        ({"jobs": 0}, "jobs"),
        ({"vary": {"alhpa": [1]}}, "did you mean 'alpha'"),
        ({"vary": {"alpha": [2]}}, "alpha"),
        ({"vary": {"alpha": 0.2}}, "list of values"),
        ({"vary": {"target_scale": ["x"]}}, "target_scale"),
        ({"policy": Loud}, "powers from 0 to 1"),
    ],
)
def test_bad_input(three_links, options, message):
    with pytest.raises(InputError, match=message):
        sweep(three_links, **{"runs": 5} | options)


def test_the_command_counts_a_miss_as_the_limit(three_links):
    arguments = [str(three_links), "--runs", "7", "--limit", "50", "--vary", "target_scale=10", "--json"]
    found = json.loads(CliRunner().invoke(study_commands.sweep, arguments).stdout)
    assert (found["runs"], found["missed"], found["mean_updates"]) == (7, 7, 50)


def test_a_central_scheduler_can_be_swept_and_is_labelled(three_links):
    arguments = [str(three_links), "--runs", "2", "--limit", "200", "--policy", "max-weight"]
    runs, missed, *rest = CliRunner().invoke(study_commands.sweep, arguments).stdout.splitlines()[1].split()
    assert (runs, missed) == ("2", "0") and " ".join(rest).endswith("max-weight (uses more than its own feedback)")


def test_baselines_reach_their_closed_forms(write, three_links_text, three_links):
    tdma = slotpack.run(three_links, backend="ideal", policy="tdma", frames=60)
    assert [link.rate for link in tdma.links] == pytest.approx([1 / 3] * 3)
    weak = write(three_links_text.replace("0.36", "0.01").replace("0.30", "0.01"))
    control = slotpack.run(weak, backend="ideal", policy="foschini-miljanic", frames=300)
    cross = np.array([[0, 1, 60], [1, 0, 60], [0.5, 0.5, 0]])
    expected = np.linalg.solve(np.eye(3) / (2**0.01 - 1) - cross.T, np.ones(3))
    assert [link.power[0] for link in control.links] == pytest.approx(expected, rel=1e-4)
    aloha = slotpack.run(
        write(three_links_text.replace("slots = 3", "slots = 1000")), backend="ideal", policy="aloha", frames=40
    )
    assert np.mean([link.power for link in aloha.links]) == pytest.approx(0.4, abs=0.03)


def test_intervals_agree_with_scipy():
    found = summarise([3, 9, -1, 20, -1, 4, 7], 50)
    assert (found.missed_share_low, found.missed_share_high) == pytest.approx(tuple(binomtest(2, 7).proportion_ci()))
    interval = ttest_1samp([3, 9, 50, 20, 50, 4, 7], 0).confidence_interval()
    assert found.mean_updates + found.mean_updates_error == pytest.approx(interval.high)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "table.csv", [{"policy": "=1+1:A", "number": -1}])
    assert (tmp_path / "table.csv").read_text().splitlines()[1] == "'=1+1:A,-1"


def test_region_boundaries():
    gain = paper_figures.TWO_LINK_GAINS["All gains 1"]
    alone = np.log2(11)  # with equal gains, taking turns beats sharing
    turns = [(alone * slots / 4, alone * (4 - slots) / 4) for slots in range(4, -1, -1)]
    dots = paper_figures.scheduling_boundary(gain, 4)
    np.testing.assert_allclose(dots[::2], turns)
    # Between two of those lies a frame with one shared slot.
    np.testing.assert_allclose(dots[1::2].sum(axis=1), (3 * alone + 2 * np.log2(1 + 10 / 11)) / 4)
    for boundary in (paper_figures.ipp_boundary(gain, 4), paper_figures.power_control_boundary(gain, 4)):
        assert boundary.sum(axis=1).max() == pytest.approx(alone)
        assert np.abs(boundary - alone / 2).sum(axis=1).min() < 0.02


@pytest.mark.parametrize(
    ("missed", "held"),
    [([346, 341, 344, 357, 339, 358, 371, 401], False), ([100, 120, 140, 160, 180, 200, 220, 240], True)],
)
def test_a_rise_at_the_last_alpha_alone_is_no_trend(missed, held):
    by_alpha = dict(zip((0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95), missed, strict=True))
    rows = []
    for point, _ in reproduce._plan():
        count = by_alpha.get(point["alpha"], 0)
        rows.append(point | asdict(summarise([-1] * count + [5] * (500 - count), 10_000)))
    (claim,) = (claim for claim in reproduce.judge_claims(rows) if ": IPB-PP misses more as alpha" in claim.claim)
    assert claim.held == held


def test_the_trend_score_is_the_correlation_of_rank_and_miss():
    missed, runs = [3, 9, 8], [20, 30, 15]
    outcomes = np.concatenate([np.arange(total) < count for count, total in zip(missed, runs, strict=True)])
    correlation = np.corrcoef(np.repeat(range(3), runs), outcomes)[0, 1]
    assert trend_score(missed, runs) == pytest.approx(correlation * np.sqrt(sum(runs)))


def test_claims_follow_the_numbers():
    def verdicts(updates_at):
        rows = [point | asdict(summarise(updates_at(point), 10_000)) for point, _ in reproduce._plan()]
        return {claim.claim: claim.held for claim in reproduce.judge_claims(rows)}

    improving = verdicts(lambda point: [-1 if point["slots"] < 16 else 5] * 50)
    worsening = verdicts(lambda point: [5 if point["slots"] < 16 else -1] * 50)
    for claim in (
        "Three links: plain IBPP mostly fails",
        "Ten links: IPB-PP misses less as M grows",
        "Ten links, M = 16: IT-IPB-PP reaches every target",
    ):
        assert improving[claim] and not worsening[claim]
