"""price-tone on simulated radios, with tones in IQ, for docs/price-tone.md.

`networks` offers random networks of four links a share of their boundary, and `chain` the chain. `office` finds the
load that each policy carries in that example, and `overload` asks there for more than can be had.
"""

import argparse
import tomllib
from importlib.resources import files
from itertools import islice
from typing import NamedTuple

import numpy as np
from price_lab import CHAIN, from_levels, load, random_layout, targets

import slotpack
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.runs.loop import play_frames
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.tones import for_policy
from slotpack.testbed.studies.capacity import at_rates, boundary_rates
from slotpack.testbed.studies.frames import rates_alone

FIRST_SEED = 7000  # the defaults and the rivals' settings were chosen on lower seeds
NETWORK_FRAMES, OFFICE_FRAMES, OVERLOAD_FRAMES, MAX_DELAY_FRAMES = 400, 500, 200, 50
STEP_KBPS, OVERLOAD_BPS = 40, 450e3


class Entry(NamedTuple):
    """A policy's best setting for the office. A rival is told the arrival rate, and aims `headroom` above it."""

    mac: dict
    headroom: float
    first_kbps: int  # where the search starts


ENTRIES = {
    "price-tone": Entry({}, 0.05, 400),
    "ipp": Entry({"margin_db": 2}, 0.05, 360),
    "lean-pp": Entry({"margin_db": 2}, 0.005, 320),
    "foschini-miljanic": Entry({"margin_db": 1, "updates": "independent"}, 0.5, 360),
}


class Outcome(NamedTuple):
    """Of the last half of a run. The arrays are by link."""

    delay_frames: np.ndarray
    served_share: np.ndarray  # of the arrivals
    tone_share: float  # of the time


def play(scenario, policy, timing, seed, frames):
    """Every link has traffic. Delays are by Little's law, so that what is never served counts too."""
    scenario = for_policy(scenario, ALL_POLICIES[policy])
    air_rng, mac_rng = np.random.default_rng(seed).spawn(2)
    with open_bench(scenario, "sim", air_rng, timing) as bench:
        played = islice(play_frames(scenario, bench, ALL_POLICIES[policy], mac_rng), frames)
        rows = np.array([(frame.arrived, frame.served, frame.backlog) for frame in played])
        layout = frame_layout(scenario.settings)
        in_frame = layout.slots * layout.tone_samples / layout.frame_samples
        tone_share = bench.air.tones.time_share if timing == "stepped" else in_frame
    arrived, served, backlog = rows[frames // 2 :].mean(axis=0)
    return Outcome(backlog / arrived, served / arrived, tone_share)


def offer(name, scenario, seed, choices):
    loaded = at_rates(scenario, choices.load * boundary_rates(scenario))
    for timing in choices.timings:
        outcome = play(loaded, "price-tone", timing, seed, choices.frames)
        print(
            f"{name}, {timing}: a load of {choices.load:.0%} is {choices.load * (1 - outcome.tone_share):.1%} net of "
            f"tones, which take {outcome.tone_share:.1%}. The worst link waits {outcome.delay_frames.max():.1f} "
            f"frames, and the least served gets {outcome.served_share.min():.1%} of its arrivals",
            flush=True,
        )


def networks(seed, choices):
    drawn = random_layout(links=4).drawn(seed)
    offer(f"network {seed}", from_levels(drawn.snr, targets(rates_alone(drawn))), seed, choices)


def chain(seed, choices):
    offer(f"chain, seed {seed}", from_levels(CHAIN, targets([1] * 4)), seed, choices)


def office_with(mac, demand, **tables):
    """The example, in which every link has the keys of `demand` in place of its target."""
    document = tomllib.loads(files("slotpack.testbed.scenario").joinpath("examples/office.toml").read_text())
    links = [{key: link[key] for key in ("name", "tx", "rx")} | demand for link in document["link"]]
    return load(document | {"mac": document["mac"] | mac, "link": links, "packets": {}} | tables)


def office_delay_frames(policy, kbps, seed):
    """The worst link's, with Poisson arrivals."""
    entry, rate = ENTRIES[policy], kbps / 1e3  # the example runs at 1 MS/s
    traffic = {"rate": rate, "size": rate / 4, "target_rule": "known", "epsilon": 2 * entry.headroom * rate}
    scenario = office_with(entry.mac, {"traffic": traffic})
    return play(scenario, policy, "streamed", seed, OFFICE_FRAMES).delay_frames.max()


def office(seed, choices):
    """Steps up or down until one load is carried and the next is not."""
    for policy in choices.policies:
        kbps, delays, carried_kbps = ENTRIES[policy].first_kbps, {}, 0
        while kbps > 0 and kbps not in delays:
            delays[kbps] = office_delay_frames(policy, kbps, seed)
            if delays[kbps] <= MAX_DELAY_FRAMES:
                carried_kbps, kbps = kbps, kbps + STEP_KBPS
            else:
                kbps -= STEP_KBPS
        tried = ", ".join(f"{delay:.0f} at {kbps}" for kbps, delay in sorted(delays.items()))
        print(f"{policy}, seed {seed}: carries {carried_kbps} kbit/s a link; delays in frames: {tried}", flush=True)


def overload(seed, choices):
    for policy in choices.policies:
        window = {"hold_frames": OVERLOAD_FRAMES * 4 // 5}
        scenario = office_with(ENTRIES[policy].mac, {"target_bps": OVERLOAD_BPS}, run=window)
        result = slotpack.run(scenario, policy=policy, frames=OVERLOAD_FRAMES, seed=seed)
        kbps = [round(link.delivered_bps / 1e3) for link in result.links]
        print(f"{policy}, seed {seed}: worst {min(kbps)}, sum {sum(kbps)} kbit/s, of {kbps}", flush=True)


PARTS = {"networks": (networks, 4), "chain": (chain, 1), "office": (office, 3), "overload": (overload, 1)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", nargs="+", type=int)
    parser.add_argument("--load", type=float, default=0.9, help="a share of the boundary, counting the slots only")
    parser.add_argument("--frames", type=int, default=NETWORK_FRAMES, help="for the networks and the chain")
    parser.add_argument("--timings", nargs="+", choices=("stepped", "streamed"), default=["stepped", "streamed"])
    parser.add_argument("--policies", nargs="+", choices=ENTRIES, default=list(ENTRIES))
    arguments = parser.parse_args()
    for part, seed_count in map(PARTS.get, arguments.parts):
        for run_seed in arguments.seeds or range(FIRST_SEED, FIRST_SEED + seed_count):
            part(run_seed, arguments)
