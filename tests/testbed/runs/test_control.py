"""Changing a run while it goes, and frames that measured nothing."""

import json
import threading
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

import slotpack
from slotpack.testbed.air.ideal import IdealAir
from slotpack.testbed.runs.reading import StoredRun


@pytest.mark.parametrize("backend", ["ideal", "sim"])
def test_a_stopped_link_is_silent_at_once_and_comes_back(two_links, tmp_path, backend):
    scenario = two_links(10)
    control = slotpack.LinkControl(scenario)
    changes = {10: lambda: control.stop("A"), 15: lambda: control.start("a"), 25: lambda: control.set_target("a", 3)}

    def on_frame(played, _):
        thread = threading.Thread(target=changes.get(played))
        thread.start()
        thread.join()

    result = slotpack.run(
        scenario, backend=backend, policy="ibpp", frames=40, control=control, on_frame=on_frame, out=tmp_path / "out"
    )
    record = pd.read_csv(tmp_path / "out/frames.csv").query("link == 0")
    slots = (record.power_0 + record.power_1).tolist()
    assert record.target.tolist() == [0.5] * 10 + [0] * 5 + [0.5] * 10 + [3] * 15
    assert slots[9:15] == [1, 0, 0, 0, 0, 0] and (slots[24], slots[39]) == (1, 2)
    assert result.met and result.links[0].target == 3
    assert record.backlog.isna().all() and record.delay_s.isna().all()


def test_a_new_target_must_hold_afresh(two_links):
    scenario = two_links(10)
    control = slotpack.LinkControl(scenario)
    result = slotpack.run(
        scenario, backend="ideal", control=control, on_frame=lambda played, _: played == 30 and control.stop("a")
    )
    assert result.held and result.frames == 30 + 50


def test_wrong_changes_are_refused_where_they_are_made(two_links, three_links_text, write):
    control = slotpack.LinkControl(write(three_links_text, "three.toml"))
    with pytest.raises(slotpack.InputError, match="unknown link 'd'"):
        control.stop("d")
    for target in (-1, np.nan, "0.3"):
        with pytest.raises(slotpack.InputError, match="expected 0 to 100"):
            control.set_target("a", target)
    with pytest.raises(slotpack.InputError, match="same links"):
        slotpack.run(two_links(10), control=control)


@pytest.fixture
def spoil(monkeypatch):
    def spoil_frames(frames):
        play, index = IdealAir.play, count()

        def spoilt(air, power):
            good = play(air, power)
            levels = ("signal_mw", "signal_error_mw", "interference_mw", "interference_error_mw")
            blank = {name: getattr(good, name) * np.nan for name in levels}
            return replace(good, invalid="lost beacon", **blank) if next(index) in frames else good

        monkeypatch.setattr(IdealAir, "play", spoilt)

    return spoil_frames


def test_invalid_frames_are_recorded_and_never_judged(two_links, spoil, tmp_path):
    spoil({0, 7, 19})
    result = slotpack.run(two_links(10), backend="ideal", policy="ibpp", frames=20, out=tmp_path / "out")
    assert result.met and result.invalid_frames == {"lost beacon": 3}
    assert result.links[0].rate == pytest.approx(np.log2(11) / 2)
    json.dumps(result.as_dict(), allow_nan=False)
    frames = list(StoredRun(result.folder).frames())
    assert [frame.index for frame in frames if frame.feedback.invalid == "lost beacon"] == [0, 7, 19]
    assert np.isnan(frames[7].rate).all()
    assert "3 of 20 frames measured nothing" in slotpack.write_report(result.folder).read_text()


def test_an_invalid_frame_serves_no_queue(write, three_links_text, spoil, tmp_path):
    spoil({20, 21})
    text = three_links_text.replace("target = 0.30", 'traffic = {kind = "bernoulli", rate = 0.1, size = 0.1}')
    text = text.replace("slots = 3", "slots = 3\nrate_table = [{sinr_db = -1, rate = 3}]")
    result = slotpack.run(write(text), backend="ideal", policy="tdma", frames=22, out=tmp_path / "out")
    record = pd.read_csv(result.folder / "frames.csv").query("link == 2")
    assert record.backlog[-3:].tolist() == pytest.approx([0, 0.1, 0.2]) and not record.served[-2:].any()
    json.dumps(result.as_dict(), allow_nan=False)


def test_a_run_without_a_valid_frame_is_a_radio_failure(two_links, spoil):
    spoil(range(5))
    with pytest.raises(slotpack.RadioError, match="none of the 5 frames was valid: lost beacon"):
        slotpack.run(two_links(10), backend="ideal", frames=5)


def test_a_record_without_the_later_columns_draws_the_same_page(two_links, tmp_path):
    folder = slotpack.run(two_links(10), backend="ideal", frames=9, out=tmp_path / "out").folder
    page = slotpack.write_report(folder).read_text()
    pd.read_csv(folder / "frames.csv", dtype=str).loc[:, :"clipped_1"].to_csv(folder / "frames.csv", index=False)
    assert slotpack.write_report(folder).read_text() == page
