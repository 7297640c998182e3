"""One radio's work at 1 MS/s, sending and receiving in every slot, against the first release's.

The release is taken from git's history. The two take turns, so that other work on the machine hits both alike.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from machine_lab import describe_machine

RELEASE, ROOT = "4ed2d71", Path(__file__).resolve().parents[2]
TURNS, FRAMES_A_TURN = 15, 10
TWO_WAY = """
link = [{name="a", tx="x", rx="y", target_bps=1e6}, {name="b", tx="y", rx="x", target_bps=1e6}]
mac.slots = 16
rf.sample_rate_hz = 1e6
faults.isolation_db = 60
channel.gain_db = {x = {y = -25}, y = {x = -25}}
"""


def open_air(path: Path, released: bool):
    import slotpack

    if released:
        from slotpack.calibration.streamed.station import LocalStreamStation as Station
        from slotpack.testbed.backends import make_channel, simulate_radios
        from slotpack.testbed.fan_out import for_each
        from slotpack.testbed.streamed.air import StreamedAir

        corrections = []
    else:
        from slotpack.station.streamed.station import LocalStreamedStation as Station
        from slotpack.testbed.air.corrections import Corrections
        from slotpack.testbed.air.streamed.air import StreamedAir
        from slotpack.testbed.base.fan_out import for_each
        from slotpack.testbed.bench.simulated import make_channel, simulate_radios

        corrections = [Corrections()]
    scenario, rng = slotpack.load_scenario(path), np.random.default_rng(0)
    medium, radios = simulate_radios(scenario, make_channel(scenario, rng), rng)
    stations = [Station(radio) for radio in radios]
    return StreamedAir(scenario, stations, for_each(None), lambda: medium.time_s, *corrections), stations, radios


def play_turns(path: Path, released: bool) -> None:
    """For each line read, prints a radio's share of a core and its bit/s. The simulated device's work is left out."""
    air, stations, radios = open_air(path, released)
    spent_s = {"exchange": 0.0, "read": 0.0, "stream_tx": 0.0}

    def time_calls(owner: object, name: str) -> None:
        call = getattr(owner, name)

        def timed(*arguments):
            start_s = time.thread_time()
            result = call(*arguments)
            spent_s[name] += time.thread_time() - start_s
            return result

        setattr(owner, name, timed)

    for station, radio in zip(stations, radios, strict=True):
        for owner, name in ((station, "exchange"), (radio.device, "read"), (radio.device, "stream_tx")):
            time_calls(owner, name)
    for _ in sys.stdin:
        spent_s.update(dict.fromkeys(spent_s, 0.0))
        frames = [air.play(np.ones((2, 16))).delivery for _ in range(FRAMES_A_TURN)]
        air_s, sent_bytes = (sum(frame[key][0] for frame in frames) for key in ("duration_s", "delivered_bytes"))
        work_s = (spent_s["exchange"] - spent_s["read"] - spent_s["stream_tx"]) / len(stations)
        print(work_s / air_s, 8 * sent_bytes / air_s, flush=True)


def take_turn(player: subprocess.Popen) -> list[float]:
    print(file=player.stdin, flush=True)
    return [float(word) for word in player.stdout.readline().split()]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "slotpack"], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        (path := Path(scratch, "two-way.toml")).write_text(TWO_WAY)
        pipes, players = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}, []
        for version, folder in (("released", scratch), ("today", ROOT)):
            environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
            command = [sys.executable, __file__, path, version]
            players.append(stack.enter_context(subprocess.Popen(command, env=environment, **pipes)))
        turns = [[take_turn(player) for player in players] for _ in range(1 + TURNS)]
    (old_share, old_bps), (share, bps) = np.mean(turns[1:], axis=0)
    print(describe_machine())
    print(f"commit {RELEASE}: {old_share:.1%} of a core for {old_bps / 1e6:.2f} Mbit/s each way")
    print(f"today: {share:.1%} for {bps / 1e6:.2f} Mbit/s, which is {share / old_share:.2f} of it (goal: 0.5)")


if __name__ == "__main__":
    play_turns(Path(sys.argv[1]), sys.argv[2] == "released") if sys.argv[1:] else main()
