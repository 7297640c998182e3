"""Some links of a run, in few enough bins of frames that any record fits in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.scenario.schema import ScenarioFile

_MAX_BINS, _MIN_BINS, _MAX_VALUES = 600, 20, 4_000_000


class RateUnit(NamedTuple):
    name: str
    column: str  # as the end of a column's name
    per_bit_s_hz: float
    decimals: int

    def text(self, rate: float) -> str:
        return f"{rate * self.per_bit_s_hz:.{self.decimals}f}"


def rate_unit(settings: ScenarioFile) -> RateUnit:
    """The one in which the user gave targets."""
    if settings.packets or any(link.target_bps for link in settings.link):
        return RateUnit("kbit/s", "kbit_s", settings.rf.sample_rate_hz / 1e3, 1)
    return RateUnit("bit/s/Hz", "bit_s_hz", 1.0, 3)


class Moment(NamedTuple):
    """One frame as it was."""

    frame: int
    power: Floats  # (links, slots)
    rate: Floats
    target: Floats
    states: list[str]  # "met", "short", or why the frame measured nothing for the link


@dataclass(frozen=True)
class History:
    links: list[int]  # their places in the scenario
    names: list[str]
    unit: RateUnit
    edges: Floats  # of the bins, in frames
    # Each (bins, links) or (bins, links, slots), and NaN where nothing is known. `valid` and `met` are shares of
    # the frames. With packets, each column of a delivery is summed over the bin.
    values: dict[str, Floats]
    moments: list[Moment]  # the last frame of each bin

    @property
    def frames_per_bin(self) -> int:
        return int(self.edges[1] - self.edges[0])


def first_to_show(met: Sequence[bool], count: int) -> list[int]:
    """If not all links fit, those short of their target are the ones."""
    return sorted(sorted(range(len(met)), key=met.__getitem__)[:count])


def bin_frames(record: Iterator[Frame], frames: int, settings: ScenarioFile, links: list[int]) -> History:
    most_bins = np.clip(_MAX_VALUES // (len(links) * settings.mac.slots), _MIN_BINS, _MAX_BINS)
    edges = np.append(np.arange(0, frames, math.ceil(frames / most_bins)), frames)
    bins, moments = [], []
    for size in np.diff(edges):
        means, last = _bin(islice(record, size), size, links)
        bins.append(means)
        void = last.feedback.void
        states = [void[link].cause if link in void else "met" if last.met[link] else "short" for link in links]
        moments.append(Moment(last.index, last.feedback.power[links], last.rate[links], last.target[links], states))
    values = {name: np.array([means[name] for means in bins]) for name in bins[0]}
    names = [settings.link[link].name for link in links]
    return History(links, names, rate_unit(settings), edges.astype(np.float64), values, moments)


def _bin(frames: Iterator[Frame], size: int, links: list[int]) -> tuple[dict[str, Floats], Frame]:
    """As in the verdict, a frame that measured nothing for a link adds zero to its rate, and to its powers."""
    sums: dict[str, Floats] = {}
    lowest_rate = np.full(len(links), np.nan)
    for frame in frames:
        feedback, valid = frame.feedback, frame.feedback.valid
        served = frame.served + 1e-12  # delay is a mean over what was served, or over the frames if nothing was
        amounts: dict[str, Any] = {"valid": valid, "met": frame.met, "target": frame.target, "backlog": frame.backlog}
        amounts |= {"served": served, "waited_s": served * frame.delay_s, "rate": np.where(valid, frame.rate, 0)}
        amounts["power"] = np.where(valid[:, None], feedback.power, 0)
        amounts["interference_mw"] = np.where(valid[:, None], feedback.interference_mw, 0)
        if delivery := feedback.delivery:
            amounts |= delivery
            amounts["packets_waited_s"] = np.nan_to_num(delivery["packet_delay_s"]) * delivery["delivered_packets"]
        for name, amount in amounts.items():
            sums[name] = sums.get(name, 0.0) + amount[links]
        lowest_rate = np.fmin(lowest_rate, frame.rate[links])
    valid_frames = np.where(sums["valid"] > 0, sums["valid"], np.nan)
    means = {name: sums[name] / size for name in ("valid", "met", "target", "backlog", "power")}
    means["rate"] = np.where(sums["valid"] > 0, sums["rate"] / size, np.nan)
    means["interference_mw"] = sums["interference_mw"] / valid_frames[:, None]
    return sums | means | {"delay_s": sums["waited_s"] / sums["served"], "lowest_rate": lowest_rate}, frame
