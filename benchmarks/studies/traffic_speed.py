"""Studies with traffic and fading: against the last release, in memory, and from 10 to 1,000 links.

Prints the tables in docs/studies.md. Times are processor time on one core, the least of five taken in turn. The
release comes from git history.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import slotpack
from slotpack.mac.networks import random_networks
from slotpack.mac.policies.price_tone import PriceTone
from slotpack.testbed.studies.frames import new_player

RELEASE, PROJECT = "4ed2d71", Path(__file__).parents[2]
LINKS, SLOTS, SHORT_FRAMES, LONG_FRAMES, TURNS = 10, 16, 5000, 100_000, 5
# Its first comparison compiles, or loads what was compiled. Each line of input then asks for a timed one.
WORKER = """
import json, resource, sys, time, slotpack
scenario = slotpack.load_scenario(sys.argv[1])
print(json.dumps(slotpack.__file__), flush=True)
for line in sys.stdin:
    policy, frames, scale = json.loads(line)
    start_s = time.process_time()
    result = slotpack.compare_traffic(scenario, policies=[policy], runs=1, frames=frames, vary={"load_scale": [scale]})
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([time.process_time() - start_s, result.points[0]["served_rate"], peak_mb]), flush=True)
"""


def scenario_text():
    """The paper's ten links, offered 60% of the rates of a random allocation, with 3 dB of slow fading."""
    (snr,), (rates,) = random_networks(np.random.default_rng(0), 1, SLOTS, LINKS, share=0.6)
    text = f"mac.slots = {SLOTS}\n"
    for i, rate in enumerate(rates):
        text += f'[[link]]\nname = "{i}"\ntx = "t{i}"\nrx = "r{i}"\ntraffic = {{rate = {rate}, size = {rate / 4}}}\n'
    text += "[channel]\nfading = {deviation_db = 3, coherence_s = 10}\n[channel.gain_db]\n"
    return text + "".join(f"t{j}.r{i} = {10 * np.log10(gain) - 70}\n" for (j, i), gain in np.ndenumerate(snr))


class Worker(subprocess.Popen):
    """A process that has imported slotpack from `source`."""

    def __init__(self, source, scenario):
        environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        super().__init__([sys.executable, "-c", WORKER, scenario], cwd=scenario.parent, env=environment, **pipes)
        assert Path(json.loads(self.stdout.readline())).is_relative_to(source)

    def compare(self, policy, frames, load_scale=1):
        """Seconds, the rate served, and the process's peak memory in MB."""
        print(json.dumps([policy, frames, load_scale]), file=self.stdin, flush=True)
        return json.loads(self.stdout.readline())


def against_release(folder, scenario):
    archive = subprocess.run(["git", "archive", RELEASE, "slotpack"], cwd=PROJECT, check=True, capture_output=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    print("| Policy | Release, µs a frame | Now | Faster by | Served in the release, bit/s/Hz | Now |")
    with Worker(folder, scenario) as old, Worker(PROJECT, scenario) as new:
        for policy in ("it-ipb-pp", "lean-pp", "max-weight"):
            old.compare(policy, 10)
            served, long_frames = new.compare(policy, SHORT_FRAMES)[1], LONG_FRAMES // (4 if "max" in policy else 1)
            turns = [(old.compare(policy, SHORT_FRAMES), new.compare(policy, long_frames)) for _ in range(TURNS)]
            old_us = 1e6 * min(turn[0][0] for turn in turns) / SHORT_FRAMES
            new_us = 1e6 * min(turn[1][0] for turn in turns) / long_frames
            figures = f"{old_us:.0f} | {new_us:.1f} | {old_us / new_us:.0f} times | {turns[0][0][1]:.4f} | {served:.4f}"
            print(f"| `{policy}` | {figures} |", flush=True)


def other_channels(scenario):
    """Each is added to the slow fading."""
    slow = scenario.read_text()
    changes = (f'{{tx = "t0", rx = "r1", gain_db = {-70 - k % 2}, at_frame = {500 * k}}}' for k in range(40))
    channels = {
        "Nothing": slow,
        "Rician fading": slow.replace("fading = {", "fading = {rician_k_db = 6, "),
        "A gain change every 500 frames": slow.replace("[channel]", f"[channel]\nchange = [{', '.join(changes)}]"),
        "Radio limits": f"ideal.radio_limits = true\n{slow}",
    }
    print("| Added to the slow fading | µs a frame of it-ipb-pp |")
    for name, text in channels.items():
        (path := scenario.with_name("other.toml")).write_text(text)
        with Worker(PROJECT, path) as worker:
            least_s = min(worker.compare("it-ipb-pp", 20_000)[0] for _ in range(TURNS))
        print(f"| {name} | {1e6 * least_s / 20_000:.1f} |", flush=True)


def memory(scenario):
    print("| Frames, at ten times the load | Peak memory, MB |")
    with Worker(PROJECT, scenario) as worker:
        for frames in (10**4, 10**5, 10**6):
            print(f"| {frames:,} | {worker.compare('it-ipb-pp', frames, 10)[2]:.0f} |", flush=True)


def price_tone_growth(folder):
    print("| Links | Slots | µs a frame | ns for each slot and pair of links |")
    for links, slots in ((10, 16), (100, 16), (300, 16), (1000, 16), (100, 128)):
        layout = f'{{kind = "itu-1411", links = {links}, side_m = {70 * links**0.5}, traffic = {{rate = 0.5}}}}'
        (path := folder / "layout.toml").write_text(f"mac.slots = {slots}\nchannel.layout = {layout}")
        player, frames = new_player(slotpack.load_scenario(path), PriceTone, 10**9), max(50, 10**5 // links)
        stretches = player.play(np.random.default_rng(0), 2048 + frames, np.zeros(1))
        next(stretches)
        start_s, played = time.process_time(), 0
        while played < frames:
            played += len(next(stretches).rate)
        frame_s = (time.process_time() - start_s) / played
        print(f"| {links:,} | {slots} | {1e6 * frame_s:,.0f} | {1e9 * frame_s / links**2 / slots:.2f} |", flush=True)


def main():
    with tempfile.TemporaryDirectory() as name:
        (scenario := Path(name) / "fading" / "scenario.toml").parent.mkdir()
        scenario.write_text(scenario_text())
        against_release(Path(name), scenario)
        other_channels(scenario)
        memory(scenario)
        price_tone_growth(Path(name))


if __name__ == "__main__":
    main()
