import os
import subprocess
import sys
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import pytest
import tomlkit
from hypothesis import settings

import slotpack
from slotpack.radio.pluto.libiio import import_pyadi
from slotpack.testbed.agents.keys import make_keys
from slotpack.testbed.bench.emulation import emulate, write_emulated_scenario

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip fails CI: {report.longrepr}"
    return report


@pytest.fixture
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data in ../shared/data is absent")
    return folder


@pytest.fixture
def three_links_text():
    return files("slotpack.testbed.scenario").joinpath("examples/three-links.toml").read_text()


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="scenario.toml"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def three_links(write, three_links_text):
    return write(three_links_text)


@pytest.fixture
def two_links(write):
    """Link a and a rival at 2.45 GHz, with a's radios 50 ppm apart. Levels are at r1, in dB above the noise."""

    def load(signal_db, rival_db=-100, extra="", slots=2):
        return slotpack.load_scenario(
            write(f"""
            link = [{{name="a", tx="t1", rx="r1", target=0.5}}, {{name="b", tx="t2", rx="r2", target=0}}]
            mac = {{slots = {slots}}}
            rf = {{frequency_hz = 2.45e9}}
            radio.t1.faults.oscillator_ppm = 25
            radio.r1.faults.oscillator_ppm = -25
            [channel]
            gain_db = {{t1 = {{r1 = {signal_db - 70}}}, t2 = {{r1 = {rival_db - 70}, r2 = -60}}}}
            {extra}
            """)
        )

    return load


@pytest.fixture
def adi():
    try:
        return import_pyadi()
    except slotpack.RadioError as error:
        pytest.skip(str(error))


@pytest.fixture
def virtual_lab(adi, tmp_path):
    """Serves a scenario's radios on loopback. Returns the scenario with their URIs, and the servers."""
    with ExitStack() as stack:

        def serve(scenario):
            servers = stack.enter_context(emulate(scenario))
            write_emulated_scenario(scenario, {name: s.uri for name, s in servers.items()}, tmp_path / "lab.toml")
            return slotpack.load_scenario(tmp_path / "lab.toml"), servers

        yield serve


class RemoteLab:
    """Virtual Plutos, of which t1 and r1 sit behind an agent in a process of its own."""

    def __init__(self, local, servers, folder):
        self.servers, self.folder, self.address = servers, folder, "tcp://127.0.0.1:*"
        make_keys(folder / "keys")
        document = tomlkit.parse(local.path.read_text()).unwrap()
        hosted = {name: document["radio"][name] for name in ("t1", "r1")}
        (folder / "agent.toml").write_text(tomlkit.dumps(document | {"radio": hosted}))
        self.start_agent()
        document["radio"] |= {name: {"agent": self.address} for name in hosted}
        (folder / "controller.toml").write_text(tomlkit.dumps(document | {"agents": {"keys": "keys"}}))
        self.scenario = slotpack.load_scenario(folder / "controller.toml")

    def start_agent(self):
        command = [Path(sys.executable).with_name("slotpack"), "agent", "agent.toml", "--backend", "pluto"]
        command += ["--keys", "keys", "--listen", self.address]
        self.agent = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True)
        self.address = self.agent.stdout.readline().split()[-1]

    def kill_agent(self):
        self.agent.kill()
        self.agent.communicate()


@pytest.fixture
def remote_lab(virtual_lab, tmp_path):
    labs = []

    def serve(scenario):
        labs.append(RemoteLab(*virtual_lab(scenario), tmp_path))
        return labs[-1]

    yield serve
    for lab in labs:
        lab.agent.kill()
        lab.agent.wait()
