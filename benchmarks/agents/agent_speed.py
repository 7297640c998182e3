"""A frame through loopback agents against the same frame on the same virtual Plutos, opened locally."""

import statistics
import time

import numpy as np
from agent_lab import open_lab, row_of_links

import slotpack
from slotpack.testbed.bench.backends import open_bench

LINKS, SLOTS, ROUNDS, FRAMES = 2, 16, 5, 4


def frame_time_s(scenario: slotpack.Scenario) -> float:
    power = np.tile(np.geomspace(0.1, 1, SLOTS), (LINKS, 1))  # every radio is called in every slot
    times_s = []
    with open_bench(scenario, "pluto", np.random.default_rng(0)) as bench:
        for _ in range(FRAMES):
            start_s = time.perf_counter()
            bench.air.play(power)
            times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s)


if __name__ == "__main__":
    with open_lab() as lab:
        document, addresses = lab.emulate(row_of_links(LINKS, SLOTS)), {}
        for radios in ([f"t{link}", f"r{link}"] for link in range(LINKS)):
            addresses |= dict.fromkeys(radios, lab.start_agent(document, radios))
        local, remote = lab.save("local.toml", document), lab.through_agents(document, addresses)
        # In turns, so that a change in the machine's load falls on both.
        local_s, remote_s = np.array([[frame_time_s(local), frame_time_s(remote)] for _ in range(ROUNDS)]).T
    ratios = remote_s / local_s
    print(
        f"a frame through agents over a local one: {np.median(ratios):.2f} (limit 1.2; rounds {ratios.min():.2f} to "
        f"{ratios.max():.2f}; {np.median(remote_s) * 1e3:.0f} ms, {np.median(local_s) * 1e3:.0f} ms)"
    )
