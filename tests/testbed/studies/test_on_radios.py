"""Studies on radios, against `run` with the same seeds."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.testbed.cli.main import main

pytestmark = pytest.mark.slow


def test_a_sweep_counts_what_run_counts(three_links, tmp_path):
    given = {"runs": 2, "limit": 12, "seed": 3, "policy": "tdma", "vary": {"target_scale": [0.8, 3]}}
    result = slotpack.sweep(three_links, backend="sim", out=tmp_path / "out", jobs=1, **given)
    easier = slotpack.load_scenario(three_links).changed(
        link={"a": {"target": 0.288}, "b": {"target": 0.288}, "c": {"target": 0.24}}
    )
    counts = {
        backend: [
            slotpack.run(easier, backend=backend, policy="tdma", seed=seed, frames=13).first_met_update
            for seed in (3, 4)
        ]
        for backend in ("sim", "ideal")
    }
    assert result.updates == [counts["sim"], [-1, -1]]
    assert result.points[0]["ideal_mean_updates"] == np.mean(counts["ideal"])
    assert result.simulated and result.radios["t1"]["model"] != "ideal air"
    again = slotpack.sweep(three_links, backend="sim", out=tmp_path / "out", **given)
    assert (again.resumed_runs, again.radios) == (4, result.radios)
    with pytest.raises(slotpack.InputError, match="other settings"):
        slotpack.sweep(three_links, out=tmp_path / "out", **given)


@pytest.mark.parametrize(("policy", "timing"), [("price-tone", "stepped"), ("lean-pp", "streamed")])
def test_queues_are_those_of_run(policy, timing, three_links):
    busy = dict.fromkeys("abc", {"target": None, "traffic": {"rate": 0.2}})
    scenario = slotpack.load_scenario(three_links).changed(run={"timing": timing}, link=busy)
    (point,) = slotpack.compare_traffic(scenario, policies=[policy], runs=1, frames=15, backend="sim").points
    for backend, key in (("sim", "served_rate"), ("ideal", "ideal_served_rate")):
        links = slotpack.run(scenario, backend=backend, policy=policy, frames=15).links
        assert 0 < point[key] == pytest.approx(sum(link.queue.served_rate for link in links))


def test_one_table_has_both_airs(three_links):
    command = f"compare {three_links} --saturated --policies tdma --runs 1 --frames 30 --backend sim".split()
    lines = CliRunner().invoke(main, command, catch_exceptions=False).stdout.splitlines()
    assert [line.split(", ")[-1] for line in lines[1:3]] == ["on the ideal air", "on simulated radios"]
    # Each link is alone in its slot, at an SNR of 1.
    assert [float(line.split()[0]) for line in lines[1:3]] == pytest.approx([1, 1], abs=0.06)
    assert "simulated radios" in lines[3]


def test_real_radios_take_the_policies_in_turn(adi, three_links, tmp_path):
    with slotpack.emulate(three_links) as lab:
        given = {"runs": 2, "limit": 1, "vary": {"policy": ["tdma", "aloha"]}, "backend": "pluto"}
        result = slotpack.sweep(lab.scenario.changed(channel=None), out=tmp_path / "out", **given)
        with pytest.raises(slotpack.InputError, match="one run at a time"):
            slotpack.sweep(lab.scenario, jobs=2, **given)
    journal = (tmp_path / "out" / "journal.jsonl").read_text().splitlines()[1:]
    assert [json.loads(line)[:2] for line in journal] == [[0, 0], [1, 0], [0, 1], [1, 1]]
    assert result.simulated and result.radios["t1"]["kind"] == "virtual"
    assert "ideal_missed" not in result.points[0]
    assert any("not a hardware result" in warning for warning in result.warnings)
