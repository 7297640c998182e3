"""price-tone on simulated radios, with tones in IQ, for docs/price-tone.md. Arguments choose among the parts."""

import sys
import time
import tomllib
from importlib.resources import files
from itertools import islice

import numpy as np
from price_lab import CHAIN, FIRST_SEED, from_levels, load, targets

import slotpack
from slotpack.mac.policies.price_tone import PriceTone
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.tones import for_policy
from slotpack.testbed.studies.capacity import at_rates, boundary_rates

FRAMES, OFFICE_FRAMES = 400, 200
OWN_FEEDBACK = "lean-pp", "it-ipb-pp", "ipb-pp", "ibpp", "ipp", "csma", "foschini-miljanic", "aloha"


def offer(name, scenario, timing, share, frames=FRAMES):
    rates = share * boundary_rates(scenario)
    scenario = for_policy(at_rates(scenario, rates), PriceTone)
    air_rng, mac_rng = np.random.default_rng(FIRST_SEED).spawn(2)
    with open_bench(scenario, "sim", air_rng, timing) as bench:
        played = islice(play_frames(scenario, bench, PriceTone, mac_rng), frames)
        rows = np.array([(frame.arrived, frame.served, frame.backlog) for frame in played])
        layout = frame_layout(scenario.settings)
        in_frame = layout.slots * layout.tone_samples / layout.frame_samples
        tones = bench.air.tones.time_share if timing == "stepped" else in_frame
    arrived, served, backlog = rows[frames // 2 :].mean(axis=0)
    print(
        f"{name}, {timing}, {share:.0%}: the worst link's delay is {(backlog / rates).max():.1f} frames, and it is "
        f"served {(served / arrived).min():.1%} of its arrivals; tones take {tones:.1%}",
        flush=True,
    )


def chain(cases=(("stepped", 0.9), ("streamed", 0.85), ("streamed", 0.9))):
    for timing, share in cases:
        offer("chain", from_levels(CHAIN, targets([1] * 4)), timing, share)


def office(policies=("price-tone", *OWN_FEEDBACK), targets_bps=(450e3,), params=None):
    """Every link asks for the same rate. A policy's figure is what its worst link is delivered."""
    document = tomllib.loads(files("slotpack.testbed.scenario").joinpath("examples/office.toml").read_text())
    document["run"] = {"hold_frames": OFFICE_FRAMES * 4 // 5}
    for policy in policies:
        mac = {"slots": 4} | ({"alpha": 1} if policy == "aloha" else {"updates": "independent"})
        mac["params"] = params or {}
        for target_bps in targets_bps:
            links = [link | {"target_bps": target_bps} for link in document["link"]]
            scenario = load(document | {"mac": mac, "link": links})
            result = slotpack.run(scenario, policy=policy, frames=OFFICE_FRAMES, seed=FIRST_SEED)
            kbps = [round(link.delivered_bps / 1e3) for link in result.links]
            print(f"{policy} at {target_bps / 1e3:g}: worst {min(kbps)}, sum {sum(kbps)} kbit/s, of {kbps}", flush=True)


def calm_office():
    office(["price-tone"], [450e3], {"reconsider": 0.1, "patience_frames": 15, "overload_frames": 100})


if __name__ == "__main__":
    for part in (chain, office, calm_office):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            start_s = time.process_time()
            print(f"## {part.__name__}")
            part()
            print(f"({time.process_time() - start_s:.0f} s of CPU)", flush=True)
