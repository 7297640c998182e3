"""Runs with queues: stable inside the region, growing outside it, and recovering."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.mac.policies.catalogue import WEIGHTED_POLICIES
from slotpack.mac.rates import SHANNON
from slotpack.mac.regions.region import Region
from slotpack.testbed.cli.main import main
from slotpack.testbed.scenario.traffic_trace import read_traffic_trace

THREE = np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]])  # the paper's; in noise powers
TWO = np.array([[15.0, 30], [30, 15]])


def boundary(snr, direction):
    return np.array(direction) * Region(snr, np.array(direction, float), SHANNON, math.inf).scale_low


@pytest.fixture
def loaded(write):
    def scenario(snr, slots, rates, keys="size = 0.1", later=None):
        text = f"mac.slots = {slots}\n"
        for i, rate in enumerate(rates):
            change = f", change = [{{at_frame = {later[0]}, rate = {later[1][i]}}}]" if later else ""
            text += f'[[link]]\nname = "l{i}"\ntx = "t{i}"\nrx = "r{i}"\ntraffic = {{rate = {rate}, {keys}{change}}}\n'
        text += "[channel.gain_db]\n"
        return write(text + "".join(f"t{j}.r{i} = {10 * np.log10(g) - 70}\n" for (j, i), g in np.ndenumerate(snr)))

    return scenario


def total_backlog(result):
    return pd.read_csv(result.folder / "frames.csv").groupby("frame").backlog.sum().to_numpy()


@pytest.mark.parametrize(
    ("policy", "rule"),
    [("it-ipb-pp", "known"), ("it-ipb-pp", "estimated"), ("it-ipb-pp", "queue"), ("max-weight", "known")],
)
def test_queues_are_stable_at_nine_tenths_of_the_boundary(loaded, policy, rule):
    rates = 0.9 * boundary(THREE, [0.36, 0.36, 0.3])
    path = loaded(THREE, 3, rates, f'size = 0.1, target_rule = "{rule}"')
    result = slotpack.run(path, backend="ideal", policy=policy)
    assert result.met and result.stable and result.frames == 3000
    assert [link.queue.served_rate for link in result.links] == pytest.approx(rates, rel=0.04)
    assert all(link.queue.state == "stable" and link.queue.backlog < 3 for link in result.links)


@pytest.mark.parametrize("policy", ["it-ipb-pp", "max-weight"])
def test_queues_grow_beyond_the_boundary(loaded, policy):
    rates = 1.1 * boundary(THREE, [0.36, 0.36, 0.3])
    result = slotpack.run(loaded(THREE, 3, rates), backend="ideal", policy=policy, frames=2000)
    assert not result.met and result.stable is False
    # On this face of the region a unit of backlog takes 1 / (2 log2 1.5) of a frame on links 0 and 1, and 1 on link 2.
    airtime = np.array([0.5 / np.log2(1.5), 0.5 / np.log2(1.5), 1])
    arrived = airtime @ [link.queue.arrival_rate for link in result.links]
    owed = airtime @ [link.queue.backlog for link in result.links] / result.frames
    assert owed >= arrived - 1.001 > 0.07
    if policy == "max-weight":  # it wastes nothing
        assert owed == pytest.approx(arrived - 1, abs=0.005)


@pytest.mark.parametrize(("backend", "frames"), [("ideal", 1200), ("sim", 450)])
@pytest.mark.slow
def test_queues_grow_in_overload_and_recover_after_the_load_shifts(loaded, tmp_path, backend, frames):
    shift, keys = frames // 9, 'size = 0.1, target_rule = "queue", epsilon = 0.2, window_frames = 25'
    path = loaded(TWO, 4, 1.2 * boundary(TWO, [1, 3]), keys, (shift, 0.6 * boundary(TWO, [3, 1])))
    result = slotpack.run(path, backend=backend, frames=frames, out=tmp_path / "out")
    backlog = total_backlog(result)
    assert backlog[shift] > 0.15 * 4 * shift
    assert result.stable and backlog[-frames // 10 :].max() < 2
    assert sum(result.links[0].power) > sum(result.links[1].power)


def test_queues_are_stable_at_nine_tenths_on_simulated_radios(loaded):
    path = loaded(TWO, 2, 0.9 * boundary(TWO, [1, 1]))
    radios, ideal = (slotpack.run(path, backend=backend, frames=300) for backend in ("sim", "ideal"))
    assert radios.stable and all(link.queue.backlog < 3 for link in radios.links)
    assert [link.queue.arrival_rate for link in radios.links] == [link.queue.arrival_rate for link in ideal.links]


def test_the_record_follows_the_papers_recursion_and_littles_law(loaded, tmp_path):
    path = loaded(TWO, 2, [1, 1], 'kind = "bursty", burst_frames = 4, change = [{at_frame = 300, rate = 0}]')
    result = slotpack.run(path, backend="ideal", policy="tdma", frames=400, out=tmp_path / "out")
    record = pd.read_csv(result.folder / "frames.csv").query("link == 1")
    before = record.backlog.shift(fill_value=0)
    assert record.backlog.tolist() == pytest.approx(np.maximum(0, before + record.arrived - record.rate).tolist())
    queue, frame_s = result.links[1].queue, record.time_s.diff().mean()
    assert queue.backlog == 0 < queue.mean_backlog
    assert queue.mean_backlog == pytest.approx(queue.arrival_rate * queue.mean_delay_s / frame_s)
    assert queue.dummy_rate == pytest.approx(record.rate.mean() - queue.served_rate)


@pytest.mark.parametrize("dummy", [True, False])
def test_an_empty_queue_sends_only_with_dummy_traffic(loaded, tmp_path, dummy):
    path = loaded(TWO[:1, :1], 1, [0.3], f"dummy = {str(dummy).lower()}")
    result = slotpack.run(path, backend="ideal", policy="ibpp", frames=60, out=tmp_path / "out")
    record = pd.read_csv(result.folder / "frames.csv")[2:]
    assert (record.power_0 > 0).tolist() == (dummy | (record.arrived > 0)).tolist() and record.met.all()


def test_the_command_reports_queues_and_exits_3_when_one_grows(write, three_links_text, tmp_path):
    write("amount\n0\n0.2\n", "trace.txt")
    for target, status, heading in ((0.15, 0, "Every queue kept up"), (0, 3, "A queue did not keep up")):
        text = three_links_text.replace("0.30", f'{target}\ntraffic = {{kind = "trace", file = "trace.txt"}}')
        path = write(text.replace("0.36", "0.15").replace("seed = 0", "max_frames = 200"))
        options = ["--backend", "ideal", "--policy", "tdma", "--json", "--out", str(tmp_path / "out")]
        outcome = CliRunner().invoke(main, ["run", str(path), *options])
        result = json.loads(outcome.stdout, parse_constant=pytest.fail)
        assert outcome.exit_code == status and result["links"][0]["queue"] is None
        assert result["links"][2]["queue"]["arrival_rate"] == pytest.approx(0.1)
        page = (tmp_path / result["report"]).read_text()
        assert heading in page and "uses more than its own feedback" in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "link[3].target: expected this key"),
        ("traffic = {}", "link[3].traffic.rate: expected this key"),
        ("traffic = {rat = 1}", "did you mean 'rate'"),
        ("traffic = {rate = 1, duty = 0.5}", "poisson traffic takes only"),
        ('traffic = {kind = "bernoulli", rate = 2}', "cannot give a rate of 2"),
        ('traffic = {kind = "bursty", rate = 1, duty = 0.99}', "shorter than a frame"),
        ('traffic = {kind = "trace", file = "absent.txt"}', "traffic.file: "),
        ('traffic = {rate = 1, target_rule = "fixed"}', "needs the link's target"),
        ('target = 1\ntraffic = {rate = 1, target_rule = "queue"}', "remove the link's target"),
        ("traffic = {rate = 1, change = [{at_frame = 5, rate = 1}, {at_frame = 5, rate = 2}]}", "different at_frame"),
    ],
)
def test_wrong_traffic_keys_are_named(write, three_links_text, keys, message):
    with pytest.raises(slotpack.InputError) as error:
        slotpack.load_scenario(write(three_links_text.replace("target = 0.30", keys)))
    assert message in str(error.value)


@pytest.mark.parametrize(
    "content",
    ["0.5\n0\n1.25", 'Load, link a\r\n"0,5";\r\n\r\n0 # idle\r\n1,250\r\n', "5E-1\n0\n1.25\n".encode("utf-16")],
)
def test_a_trace_reads_the_same_however_it_was_saved(write, content):
    assert read_traffic_trace(write(content, "trace.csv")).tolist() == [0.5, 0, 1.25]


@pytest.mark.parametrize(
    "content", ["-1\n2", "1\nn/a", "nan\n1", "1,500\n2", "frame,amount\n0,5\n1,7\n9,2", "0\n0", "0;5\n"]
)
def test_a_trace_that_could_be_misread_is_refused(write, content):
    with pytest.raises(slotpack.InputError, match="trace.csv"):
        read_traffic_trace(write(content, "trace.csv"))


def test_lines_of_a_trace_that_may_be_lost_frames_draw_a_warning(write, caplog):
    read_traffic_trace(write("# link a\namount\n1\n2\n\n", "trace.csv"))
    assert not caplog.text
    read_traffic_trace(write("amount\n#N/A\n1\n\n2\n", "trace.csv"))
    assert "2 lines without an amount" in caplog.text and "line 2, '#N/A'" in caplog.text


def test_max_weight_meets_fixed_targets_on_radios_and_refuses_a_large_network(three_links, loaded):
    result = slotpack.run(three_links, policy="max-weight", frames=40)
    assert result.met and "every queue" in result.extra_knowledge
    with pytest.raises(slotpack.InputError, match="at most 14 links; found 15"):
        slotpack.run(loaded(np.ones((15, 15)), 2, [0.01] * 15), policy="max-weight", backend="ideal")


def test_compared_policies_get_the_same_arrivals_as_a_run_with_that_seed(loaded, tmp_path):
    path, out = loaded(TWO, 2, boundary(TWO, [3, 1])), tmp_path / "out"
    choices = {"policies": ["tdma", "max-weight"], "vary": {"load_scale": [0.5, 0.9]}, "runs": 2, "frames": 200}
    points = slotpack.compare_traffic(path, seed=4, out=out, **choices).points
    assert [point["stable_runs"] for point in points] == [2, 0, 2, 2]  # TDMA gives each link 2 of the 4 bit/s/Hz
    queues = pd.read_csv(out / "queues.csv")
    assert (queues.groupby(["load_scale", "seed", "link"]).arrival_rate.nunique() == 1).all()
    alone = slotpack.run(
        loaded(TWO, 2, 0.9 * boundary(TWO, [3, 1])), backend="ideal", policy="tdma", seed=5, frames=200
    )
    same = queues.query("policy == 'tdma' and load_scale == 0.9 and seed == 5")
    assert same.mean_delay_s.tolist() == pytest.approx([link.queue.mean_delay_s for link in alone.links])
    assert "max-weight (uses more than its own feedback)" in (out / "report.html").read_text()
    with pytest.raises(slotpack.InputError, match="with other settings"):
        slotpack.compare_traffic(path, out=out, **choices)


def test_compare_takes_traffic_and_sweep_refuses_it(loaded):
    path = str(loaded(TWO, 2, [1, 1]))
    outcome = CliRunner().invoke(main, ["compare", path, "--frames", "20", "--json"])
    result = json.loads(outcome.stdout, parse_constant=pytest.fail)
    labelled = [point["policy"] for point in result["points"] if point["extra_knowledge"]]
    assert result["runs"] == 5 and labelled == ["tdma", *WEIGHTED_POLICIES]
    assert len({point["arrival_rate"] for point in result["points"]}) == 1
    for arguments, message in ((["sweep", path], "slotpack compare"), (["compare", path, "--limit", "9"], "--frames")):
        outcome = CliRunner().invoke(main, arguments)
        assert outcome.exit_code == 2 and message in outcome.stderr


def test_a_sweep_runs_and_labels_max_weight(three_links):
    result = slotpack.sweep(three_links, runs=3, policy="max-weight", jobs=1)
    assert result.missed == 0 and result.mean_updates < 5 and result.points[0]["extra_knowledge"]


def test_a_queue_that_drains_too_slowly_has_not_kept_up(write):
    text = """
        link = [{name="a", tx="t", rx="r", target=0.9, traffic={rate=%g, change=[{at_frame=50, rate=0}]}}]
        mac.slots = 1
        channel.gain_db.t.r = -70
        """
    slow, quick = (slotpack.run(write(text % rate), backend="ideal", frames=200) for rate in (20, 6))
    assert (slow.links[0].queue.state, slow.stable) == ("behind", False)
    assert (quick.links[0].queue.state, quick.stable) == ("draining", True)
