import json
import shutil
import socket
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slotpack
from slotpack.testbed.cli.main import main


def test_a_settled_link_delivers_its_target_and_the_record_adds_up(write, streamed_text, tmp_path):
    """IPP trims its last slot to a rung's very threshold, so nothing is to spare."""
    text = streamed_text(a="target_bps=450e3", b="target_bps=120e3", rival_db=15, top='mac.start = "silent"')
    arguments = ["run", str(write(text)), "--policy", "ipp", "--frames", "90", "--out", str(tmp_path / "run"), "--json"]
    result = json.loads(CliRunner().invoke(main, arguments).stdout)
    record = pd.read_csv(tmp_path / "run" / "frames.csv")
    for number, (link, target_bps) in enumerate(zip(result["links"], (450e3, 120e3), strict=True)):
        assert 0.95 * target_bps <= link["delivered_bps"] < 1.5 * target_bps
        rows, packets = record[record.link == number], link["packets"]
        assert rows.delivered_bytes.sum() == 250 * packets["delivered_packets"]
        assert rows.packet_delay_s.min() > 5.99 * rows.duration_s.min()  # the lead, and the frame itself
        sent_slots = (rows.filter(regex=r"^power_") > 0).sum().sum()
        assert packets["good_slots"] + sum(packets["lost_slots"].values()) == sent_slots
    page = (tmp_path / "run" / "report.html").read_text()
    assert f"{result['links'][0]['delivered_bps'] / 1e3:.1f}" in page and "Delivered data" in page


def test_lost_slots_are_counted_by_cause(streamed_lab):
    lab = streamed_lab(a="target_bps=1e5", b="target_bps=1e5", signal_db=20, rival_db=25)

    def lost(power, frames):
        deliveries = [lab.air.play(np.array(power, float)).delivery for _ in range(frames)]
        totals = {name: sum(one[name][0] for one in deliveries) for name in deliveries[0] if name.startswith("lost")}
        return {name: total for name, total in totals.items() if total}

    apart, colliding = [[1, 1, 0, 0], [0, 0, 1, 1]], [[1, 1, 0, 0], [1, 0, 1, 1]]
    assert lost(apart, 8) == {}
    # The collision is reported 5 frames after it was ordered, and the answer takes as long to reach the air.
    assert lost(colliding, 14) == {"lost_interference": 6, "lost_too_weak": 3}
    lost(apart, 12)
    lab.stations["r1"].device.lose_rx_samples(500)
    assert lost(apart, 6).keys() == {"lost_overflow"}


def test_traffic_becomes_packets_that_wait_for_the_lead_and_little_more(write, streamed_text):
    traffic = 'target_bps=8e5, traffic={kind="poisson", rate=0.3, size=0.1}'
    text = streamed_text(a=traffic, b="target_bps=0", top='mac.start = "silent"\nstream.lead_frames = 2')
    link = slotpack.run(write(text), frames=100).links[0]
    frame_s = 0.024288
    assert link.queue.state == "stable"
    assert link.packets.mean_delivered_bps == pytest.approx(1e6 * link.queue.arrival_rate, rel=0.05)
    assert 3 * frame_s <= link.packets.mean_delay_s * 1.001 < 4 * frame_s


@pytest.mark.slow
def test_a_link_that_cannot_deliver_does_not_pass_on_its_sinr(write, streamed_text):
    """What is on its way fills the queue, however good the slots."""
    small = "packets.queue_bytes = 65536\nstream.lead_frames = 20\nrun.hold_frames = 22\nmac.start = 'silent'"
    text = streamed_text(a="target_bps=2e6", b="target_bps=0", signal_db=30, top=small)
    result = slotpack.run(write(text), frames=70)
    assert result.links[0].rate >= 2 and not result.met and "queue_bytes" in result.links[0].shortfall
    flooded = text.replace("target_bps=2e6", "target_bps=2e6, traffic={rate=1.8, size=0.1}")
    result = slotpack.run(write(flooded), frames=70)
    assert result.links[0].packets.dropped_packets and not result.stable


def test_a_sweep_pays_for_the_marks_of_each_frame_length(write, streamed_text):
    """At the top rung, 4 slots deliver 2.4 bit/s/Hz and 16 slots 2.8."""
    scenario = write(streamed_text(a="target_bps=2.6e6", b="target_bps=0", signal_db=30))
    points = slotpack.sweep(scenario, runs=2, limit=50, jobs=1, vary={"slots": [4, 16]}).points
    assert [point["missed"] for point in points] == [2, 0]


def test_the_smallest_m_of_a_plan_pays_for_the_marks(write, streamed_text):
    def plan(slots):
        return slotpack.plan(write(streamed_text(slots, a="target_bps=2.6e6", b="target_bps=0", signal_db=30)))

    fewest = next(slots for slots in range(1, 17) if plan(slots).feasible)
    assert 4 < fewest == plan(16).smallest_slots == plan(2).smallest_slots


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_socat_crosses_a_faulty_link_intact(streamed_lab, tmp_path):
    if not shutil.which("socat"):
        pytest.skip("socat is not installed")
    sent = np.random.default_rng(0).bytes(60_000)
    (tmp_path / "sent").write_bytes(sent)
    in_port, out_port = free_udp_port(), free_udp_port()
    far_end = ["socat", "-d", "-d", "-u", f"UDP4-RECV:{out_port},bind=127.0.0.1", "STDOUT"]
    with subprocess.Popen(far_end, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as listener:
        try:
            while b"transfer loop" not in listener.stderr.readline():
                assert listener.poll() is None
            ports = f"target_bps=1e5, udp_in_port={in_port}, udp_out_port={out_port}"
            lab = streamed_lab(a=ports, b="target_bps=1e5", signal_db=16, rival_db=16)
            near_end = ["socat", "-b", "1400", "-u", "OPEN:sent", f"UDP4-SENDTO:127.0.0.1:{in_port}"]
            subprocess.run(near_end, cwd=tmp_path, check=True)
            rng, delivered, lost = np.random.default_rng(1), 0, 0
            for frame in range(200):
                if frame in (5, 20):
                    lab.stations["t1"].device.stall_tx(0.004)
                if frame == 14:
                    lab.stations["r1"].device.lose_rx_samples(3000)
                delivery = lab.air.play(np.array([np.ones(4), rng.random(4) < 0.3])).delivery
                delivered += delivery["delivered_bytes"][0]
                lost += 4 - delivery["good_slots"][0]
                if delivered >= len(sent):
                    break
            assert delivered == len(sent) and lost > 30
            assert listener.stdout.read(len(sent)) == sent
        finally:
            listener.terminate()
        assert listener.stdout.read() == b""
    lab.stations["t1"].release()
    lab.stations["r1"].release()
