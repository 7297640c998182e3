"""Bytes a link a frame at 16 slots, counted on the TCP stream: with CURVE, ZMTP and heartbeats, both ways."""

from importlib.resources import files
from typing import Any

import numpy as np
import tomlkit
from agent_lab import Relay, open_lab, row_of_links

import slotpack
from slotpack.testbed.bench.backends import open_bench

SLOTS, FRAMES = 16, 12


def report_run(label: str, document: dict[str, Any], patterns: dict[str, np.ndarray]) -> None:
    links = len(document["link"])
    with open_lab() as lab:
        local = lab.emulate(document)
        relay = Relay(lab.start_agent(local, list(local["radio"])))
        scenario, counts = lab.through_agents(local, dict.fromkeys(local["radio"], relay.address)), []
        slotpack.run(scenario, backend="pluto", frames=FRAMES, on_frame=lambda *_: counts.append(relay.bytes_carried))
        by_frame = np.diff(counts) / links
        print(f"{label}: {by_frame.mean():.0f} B, and {by_frame.max():.0f} B in the dearest frame (limit 2000)")
        for name, power in patterns.items():
            with open_bench(scenario, "pluto", np.random.default_rng(0)) as bench:
                bench.air.play(power)
                before = relay.bytes_carried
                for _ in range(2):
                    bench.air.play(power)
                print(f"  {name}: {(relay.bytes_carried - before) / 2 / links:.0f} B")


if __name__ == "__main__":
    example = tomlkit.parse(
        files("slotpack.testbed.scenario").joinpath("examples/three-links.toml").read_text()
    ).unwrap()
    example["mac"]["slots"] = SLOTS
    fixed = {
        "steady powers": np.ones((3, SLOTS)),
        "on and off in turn": np.tile([1.0, 0.0], (3, SLOTS // 2)),
        "another power in every slot": np.tile(np.geomspace(0.01, 1, SLOTS), (3, 1)),
    }
    report_run("the three-link example", example, fixed)
    report_run("five links in a row", row_of_links(5, SLOTS), {})
