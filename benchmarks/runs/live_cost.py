"""What watching costs a run: frames on simulated radios with each kind of viewer, against none."""

import io
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, redirect_stderr
from importlib.resources import files

import slotpack

FRAMES, ROUNDS = 300, 3
# Each gets the events' address and the page's.
VIEWERS = {
    "a closed page": "pass",
    "an open page": "import urllib.request as web\n"
    "for part in ['', '', 'plots'] * 600: web.urlopen(sys.argv[2] + part).read(); time.sleep(1)",
    "a subscriber that never reads": "import zmq; s = zmq.Context().socket(zmq.SUB); s.subscribe(b'')\n"
    "s.connect(sys.argv[1]); time.sleep(600)",
}


def run_time_s(viewer: str | None) -> float:
    notices, times_s = io.StringIO(), []
    with ExitStack() as stack, redirect_stderr(notices):

        def on_frame(played: int, _: int) -> None:
            if viewer and played == 1:
                addresses = [word for word in notices.getvalue().split() if "://" in word]
                command = [sys.executable, "-c", f"import sys, time\n{viewer}", *addresses]
                stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
            times_s.append(time.perf_counter())

        scenario = str(files("slotpack.testbed.scenario").joinpath("examples/three-links.toml"))
        slotpack.run(scenario, frames=FRAMES, live=bool(viewer), on_frame=on_frame)
    return times_s[-1] - times_s[0]


if __name__ == "__main__":
    rounds = [{name: run_time_s(viewer) for name, viewer in {"none": None, **VIEWERS}.items()} for _ in range(ROUNDS)]
    for name in VIEWERS:
        print(
            f"a run with {name} over one without --live: {statistics.median(r[name] / r['none'] for r in rounds):.2f}"
        )
