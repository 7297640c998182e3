"""A small case of each row of benchmarks/office/streamed_rows.py."""

import numpy as np
import pytest

import slotpack

from . import office_cases as cases
from .streamed_lab import StreamedLab, load, placed_links

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("before_db, after_db", [(-35, -15), (-15, -35)])
def test_the_receiver_ranges_again_after_a_jump(before_db, after_db):
    frames, lead_frames = cases.frames_to_recover(0, before_db, after_db)
    assert 0 < frames <= 10 + lead_frames


def test_a_burst_costs_only_the_slots_that_it_hits_and_is_flagged():
    counts = cases.under_bursts(0, 40, 0.02)
    assert counts["valid"] >= 0.95 * counts["frames"]
    assert counts["hit_flagged"] >= 0.9 * counts["hit"] > 20 and counts["clear_flagged"] <= 0.02 * counts["clear"]
    assert counts["clear_delivered"] >= 0.95 * counts["clear_sent"]


def test_a_frame_with_hidden_marks_is_not_vouched_for_across_an_overflow():
    burst = 'interferer = [{kind="bursts", power_dbm=-20, burst_s=0.02, interval_s=0.04, at=["r1"]}]'
    lab = StreamedLab(load(placed_links([((0, 0), (2, 0))], channel=burst)), 0)
    waited = valid = 0
    for frame in range(90):
        if frame % 10 == 5:
            lab.stations["r1"].device.lose_rx_samples(300)
        feedback = lab.air.play(np.ones((1, 4)))
        waited += feedback.age_frames > lab.layout.lead_frames
        if not feedback.void:
            valid += 1
            assert lab.spread_s() < 5e-6
    assert waited > 5 and valid > 40


def test_a_wifi_recording_louder_than_the_beacon_does_not_stop_a_run(shared_data):
    wifi = f'{{kind="sigmf", file="{shared_data}/iq/usrp_wifi_11n.sigmf-meta", power_dbm=-75}}'
    assert cases.recording_met(0, wifi, "streamed", 60)


def test_links_deliver_their_targets_through_a_librarys_noise(shared_data):
    least_bps, longest_delay_s, met = cases.in_a_library(0, shared_data / "noise/meyer-heavy.txt", 120)
    assert met and least_bps > 600e3 and longest_delay_s < 0.7


def test_ten_transmitters_on_one_bench_lose_no_frame():
    assert cases.bench_void_share(0, 10, 12, "stream.slot_s = 0.002") == 0


def test_a_faulty_radio_is_named_and_the_other_links_go_on():
    counts = cases.after_faults(0, [("t1", False), ("r2", True)])
    assert counts["named"] == 2 and not counts["others_void"] and not counts["unmarked"]


@pytest.mark.parametrize("offsets_hz", [{}, {"ap": 0, "t1": 9100, "t2": 8760}], ids=["apart", "carriers 340 Hz apart"])
def test_a_near_clients_leak_does_not_drown_a_far_one(offsets_hz):
    assert 0.9 <= cases.far_client_share(0, 15, **offsets_hz) < 1.15


def test_a_neighbours_leak_beside_the_links_own_is_not_read_as_interference():
    errors_db, _, _ = cases.at_high_sinr(1, 35, 5, r1=0, t1=7350, t2=7595)
    assert np.abs(errors_db).max() < 1


def test_interference_is_right_at_35_db_and_a_bound_beyond():
    errors_db, bound, _ = cases.at_high_sinr(0, 35, 5)
    assert np.abs(errors_db).max() < 1 and bound.mean() < 0.5
    _, bound, covered = cases.at_high_sinr(0, 55, 5)
    assert bound.all() and covered.all()


def test_lost_slots_at_most_triple_the_delay():
    delays, lost = cases.packet_delays(0, 200, lossy=True)
    assert lost > 0.06 and np.quantile(delays, 0.99) <= 3 * delays.min() + 1e-6


def test_sync_holds_while_people_walk():
    assert cases.fading_void_share(0, 30) == 0


def test_time_is_relayed_along_a_line():
    between_s, _, void_frames = cases.edges_along_a_line(0, 6, 30)
    assert 0 < between_s < 5e-6 and not void_frames


def test_a_lost_reference_is_replaced_while_the_other_links_go_on():
    frames, void_frames, spread_s = cases.after_losing_the_reference(0, frames=45)
    assert frames <= 30 and not void_frames and spread_s < 5e-6


def test_groups_that_cannot_hear_each_other_keep_their_own_time_and_join_when_they_can():
    near = ", ".join(f'{{tx="{tx}", rx="{rx}", gain_db=-55, at_frame=1}}' for tx, rx in (("t1", "t2"), ("t2", "t1")))
    text = placed_links([((0, 0), (2, 0)), ((60, 0), (62, 0))], "target_bps=2e5", channel=f"change = [{near}]")
    lab = StreamedLab(load(text), 0)
    assert lab.air.time_sources == {"t1": None, "r1": "t1", "t2": None, "r2": "t2"}
    assert not any(lab.air.play(np.ones((2, 4))).void for _ in range(10))
    assert not any(lab.stations[name].device.tx_gain_db > -89 for name in ("r1", "r2"))
    lab.channel.frame = 1
    voids = [lab.air.play(np.ones((2, 4))).void for _ in range(50)]
    assert lab.air.time_sources["t2"] == "t1" and not any(voids[-10:]) and lab.spread_s() < 5e-6


def test_receivers_stay_silent_where_every_radio_hears_a_sender():
    lab = StreamedLab(slotpack.load_scenario(slotpack.__path__[0] + "/testbed/scenario/examples/office.toml"), 0)
    assert [name for name, station in lab.stations.items() if station.device.sending] == ["t1", "t2", "t3", "t4"]


@pytest.mark.parametrize("stall_s", [0.0104, 0.014])
def test_a_reference_whose_late_marker_falls_in_loud_slots_comes_back_and_costs_no_other_link(stall_s):
    lab = StreamedLab(load(placed_links([((0, n / 4), (0.4, n / 4)) for n in range(3)])), 0)
    power = np.array([[1.0, 0, 0, 1], [0, 1, 1, 0], [0, 0, 1, 0]])
    lab.air.play(power)
    lab.stations["t1"].device.stall_tx(stall_s)
    voids = [lab.air.play(power).void for _ in range(40)]
    assert {link for void in voids for link in void} == {0} and not any(voids[-10:])
