"""A radio falls silent when its station's process fails, even while the controller is doing nothing."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import slotpack
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed.roles import stream_roles
from slotpack.testbed.base.processes import usable_cores
from slotpack.testbed.bench import station_processes
from slotpack.testbed.bench.rig import open_rig
from slotpack.testbed.scenario.framing import frame_layout

pytestmark = [pytest.mark.slow, pytest.mark.skipif(usable_cores() < 2, reason="one core gets no station processes")]
LAB = """
link = [{name="a", tx="t", rx="r", target=1}]
mac.slots = 2
rf.sample_rate_hz = 1e6
channel.gain_db = {t = {r = -50}}
"""


def test_a_radio_is_muted_without_its_killed_or_suspended_station(write, virtual_lab, monkeypatch):
    monkeypatch.setattr(station_processes, "STALL_S", 0.3)
    scenario, servers = virtual_lab(slotpack.load_scenario(write(LAB)))
    roles = stream_roles(scenario, Corrections(), frame_layout(scenario.settings))
    with open_rig(scenario, "pluto", np.random.default_rng(0)) as rig:
        for site, role, fault in zip(rig.sites, roles, (signal.SIGKILL, signal.SIGSTOP), strict=True):
            station, device = site.streamed_station(), servers[site.radio.name].device
            station.prepare_stream(role)
            station.shout()
            assert device.tx_powered
            os.kill(pid := station._line._pid, fault)
            site.mute()
            assert not device.tx_powered
            deadline_s = time.monotonic() + 30
            while Path(f"/proc/{pid}").exists():  # its interface goes with it
                assert time.monotonic() < deadline_s
                time.sleep(0.02)
            with pytest.raises(slotpack.RadioError, match="the process of its station has ended"):
                station.shout()
