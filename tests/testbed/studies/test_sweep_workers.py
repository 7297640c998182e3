"""Where a sweep's blocks run: threads, child processes and a real Dask cluster on loopback."""

import json
import os
import socket
import sys

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import slotpack
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.cli import main as cli
from slotpack.testbed.studies import cluster as cluster_module

POLICY_FILE = """
import os, time
from pathlib import Path
import numpy as np
from slotpack import Policy, binary_power_packing

HERE, PARENT = Path(__file__).parent, os.getpid()

class Plain(Policy):
    @staticmethod
    def step(link, tuning, memory, rng):
        if rng.random() < 0.5:
            return (rng.random(link.power.size) < 0.5) * 1.0
        return binary_power_packing(link.target, link.gain, link.interference, link.rate_table)

class Compiled(Policy):
    compiled = True
    step = staticmethod(Plain.step)

class Together(Plain):
    def __init__(self):
        (HERE / f"{os.getpid()}.pid").touch()
        print("a policy may print")
        deadline = time.monotonic() + 120
        while len(list(HERE.glob("*.pid"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)

class FailsAway(Together):
    def step(self, link, tuning, memory, rng):
        return link.power + (0 if os.getpid() == PARENT else 2)

class Uncompilable(Policy):
    compiled = True

    @staticmethod
    def step(link, tuning, memory, rng):
        return np.array(os.getloadavg()) * 0
"""
EASY = {"runs": 60, "limit": 40, "vary": {"target_scale": [0.6]}}


@pytest.fixture
def scenario(write, three_links):
    write(POLICY_FILE, "mine.py")
    return three_links


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options["scheduler_kwargs"]["dashboard"] = False
    with LocalCluster(n_workers=2, threads_per_worker=1, worker_dashboard_address=None, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            pids = [os.getpid(), *client.run(os.getpid).values()]
        sockets = [found for pid in pids for found in psutil.Process(pid).net_connections() if found.status == "LISTEN"]
        assert {found.laddr.ip for found in sockets} == {"127.0.0.1"}
        yield cluster.scheduler_address


def test_a_plain_policy_uses_other_processes_and_gives_the_same_results(scenario, tmp_path):
    found = slotpack.sweep(scenario, policy="mine:Together", jobs=2, **EASY).updates
    (child,) = {int(file.stem) for file in tmp_path.glob("*.pid")} - {os.getpid()}
    assert not psutil.pid_exists(child)
    assert found == slotpack.sweep(scenario, policy="mine:Plain", jobs=1, **EASY).updates and len(set(found[0])) > 10


def test_an_error_in_a_child_process_is_reported(scenario):
    with pytest.raises(InputError, match="FailsAway.step: expected 3 powers"):
        slotpack.sweep(scenario, policy="mine:FailsAway", jobs=2, **EASY)


@pytest.mark.slow
def test_a_users_compiled_policy_gives_what_plain_python_does(scenario):
    plain = slotpack.sweep(scenario, policy="mine:Plain", jobs=1, **EASY).updates
    assert slotpack.sweep(scenario, policy="mine:Compiled", jobs=2, **EASY).updates == plain
    with pytest.raises(InputError, match="Uncompilable.step does not compile"):
        slotpack.sweep(scenario, policy="mine:Uncompilable", **EASY)


def test_a_cluster_gives_the_local_results_and_resumes(scenario, address, tmp_path):
    def interrupt(finished, total):
        raise KeyboardInterrupt

    options = EASY | {"vary": {"policy": ["it-ipb-pp", "mine:Plain"], "target_scale": [0.5, 0.6]}}
    local = slotpack.sweep(scenario, jobs=1, **options)
    with pytest.raises(KeyboardInterrupt):
        slotpack.sweep(scenario, cluster=address, out=tmp_path / "out", on_progress=interrupt, **options)
    resumed = slotpack.sweep(scenario, cluster=address, out=tmp_path / "out", **options)
    assert 0 < resumed.resumed_runs < resumed.runs
    assert resumed.updates == local.updates and np.std(local.updates) > 0


def test_the_command_runs_on_the_clusters_workers(scenario, address, tmp_path):
    arguments = ["sweep", str(scenario), "--runs", "200", "--limit", "5", "--policy", "mine:Together", "--json"]
    result = CliRunner().invoke(cli.main, [*arguments, "--cluster", address])
    assert json.loads(result.stdout)["runs"] == 200
    assert len({int(file.stem) for file in tmp_path.glob("*.pid")} - {os.getpid()}) == 2


def test_a_cluster_reports_a_bad_policy_and_other_software(scenario, address, tmp_path, monkeypatch):
    for name in "12":
        (tmp_path / f"{name}.pid").touch()
    with pytest.raises(InputError, match="FailsAway.step: expected 3 powers"):
        slotpack.sweep(scenario, policy="mine:FailsAway", cluster=address, **EASY)
    monkeypatch.setattr(cluster_module, "code_digest", lambda: "edited")
    with pytest.raises(InputError, match="a worker has slotpack code .*; expected slotpack code edited"):
        slotpack.sweep(scenario, cluster=address, **EASY)


@pytest.mark.slow
def test_studies_with_queues_give_the_same_on_a_cluster(address, write):
    path = write("""
        mac.slots = 4
        channel.layout = {kind = "paper", links = 3, traffic = {rate = 1, size = 0.2}}
        channel.fading = {deviation_db = 3, coherence_s = 1}
        """)
    compared, scanned = {"runs": 3, "frames": 2000}, {"runs": 2, "frames": 2000, "step": 0.25}
    for study, choices in ((slotpack.compare_traffic, compared), (slotpack.capacity, scanned)):
        here, away = (
            study(path, policies=["it-ipb-pp"], **choices, **to) for to in ({"jobs": 1}, {"cluster": address})
        )
        assert here.points == away.points and here.points[0].get("load", 1) > 0


def test_an_unreachable_or_missing_cluster_is_named(scenario, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and never listens
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            slotpack.sweep(scenario, runs=5, cluster=address)
        with pytest.raises(InputError, match="not both"):
            slotpack.sweep(scenario, runs=5, cluster=address, jobs=2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"slotpack\[dask\]"):
            slotpack.sweep(scenario, runs=5, cluster=address)
    for wrong in ("", "127.0.0.1", "127.0.0.1:0", 8786):
        with pytest.raises(InputError, match="expected a Dask scheduler's address"):
            slotpack.sweep(scenario, runs=5, cluster=wrong)


def test_a_comparison_with_traffic_is_the_same_on_two_cores(scenario, write, tmp_path):
    traffic = write(scenario.read_text().replace("target = 0.3", "traffic.rate = 0.2"), "traffic.toml")
    two, one = (
        slotpack.compare_traffic(traffic, policies=["mine:Together"], runs=4, frames=50, jobs=jobs) for jobs in (2, 1)
    )
    assert two == one and one.points[0]["mean_backlog_error"] > 0 and len(list(tmp_path.glob("*.pid"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "error", "message"),
    [
        ("raise SystemExit(0)", InputError, "ended with status 0"),
        ("os._exit(7)", InputError, "ended.*7"),
        ("raise ValueError('my words', __import__('threading').Lock())", RuntimeError, "my words"),
    ],
)
def test_a_worker_that_ends_badly_is_reported(scenario, write, statement, error, message):
    away = "class Away(Together):\n  def step(self, link, *_):\n"
    away += f"    if os.getpid() != PARENT: {statement}\n    return link.power"
    write(f"{POLICY_FILE}\n{away}", "mine.py")
    with pytest.raises(error, match=message):
        slotpack.sweep(scenario, policy="mine:Away", jobs=2, **EASY)
