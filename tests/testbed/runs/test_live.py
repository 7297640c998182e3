import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zmq

import slotpack
from slotpack.testbed.base.provenance import describe_ideal_air
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.reports.link_plots import plots_of
from slotpack.testbed.reports.live_server import history_of
from slotpack.testbed.runs.events import ANY_LOOPBACK_PORT, publishing
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.scenario.loading import find_policy


def wait_for(find):
    deadline_s = time.monotonic() + 240
    while not (found := find()):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    return found


def strict_json(message):
    return json.loads(message, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@contextmanager
def subscribed(address):
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo = 60_000
        subscriber.subscribe(b"")
        subscriber.connect(address)
        yield subscriber


@pytest.mark.slow
def test_a_browser_follows_the_run_and_a_frozen_viewer_does_not_hold_it(write, browsing):
    text = files("slotpack.testbed.scenario").joinpath("examples/traffic.toml").read_text().replace('"a"', '"<b>a"')
    # Frames are paced, so that the run leaves the processor to the browser.
    script = "import slotpack, time; slotpack.run('scenario.toml', backend='ideal', frames=10**6, live=True, "
    script += "out='out', on_frame=lambda *_: time.sleep(0.02))"
    folder = write(text).parent
    run = subprocess.Popen([sys.executable, "-c", script], cwd=folder, stderr=subprocess.PIPE, text=True)
    try:
        events_address, url = (run.stderr.readline().split()[-1] for _ in range(2))
        (viewer,) = map(int, Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split())
        with browsing(url) as evaluate:

            def frame_shown():
                return int((re.findall(r"Frame (\d+) of", evaluate("document.body?.innerText") or "") or [0])[0])

            first = wait_for(frame_shown)
            wait_for(lambda: frame_shown() > first)
            wait_for(lambda: evaluate("document.images.length"))
            move = (
                "s = document.querySelector('input'); s.value = %s; s.dispatchEvent(new Event('input', {bubbles: 1}))"
            )
            evaluate(move % 0)
            wait_for(lambda: "Paused" in evaluate("document.body.innerText"))
            held = frame_shown()
            evaluate(move % "s.max")
            wait_for(lambda: frame_shown() > held and evaluate("document.querySelectorAll('#plots img').length"))
            os.kill(viewer, signal.SIGSTOP)
            shown = evaluate("document.body.innerText")
            assert evaluate("[...document.images].filter(image => image.src.startsWith('data:')).length") == 2 + 3 * 5
            assert evaluate("performance.getEntriesByType('resource').every(one => one.name.startsWith(location))")
            with subscribed(events_address) as subscriber:
                events = [strict_json(subscriber.recv()) for _ in range(30)]
            run.send_signal(signal.SIGINT)
            run.wait(60)
            wait_for(lambda: "The run has ended" in evaluate("document.body.innerText"))
    finally:
        if run.poll() is None:
            run.send_signal(signal.SIGINT)
        run.communicate(timeout=60)
    record = pd.read_csv(folder / "out/frames.csv").query("link == 2").set_index("frame")
    for event in events:
        for key in ("rate", "target", "backlog"):
            assert event["links"][2][key] == pytest.approx(record[key][event["frame"]], rel=1e-5)
    row = record.loc[int(re.search(r"Frame (\d+)", shown)[1])]
    cells = re.search(r"c \(t3 → r3\)\t(\S+)\t(\S+) \w+\t(\S+)\t(\S+)", shown).groups()
    assert list(map(float, cells)) == pytest.approx([row.target, row.rate, row.backlog, row.delay_s], abs=6e-4)
    assert "Link <b>a" in shown and "r3\tnone\tok" in shown
    with pytest.raises(ConnectionError):
        socket.create_connection(("127.0.0.1", int(url.split(":")[2].strip("/"))))


@pytest.fixture
def first_frame(three_links):
    scenario, rng = slotpack.load_scenario(three_links), np.random.default_rng(0)
    with open_bench(scenario, "ideal", rng) as bench:
        return scenario, next(play_frames(scenario, bench, find_policy("ibpp", Path()), rng))


def test_events_name_sick_radios_and_stay_json_when_a_frame_measures_nothing(first_frame):
    scenario, frame = first_frame
    sick = replace(frame.feedback, signal_mw=np.array([0, 1e-7, 1e-7]), clipped=np.diag([False, False, True]))
    blank = replace(frame.feedback, invalid="overflow", interference_mw=np.full((3, 3), np.nan))
    with publishing(scenario, ANY_LOOPBACK_PORT) as (address, send), subscribed(address) as subscriber:
        publish = partial(send, provenance=describe_ideal_air(scenario.network.radios))
        wait_for(lambda: publish(frame) or subscriber.poll(50))
        publish(replace(frame, index=1, feedback=sick))
        publish(replace(frame, index=5, feedback=blank, rate=np.full(3, np.nan)))
        events = [strict_json(subscriber.recv())]
        while events[-1]["frame"] < 5:
            events.append(strict_json(subscriber.recv()))
    ailing, void = events[-2:]
    faults = {radio["name"]: radio["state"] for radio in ailing["radios"] if radio["state"] != "ok"}
    assert faults == {"t1": "not heard", "r3": "clipping"} and ailing["links"][0]["backlog"] is None
    assert void["invalid"] == "overflow" and {radio["state"] for radio in void["radios"]} == {"unknown"}
    assert void["links"][0]["rate"] is None and void["links"][0]["interference_dbm"] == [None] * 3
    history = history_of([ailing, void], scenario.settings)
    assert history.moments[-1].states == ["overflow"] * 3 and history.values["valid"][:, 0].tolist() == [1, 0, 0, 0, 0]
    assert all(plot.figure().axes for plot in plots_of(history, 0))


def test_a_subscriber_that_never_reads_loses_events_and_blocks_nothing(first_frame):
    scenario, frame = first_frame
    wide = np.random.default_rng(0).random((3, 400))
    frame = replace(frame, feedback=replace(frame.feedback, power=wide, interference_mw=wide))
    with publishing(scenario, ANY_LOOPBACK_PORT) as (address, send), subscribed(address) as subscriber:
        publish = partial(send, provenance=describe_ideal_air(scenario.network.radios))
        wait_for(lambda: publish(frame) or subscriber.poll(50))
        for _ in range(2500):  # more than all the buffers on the way can hold
            publish(frame)
        received = 0
        while subscriber.poll(300):
            received += bool(subscriber.recv())
    assert 0 < received < 2500
