import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import zmq


def test_events_match_the_record_and_the_page_shows_them(write, three_links_text, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    scenario = write(three_links_text.replace('"a"', '"<b>a"'))
    command = [Path(sys.executable).with_name("slotpack"), "run", scenario, "--live", "--frames", "1000000"]
    with (tmp_path / "errors").open("w") as errors, zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        run = subprocess.Popen([*command, "--out", tmp_path / "out"], stderr=errors)
        try:
            while len(addresses := re.findall(r"\w+://\S+", (tmp_path / "errors").read_text())) < 2:
                assert run.poll() is None
                subscriber.poll(50)
            subscriber.rcvtimeo = 60_000
            subscriber.subscribe(b"")
            subscriber.connect(addresses[0])
            events = [json.loads(subscriber.recv()) for _ in range(30)]
            flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
            view = [browser, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
            view += [f"--user-data-dir={tmp_path}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
            page = subprocess.check_output([*view, "--dump-dom", addresses[1]], text=True, timeout=120)
        finally:
            run.terminate()
            assert run.wait(60) == 130
    assert "<h2>Link &lt;b&gt;a</h2>" in page and page.count("data:image/png") == 3
    record = pd.read_csv(tmp_path / "out/frames.csv").query("link == 2").set_index("frame")
    for event in events:
        assert event["links"][2]["rate"] == pytest.approx(record.rate[event["frame"]])
