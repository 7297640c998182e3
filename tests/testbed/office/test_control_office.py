from itertools import islice

import numpy as np
import pytest

import slotpack

from . import control_cases as cases

PAIR = {"t1": [1, 1], "r1": [3, 1.5]}
TWO_WAY = """
link = [{ name = "out", tx = "a", rx = "b", target = TARGET }, { name = "back", tx = "b", rx = "a", target = TARGET }]
mac = { slots = 4, policy = "lean-pp" }
rf.frequency_hz = 2.45e9
channel = { noise_dbm = -95, positions = { a = [1, 1], b = [3, 1.5] } }
"""
ONE_LINK = 'link = [{ name = "a", tx = "t", rx = "r", target = 0.01 }]\nmac.slots = 2\n'


def powers(scenario, frames, seed=0):
    return np.array([frame.feedback.power for frame in islice(cases.frames_of(scenario, seed, "ideal"), frames)])


@pytest.mark.slow
def test_packets_keep_their_targets_while_people_walk():
    assert cases.windows_on_target(cases.planned_office(0, 0.5, cases.WALKING, links=2), 0, 7.5).all()


@pytest.mark.slow
def test_independent_links_settle_in_a_quarter_of_the_frames():
    independent = np.median([cases.frames_to_settle(seed, "independent", "ideal", 600) for seed in range(3)])
    limit = 4 * int(independent)
    assert np.median([cases.frames_to_settle(seed, "one-at-a-time", "ideal", limit) for seed in range(3)]) == limit


def test_independent_links_make_room_for_one_that_they_drown(write, three_links_text):
    text = three_links_text.replace("[mac]", '[ideal]\nlate_frames = 4\n[mac]\nupdates = "independent"')
    result = slotpack.run(write(text), backend="ideal", policy="lean-pp")
    assert result.held and result.update_mode == "independent"


@pytest.mark.parametrize("updates", ["one-at-a-time", "independent"])
def test_no_link_acts_again_before_it_has_seen_its_last_change(updates):
    scenario = cases.office(cases.EIGHT_LINKS, {"target": 1.0}, mac={"updates": updates}, ideal={"late_frames": 3})
    frames, links = np.nonzero(np.diff(powers(scenario, 200), axis=0).any(axis=2))
    assert min(np.diff(frames[links == link]).min(initial=99) for link in range(8)) >= 4
    assert (np.diff(frames).min() >= 4) == (updates == "one-at-a-time")


def test_an_automatic_margin_changes_nothing_on_a_still_channel():
    change = [{"tx": "t1", "rx": "r1", "gain_db": -64, "at_frame": 100}]
    channel = {"noise_dbm": -95, "positions": cases.EIGHT_LINKS, "change": change}
    automatic, none = (
        powers(cases.office(cases.EIGHT_LINKS, {"target": 1.3}, mac=mac, channel=channel), 300)
        for mac in ({}, {"margin_db": 0})
    )
    assert np.array_equal(automatic, none) and np.diff(none[100:], axis=0).any()


def test_a_margin_in_decibels_is_kept_by_the_papers_policies_too():
    plain, wary = (
        slotpack.run(cases.office(PAIR, {"target": 2.0}, slots=1, mac=mac), backend="ideal", policy="ipp").links[0]
        for mac in ({}, {"margin_db": 6})
    )
    assert (plain.rate, wary.power[0]) == pytest.approx((2.0, plain.power[0] * 10**0.6))


def test_fading_alone_seldom_triggers_it_ipb_pp():
    four = dict(islice(cases.EIGHT_LINKS.items(), 8))

    def moves(delta):
        scenario = cases.office(four, {"target": 0.3}, cases.WALKING, slots=8, mac={"delta": delta})
        frames = islice(cases.frames_of(scenario, 0, "ideal", "it-ipb-pp"), 200, 800)
        return np.diff([frame.feedback.power for frame in frames], axis=0).any(axis=(1, 2)).sum()

    assert moves("auto") < moves(0.01) / 10


@pytest.mark.slow
def test_a_plan_knows_that_a_radio_deafens_itself(write):
    greedy = write(TWO_WAY.replace("TARGET", "5"))
    assert slotpack.plan(greedy, radio_limits=False).feasible and slotpack.run(greedy, backend="ideal").met
    answer = slotpack.plan(greedy)
    assert (answer.feasible, answer.binding_limit) == (False, "own leak")
    limited = write(greedy.read_text() + "ideal.radio_limits = true", "limited.toml")
    assert not slotpack.run(limited, backend="ideal", frames=200).met
    assert slotpack.run(write(TWO_WAY.replace("TARGET", str(0.8 * 5 * answer.slots_scale[0]))), frames=120).met


@pytest.mark.parametrize(
    ("text", "limit", "rate"),
    [
        ("channel.gain_db.t.r = -55", None, np.log2(1 + 10**1.5)),
        ("channel.gain_db.t.r = -20", "SINR ceiling", np.log2(1 + 1 / (1e-5 + 10**-3.5))),
        ('channel.gain_db.t.r = -82\nrun.timing = "streamed"', "beacon reach", 0),
        ("channel.gain_db.t.r = -55\nmac.margin_db = 5", "fade margin", np.log2(11)),
        ("channel = { gain_db.t.r = -55, fading = { deviation_db = 2, coherence_s = 1 } }", "fade margin", 3.16),
        (
            'channel.gain_db.t.r = -40\nrun.timing = "streamed"\nfaults.carrier_leak_dbc = -1',
            "carrier leaks",
            np.log2(1 + 1 / (1e-3 + 10**-2.5 + 10**-3.5)),
        ),
    ],
)
def test_a_plan_names_the_limit_that_binds(write, text, limit, rate):
    answer = slotpack.plan(write(ONE_LINK + text), time_limit_s=2)
    assert (answer.binding_limit, 0.01 * answer.region_scale[0]) == (limit, pytest.approx(rate, rel=0.005))


@pytest.mark.slow
def test_radios_meet_80_percent_of_a_plan():
    assert slotpack.run(cases.planned_office(0, 0.8, None, "target", links=3), frames=150).met
