import numpy as np
import pytest

MULTIPATH = "multipath = {taps = 4, max_delay_s = 3e-6}"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "choices", [{"slots": 3}, {"slots": 16, "rf": "rf.frequency_hz = 2.45e9", "top": "faults.max_start_delay_s = 0.02"}]
)
def test_radios_lock_within_ten_frames_and_keep_their_edges_together(streamed_lab, seed, choices):
    lab = streamed_lab(seed, **choices)
    assert lab.lock_frames < 10
    for _ in range(5):
        assert not lab.air.play(np.ones((2, lab.layout.slots))).void
        assert lab.spread_s() < 5e-6


@pytest.mark.slow
def test_edges_hold_while_the_clocks_part_by_hundreds_of_samples(streamed_lab):
    lab = streamed_lab(slots=2, channel=MULTIPATH)
    for _ in range(400):
        assert not lab.air.play(np.ones((2, 2))).void
        assert lab.spread_s() < 5e-6


def test_guards_and_beacon_take_under_a_tenth_of_a_16_slot_frame(streamed_lab):
    lab = streamed_lab(slots=16)
    slot = lab.stations["t1"]._prepared.codec.modulate(0, 0, None)
    assert slot.size == 5000
    assert 16 * np.count_nonzero(slot) > 0.9 * lab.layout.frame_samples


FAULTS = {
    "overflow": lambda device, samples: device.lose_rx_samples(samples),
    "underflow": lambda device, samples: device.stall_tx(samples / 1e6),
}


def play_through_a_fault(lab, frames):
    """Every link's frame is void or right, but for the slots that are marked. Returns what was void in each."""
    power, voids = np.array([[1, 0.01, 1, 0.01], [1, 1, 0.01, 0.01]]), []
    for _ in range(frames):
        feedback = lab.air.play(power)
        voids.append(feedback.void)
        valid = np.flatnonzero(feedback.valid)
        assert np.isnan(feedback.interference_mw[~feedback.valid]).all()
        if valid.size:
            assert lab.spread_s(valid) < 5e-6
        # A void link may be silent.
        least_mw, most_mw = lab.true_interference_mw(power * feedback.valid[:, None]), lab.true_interference_mw(power)
        right = (feedback.interference_mw > least_mw / 1.12) & (feedback.interference_mw < most_mw * 1.12)
        assert (right | feedback.foreign)[valid].all(), (feedback, least_mw, most_mw)
    return voids


@pytest.mark.slow
@pytest.mark.parametrize("flag_wired", [True, False])
def test_a_fault_voids_only_its_radios_links_and_is_over_within_ten_frames(streamed_lab, flag_wired):
    lab = streamed_lab(top=f"faults.underflow_flag_wired = {str(flag_wired).lower()}")
    play_through_a_fault(lab, 1)
    frame = lab.layout.frame_samples
    cases = [("underflow", radio, samples) for radio in ("t1", "t2") for samples in (7, 3000, frame)]
    if flag_wired:
        cases += [("overflow", radio, samples) for radio in ("t1", "t2", "r1") for samples in (7, frame)]
    for cause, radio, samples in cases:
        FAULTS[cause](lab.stations[radio].device, samples)
        voids = play_through_a_fault(lab, 14)
        assert {item for void in voids for item in void.items()} == {(int(radio[1]) - 1, (cause, radio))}
        void_frames = np.flatnonzero([bool(void) for void in voids])
        assert void_frames[-1] - void_frames[0] < 10, (cause, radio, samples, voids)


@pytest.mark.slow
@pytest.mark.parametrize("lead_frames", [2, 5])
def test_after_the_host_stalls_the_radios_are_back_within_ten_frames_and_the_time_is_right(streamed_lab, lead_frames):
    lab = streamed_lab(top=f"stream.lead_frames = {lead_frames}")
    frame_s = lab.layout.frame_samples / 1e6
    play_through_a_fault(lab, 1)
    for stalled_frames in (1, 3.5, 70):
        clock_error_s = lab.air.time_s() - lab.medium.time_s
        lab.medium.advance((lead_frames + stalled_frames) * frame_s)
        resumed_s, invalid_at_s = lab.medium.time_s, []
        for _ in range(24):
            lab.medium.advance(0.3 * frame_s)  # the host's own work
            if play_through_a_fault(lab, 1) != [{}]:
                invalid_at_s.append(lab.medium.time_s)
        assert invalid_at_s[-1] - resumed_s < 10 * frame_s, stalled_frames
        assert lab.air.time_s() - lab.medium.time_s == pytest.approx(clock_error_s, abs=frame_s)


@pytest.mark.slow
def test_streams_that_keep_overflowing_are_started_again(streamed_lab, caplog):
    lab, power = streamed_lab(), np.ones((2, 4))
    for _ in range(40):
        for name in ("r1", "r2"):  # a host that is too busy searching for marks to catch up
            lab.stations[name].device.lose_rx_samples(3000)
        if (feedback := lab.air.play(power)).after_gap:
            break
    assert feedback.after_gap and "has not caught up since an overflow" in caplog.text
    assert all(lab.air.play(power).valid.all() for _ in range(5))


@pytest.mark.slow
def test_a_radio_that_loses_every_beacon_coasts_then_falls_silent_and_comes_back(streamed_lab):
    change = '{tx = "t1", rx = "t2", gain_db = %d, at_frame = %d}'
    lab = streamed_lab(channel=f"change = [{change % (-200, 1)}, {change % (-65, 2)}]", top="stream.lead_frames = 2")
    play_through_a_fault(lab, 1)
    lab.channel.frame = 1
    voids = play_through_a_fault(lab, 45)
    assert not any(voids[:25]) and voids[-1] == {1: ("lost beacon", "t2")}
    t2 = lab.stations["t2"].follower.sender
    last_slots_frame = t2.last_slots_frame
    play_through_a_fault(lab, 3)
    assert t2.last_slots_frame == last_slots_frame
    lab.channel.frame = 2
    assert not any(play_through_a_fault(lab, 14)[10:])


@pytest.mark.parametrize(
    "signal_db, rival_db, channel", [(0, 9.5, ""), (20, 10, MULTIPATH), (25, -8, ""), (25, 0, MULTIPATH)]
)
def test_interference_is_as_accurate_as_in_stepped_timing(streamed_lab, signal_db, rival_db, channel):
    lab = streamed_lab(signal_db=signal_db, rival_db=rival_db, channel=channel, rf="rf.frequency_hz = 2.45e9")
    power = np.array([[1, 1, 0, 0], [1, 0, 1, 0.1]])
    frames = [lab.air.play(power) for _ in range(20)]
    errors_db = 10 * np.log10([frame.interference_mw / lab.true_interference_mw(power) for frame in frames])
    assert np.quantile(np.abs(errors_db), 0.95, axis=0).max() < 0.5
    # Link b moves onto the reference's carrier, where its echoes add up to another gain.
    assert 10 * np.log10(frames[-1].signal_mw[: 1 if channel else 2]) == pytest.approx(signal_db - 90, abs=0.2)
