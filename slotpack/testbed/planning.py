"""Answers, from gains alone, whether a scenario's targets can be met and with which M and delta."""

import itertools
import logging
import math
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.calibration.estimator import BAND_BINS, MODULATION_ERROR
from slotpack.mac.policies import AUTO_DELTA_SIGMAS
from slotpack.mac.rates import Floats, interference_at_links, slot_rates
from slotpack.mac.regions import ENOUGH, MAX_UNCOMPILED_LINKS, Flags, Reach, Region
from slotpack.mac.regions_assumptions import a2_limit, check_a1
from slotpack.mac.regions_tree import compile_search
from slotpack.radio.limits import from_db
from slotpack.testbed.calibration_file import load_calibration_for
from slotpack.testbed.errors import InputError
from slotpack.testbed.network import calibrated_arrays
from slotpack.testbed.scenario import Scenario, blaming, load_scenario

MAX_SEARCHED_SLOTS = 256
_QUICK_LINKS = 10


@dataclass(frozen=True)
class Plan:
    """A verdict of None is unknown. A pair is a lower and an upper bound, in which None is unbounded."""

    slots: int
    feasible: bool | None
    allocation: dict[str, list[int]] | None
    in_region: bool | None
    smallest_slots: int | None  # None unless it is proven
    smallest_slots_bounds: tuple[int, int | None] | None  # None outside the region
    region_scale: tuple[float, float] | None  # None when every target is zero
    slots_scale: tuple[float, float] | None
    a1: bool | None
    a1_counterexample: dict[str, list[int]] | None
    a2: bool | None
    delta_min: float  # in multiples of the noise
    delta_max: tuple[float, float] | None  # None for one link

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def with_calibration(scenario: Scenario, calibration: str | Path | None) -> Scenario:
    """The scenario with `calibration`, if one is given, in place of its own."""
    if calibration is None:
        return scenario
    measured = load_calibration_for(scenario.settings, calibration)
    return replace(scenario, network=replace(scenario.network, calibration=measured))


def link_levels_mw(scenario: Scenario) -> tuple[Floats, Floats]:
    """Each link's level at Pmax at each link's receiver, and those receivers' noise. A calibration comes first."""
    network = scenario.network
    gain, noise_mw = network.gain, network.noise_mw
    if network.calibration is None:
        with blaming(scenario.path):
            scenario.require_channel()
    else:
        gain, noise_mw = calibrated_arrays(network.calibration, network.radios)
    return gain[np.ix_(network.tx, network.rx)] * from_db(scenario.settings.rf.max_power_dbm), noise_mw[network.rx]


def plan(scenario: Scenario | str | Path, *, calibration: str | Path | None = None, time_limit_s: float = 10.0) -> Plan:
    """Plan on the scenario's channel, or on a calibration file. What takes longer than the limit stays unknown."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if not 0 < time_limit_s < math.inf:
        raise InputError(f"time limit: expected a positive number of seconds, found {time_limit_s:g}")
    scenario = with_calibration(scenario, calibration)
    level_mw, noise_mw = link_levels_mw(scenario)
    snr, settings, table = level_mw / noise_mw, scenario.settings, scenario.rate_table
    channel = settings.channel
    if scenario.network.calibration is None and (channel.fading or channel.change or channel.interferer):
        logging.getLogger(__name__).warning("the plan leaves out the channel's fading, changes and interferers")
    targets, slots = np.array([link.target for link in settings.link]), settings.mac.slots
    if len(targets) > MAX_UNCOMPILED_LINKS:
        compile_search()
    end_s = time.monotonic() + time_limit_s

    def within(share: float) -> float:
        return time.monotonic() + share * (end_s - time.monotonic())

    def named(allocation: Flags | None) -> dict[str, list[int]] | None:
        if allocation is None:
            return None
        return {link.name: row.astype(int).tolist() for link, row in zip(settings.link, allocation, strict=True)}

    active = targets > 0
    allocation = np.zeros((len(targets), slots), np.bool_)
    region = Region(snr[np.ix_(active, active)], targets[active], table, within(0.25)) if active.any() else None
    reach = region.reach(slots, within(0.7)) if region else Reach(True)
    a1, counterexample = check_a1(snr, targets, table, slots, within(0.3))
    fewest = _fewest_slots(region, slots, reach, within(0.6)) if region else (1, 1)
    slots_scale = region.slot_scale(slots, end_s) if region else None
    if region and reach.feasible is None:  # the search for the scale may have settled it
        reach = region.reach(slots, -math.inf)
        fewest = _fewest_slots(region, slots, reach, -math.inf)
    if reach.allocation is not None:
        allocation[active] = reach.allocation
    noise_deltas = _noise_deltas(snr, allocation if reach.feasible else np.ones_like(allocation))
    # With "auto", each receiver's threshold follows its own measurement noise.
    delta = settings.mac.delta
    heard = a2_limit(snr / noise_deltas if delta == "auto" else snr, slots)
    threshold = 1.0 if delta == "auto" else delta
    return Plan(
        slots=slots,
        feasible=reach.feasible,
        allocation=named(allocation if reach.feasible else None),
        in_region=True if reach.feasible or not region else region.contains_targets,
        smallest_slots=fewest[0] if fewest and fewest[0] == fewest[1] else None,
        smallest_slots_bounds=fewest,
        region_scale=(region.scale_low, region.scale_high) if region else None,
        slots_scale=slots_scale,
        a1=a1,
        a1_counterexample=named(counterexample),
        a2=True if heard[0] > threshold else False if heard[1] <= threshold else None,
        delta_min=float(noise_deltas.max()),
        delta_max=a2_limit(snr, slots) if len(targets) > 1 else None,
    )


def _fewest_slots(region: Region, slots: int, known: Reach, deadline_s: float) -> tuple[int, int | None] | None:
    """Every M is tried in turn, because one more slot can make the targets unreachable."""
    if region.contains_targets is False:
        return None
    verdicts: dict[int, bool | None] = {slots: known.feasible}
    for share in (0.03, 0.5):  # a quick pass finds an M that works, so that only those below it get the rest
        for count in range(1, MAX_SEARCHED_SLOTS + 1):
            if verdicts.get(count) is None:
                now_s = time.monotonic()
                verdicts[count] = region.reach(count, now_s + share * (deadline_s - now_s)).feasible
            if verdicts[count]:
                break
    lowest = next(count for count in itertools.count(1) if verdicts.get(count) is not False)
    return lowest, min((count for count, verdict in verdicts.items() if verdict), default=None)


def _noise_deltas(snr: Floats, allocation: Flags) -> Floats:
    """For each link, the `delta` that measurement noise almost never passes while `allocation` is on the air."""
    power = allocation.astype(np.float64)
    interference = interference_at_links(snr, power, np.ones((len(snr), 1)))
    variance = interference**2 / BAND_BINS
    variance += (MODULATION_ERROR * power * snr.diagonal()[:, None]) ** 2
    return np.asarray(AUTO_DELTA_SIGMAS * np.sqrt(2 * variance.sum(axis=1)))


def warn_if_out_of_reach(scenario: Scenario) -> None:
    """A quick look before a simulated run. It warns only of what it can prove for the channel as it starts."""
    level_mw, noise_mw = link_levels_mw(scenario)
    snr, links, log = level_mw / noise_mw, scenario.settings.link, logging.getLogger(__name__)
    targets = np.array([link.target for link in links])
    alone = slot_rates(snr.diagonal(), scenario.rate_table)
    active = targets > 0
    if (short := np.flatnonzero(alone < ENOUGH * targets)).size:
        link = links[short[0]]
        log.warning("link %r carries %.3g bit/s/Hz alone, below its target %g", link.name, alone[short[0]], link.target)
    elif 1 < active.sum() <= _QUICK_LINKS:
        region = Region(snr[np.ix_(active, active)], targets[active], scenario.rate_table, math.inf, may_compile=False)
        slots = scenario.settings.mac.slots
        if region.reach(slots, time.monotonic() + 0.3).feasible is False:
            log.warning("no full-or-silent allocation of %d slots meets the targets; see `slotpack plan`", slots)
