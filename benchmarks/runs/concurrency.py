"""A frame's time with 8 virtual Plutos against 2, when every call to a radio takes 1 ms longer."""

import statistics
import tempfile
import time
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import slotpack
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.bench.emulation import emulate, write_emulated_scenario


def serve(folder: Path, pipe: Connection) -> None:
    scenario = slotpack.load_scenario(folder / "scenario.toml")
    with emulate(scenario) as servers:
        for server in servers.values():
            server.reply_delay_s = 1e-3
        write_emulated_scenario(scenario, {name: server.uri for name, server in servers.items()}, folder / "lab.toml")
        pipe.send("listening")
        pipe.recv()


def frame_time_s(links: int, folder: Path) -> float:
    text = "[mac]\nslots = 4\n[channel.positions]\n"
    text += "".join(f"t{link} = [{5 * link}, 0]\nr{link} = [{5 * link}, 3]\n" for link in range(links))
    text += "".join(f'[[link]]\nname = "{link}"\ntx = "t{link}"\nrx = "r{link}"\ntarget = 1\n' for link in range(links))
    (folder / "scenario.toml").write_text(text)
    context = get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=serve, args=(folder, theirs), daemon=True)
    server.start()
    ours.recv()
    power = np.tile([1.0, 0.5, 0.25, 0.125], (links, 1))  # every transmitter switches in every slot
    times_s = []
    with open_bench(slotpack.load_scenario(folder / "lab.toml"), "pluto", np.random.default_rng(0)) as bench:
        for _ in range(30):
            start_s = time.perf_counter()
            bench.air.play(power)
            times_s.append(time.perf_counter() - start_s)
    ours.send("stop")
    server.join()
    return statistics.median(times_s)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        two_s, eight_s = (frame_time_s(links, Path(scratch)) for links in (1, 4))
    print(
        f"a frame with 8 radios over one with 2: {eight_s / two_s:.2f} ({eight_s * 1e3:.0f} ms, {two_s * 1e3:.0f} ms)"
    )
