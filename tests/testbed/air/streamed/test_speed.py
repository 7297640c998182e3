"""What makes streamed runs quick changes none of their results, and adapts to the host."""

import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.station.streamed.slot_reading import SlotJob
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed import air as streamed_air
from slotpack.testbed.air.streamed.air import StreamedAir
from slotpack.testbed.air.streamed.pipeline import Pipeline
from slotpack.testbed.air.streamed.roles import stream_roles
from slotpack.testbed.base.fan_out import for_each
from slotpack.testbed.bench import simulated
from slotpack.testbed.bench.rig import open_rig
from slotpack.testbed.scenario.framing import frame_layout

from .streamed_lab import placed_links

pytestmark = pytest.mark.slow
SHORT_FRAMES = """
link = [{name="a", tx="t", rx="r", target_bps=1e6}]
mac.slots = 4
rf.sample_rate_hz = 1e6
stream.slot_s = 0.002
channel.gain_db = {t = {r = -45}}
"""


def open_air(scenario, rig, **choices):
    stations = [site.streamed_station() for site in rig.sites]
    return StreamedAir(scenario, stations, for_each(None), rig.clock_s, Corrections(), **choices)


def test_a_seed_fixes_a_run_whichever_thread_reads_its_slots(write, streamed_text, tmp_path, monkeypatch):
    scenario = slotpack.load_scenario(write(streamed_text(a="target_bps=9e5", b="target_bps=5e5")))
    threads, read = set(), SlotJob.read
    monkeypatch.setattr(SlotJob, "read", lambda *both: threads.add(threading.get_ident()) or read(*both))
    for name, cores in (("alone", 1), ("helped", 2)):
        monkeypatch.setattr(simulated, "usable_cores", partial(int, cores))
        slotpack.run(scenario, frames=12, seed=3, out=tmp_path / name)
        assert len(threads) == cores
    alone, with_help = (pd.read_csv(tmp_path / name / "frames.csv") for name in ("alone", "helped"))
    pd.testing.assert_frame_equal(alone, with_help, check_exact=True)


@pytest.mark.parametrize(("pause_frames", "lead_frames"), [(0.2, 2), (1.9, 3), (2.9, 5)])
def test_the_lead_settles_on_the_shortest_that_rides_out_the_hosts_pauses(write, pause_frames, lead_frames):
    scenario = slotpack.load_scenario(write(SHORT_FRAMES))
    frame_s = frame_layout(scenario.settings).frame_samples / 1e6
    with open_rig(scenario, "sim", np.random.default_rng(0)) as rig:
        air, feedbacks = open_air(scenario, rig, adapt_lead=True), []
        for frame in range(200):
            if frame % 20 == 10:
                rig.wait(pause_frames * frame_s)
            feedbacks.append(air.play(np.ones((1, 4))))
    assert {feedback.age_frames for feedback in feedbacks[-45:]} == {lead_frames}
    assert not any(feedback.void for feedback in feedbacks[-45:])
    assert sum(feedback.after_gap for feedback in feedbacks) == [2, 3, 5].index(lead_frames)


@pytest.mark.parametrize("stall_frames", [2.2, 5.5])
def test_eight_radios_on_a_busy_host_ride_out_its_stall_without_a_restart(write, monkeypatch, stall_frames):
    places = [((0, n), (0.5, n)) for n in range(4)]
    scenario = slotpack.load_scenario(write(placed_links(places, "target_bps=1e5", top="stream.lead_frames = 2")))
    frame_s, step, read = frame_layout(scenario.settings).frame_samples / 1e6, Pipeline.step, SlotJob.read
    monkeypatch.setattr(simulated, "usable_cores", lambda: 1)
    with open_rig(scenario, "sim", np.random.default_rng(0)) as rig:
        air = open_air(scenario, rig)
        air.play(np.eye(4))
        # The host needs 90% of the time, and half of that for reading slots, so it catches up only by leaving them.
        monkeypatch.setattr(Pipeline, "step", lambda *arguments: rig.wait(0.45 * frame_s) or step(*arguments))
        monkeypatch.setattr(SlotJob, "read", lambda *both: rig.wait(0.45 * frame_s / 16) or read(*both))
        assert not any(air.play(np.eye(4)).void for _ in range(4))
        rig.wait(stall_frames * frame_s)
        feedbacks = [air.play(np.eye(4)) for _ in range(16)]
    assert 0 < sum(bool(feedback.void) for feedback in feedbacks) <= 12 and not feedbacks[-1].void
    assert not any(feedback.after_gap for feedback in feedbacks)
    assert all(np.isfinite(feedback.interference_mw[feedback.valid]).all() for feedback in feedbacks)


@pytest.mark.parametrize("busy_measurements", [2, 3])
def test_a_host_is_refused_only_if_it_is_too_slow_every_time(write, monkeypatch, busy_measurements):
    scenario, checks = slotpack.load_scenario(write(SHORT_FRAMES)), []
    monkeypatch.setattr(streamed_air, "_BUSY_MOMENT_S", 0)

    def check_cost(shares):
        checks.append(shares)
        if len(checks) <= busy_measurements:
            raise slotpack.InputError("too slow")

    with open_rig(scenario, "sim", np.random.default_rng(0)) as rig:
        if busy_measurements == 3:
            with pytest.raises(slotpack.InputError, match="too slow"):
                open_air(scenario, rig, check_cost=check_cost)
        else:
            assert not open_air(scenario, rig, check_cost=check_cost).play(np.ones((1, 4))).void


def test_links_of_one_sender_are_not_expected_in_more_slots_than_there_are(write):
    links = ", ".join(f'{{name="to {rx}", tx="t", rx="{rx}", target_bps=2e6}}' for rx in "rs")
    text = f"link = [{links}]\nmac.slots = 4\nrf.sample_rate_hz = 1e6\nchannel.gain_db = {{t = {{r = -45, s = -45}}}}"
    scenario = slotpack.load_scenario(write(text))
    roles = stream_roles(scenario, Corrections(), frame_layout(scenario.settings))
    assert [(role.sent_share, role.heard_share) for role in roles] == [(1, 0), (0, 0.5), (0, 0.5)]
