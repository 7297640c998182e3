"""Answers, from gains alone, whether a scenario's targets can be met and with which M and delta."""

import itertools
import logging
import math
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.calibration.estimator import BAND_BINS
from slotpack.mac.interface import AUTO_DELTA_SIGMAS
from slotpack.mac.rates import Floats, RateTable, interference_at_links, slot_rates
from slotpack.mac.regions.assumptions import a2_limit, check_a1
from slotpack.mac.regions.region import ENOUGH, MAX_UNCOMPILED_LINKS, Flags, Reach, Region, schedule_rates
from slotpack.mac.regions.tree import compile_search
from slotpack.mac.shared_radios import clashes
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import Sourced, describe_ideal_air, describe_known
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.planning.a1_between import check_a1_between
from slotpack.testbed.planning.packet_slots import fewest_packet_slots
from slotpack.testbed.planning.radio_limits import ALL_LIMITS, OWN_LEAK, RadioLimits
from slotpack.testbed.scenario.calibration_file import load_calibration_for
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming
from slotpack.testbed.scenario.network import calibrated_arrays
from slotpack.testbed.scenario.radio_models import worst_modulation_error
from slotpack.testbed.scenario.unheard_pairs import find_unheard, warn_of_unheard, worst_and_best

MAX_SEARCHED_SLOTS = 256
_QUICK_LINKS = 10


@dataclass(frozen=True)
class Plan(Sourced):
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
    unheard: list[tuple[str, str]] = field(default_factory=list)  # pairs of radios whose bounds widen the answers
    radio_limits: bool = False  # whether the answers allow for what radios cannot do
    binding_limit: str | None = None  # the one of those that alone shrinks the region most
    fade_margin_db: float = 0.0  # the largest of any link

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class _Found:
    """The searched part of a `Plan`."""

    feasible: bool | None
    allocation: Flags | None
    in_region: bool | None
    fewest_slots: tuple[int, int | None] | None
    region_scale: tuple[float, float] | None
    slots_scale: tuple[float, float] | None
    a1: tuple[bool | None, Flags | None] = (None, None)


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


@collecting_warnings()
@checking_arguments
def plan(
    scenario: Scenario | str | Path,
    *,
    calibration: str | Path | None = None,
    time_limit_s: float = 10.0,
    radio_limits: bool = True,
) -> Plan:
    """Work out from the gains alone whether the targets can be met, and with which M and delta.

    Args:
        scenario: A `Scenario`, or the path of its file.
        calibration: A calibration file or its folder, whose gains replace the scenario's.
        time_limit_s: What takes longer to decide stays unknown, which is None.
        radio_limits: Allow for leaks, the SINR ceiling, beacon reach and a fade margin. False is the pure formula.

    Returns:
        The verdicts, and an allocation that meets the targets. docs/planning.md explains each field.

    >>> answer = slotpack.plan("three-links.toml", time_limit_s=2)
    >>> answer.feasible, answer.smallest_slots
    (True, 3)
    """
    scenario = as_scenario(scenario)
    if not 0 < time_limit_s < math.inf:
        raise InputError(f"time limit: expected a positive number of seconds, found {time_limit_s:g}")
    scenario = with_calibration(scenario, calibration)
    formula, limits = link_levels_mw(scenario), RadioLimits(scenario)
    own_leak = [OWN_LEAK] if radio_limits or scenario.network.radio_aware else []
    level_mw, noise_mw = limits.apply(*formula, ALL_LIMITS if radio_limits else own_leak)
    snr, settings, table = limits.one_link_a_radio(level_mw / noise_mw), scenario.settings, scenario.rate_table
    _warn_of_what_is_left_out(scenario, radio_limits)
    targets, slots = np.array([link.target for link in settings.link]), settings.mac.slots
    if len(targets) > MAX_UNCOMPILED_LINKS:
        compile_search()
    packet_search_s = 0.3 * time_limit_s if settings.packets else 0
    end_s = time.monotonic() + time_limit_s - packet_search_s
    binding = limits.binding(*formula, targets, table, _within(0.2, end_s)) if radio_limits else None
    unheard = find_unheard(settings, scenario.network.calibration)
    headroom = unheard.headroom_mw / noise_mw
    worst, best = worst_and_best(snr, headroom)
    if unheard.pairs:
        warn_of_unheard(settings, unheard.pairs, "the plan says only what holds for every gain up to the bounds")
        a1, counterexample = check_a1_between(worst, best, targets, table, slots, _within(0.2, end_s))
        at_worst = _search(worst, targets, table, slots, _within(0.5, end_s))
        found = _common(at_worst, _search(best, targets, table, slots, end_s))
    else:
        found = _search(snr, targets, table, slots, end_s, with_a1=True)
        a1, counterexample = found.a1
        if headroom.any() and found.allocation is not None:
            _warn_if_marginal(scenario, schedule_rates(worst, found.allocation.T, table).mean(axis=0))

    def named(allocation: Flags | None) -> dict[str, list[int]] | None:
        if allocation is None:
            return None
        # A slot that no link needs can hold any schedule, even one that a radio cannot send.
        allocation = allocation & ~clashes(scenario.network.tx, allocation)
        return {link.name: row.astype(int).tolist() for link, row in zip(settings.link, allocation, strict=True)}

    # What receivers hear, which `delta` is compared with, holds no margin and is in multiples of their true noise.
    quietest = limits.apply(*formula, own_leak)[0] / formula[1]
    loudest = quietest + unheard.headroom_mw / formula[1] if unheard.pairs else quietest
    on_air = np.ones((len(targets), slots), np.bool_) if found.allocation is None else found.allocation
    modulation_error = worst_modulation_error(settings)
    most_noise = _noise_deltas(loudest, on_air, modulation_error)
    # Where the bounds leave it open which allocation is on the air, silence is the least noisy.
    least_noise = _noise_deltas(
        quietest, ~on_air if unheard.pairs and found.feasible is None else on_air, modulation_error
    )
    # With "auto", each receiver's threshold follows its own measurement noise.
    delta = settings.mac.delta
    delta_max = _a2_between(quietest, loudest, slots)
    heard = _a2_between(quietest / most_noise, loudest / least_noise, slots) if delta == "auto" else delta_max
    threshold, fewest = 1.0 if delta == "auto" else delta, found.fewest_slots
    if settings.packets:
        span, layout = (worst, best) if unheard.pairs else (snr, snr), frame_layout(settings)
        fewest = fewest_packet_slots(span, targets, table, layout, bool(found.feasible), end_s + packet_search_s)
    return Plan(
        slots=slots,
        feasible=found.feasible,
        allocation=named(found.allocation),
        in_region=found.in_region,
        smallest_slots=fewest[0] if fewest and fewest[0] == fewest[1] else None,
        smallest_slots_bounds=fewest,
        region_scale=found.region_scale,
        slots_scale=found.slots_scale,
        a1=a1,
        a1_counterexample=named(counterexample),
        a2=True if heard[0] > threshold else False if heard[1] <= threshold else None,
        delta_min=float(most_noise.max()),
        delta_max=delta_max if len(targets) > 1 else None,
        unheard=unheard.pairs,
        radio_limits=radio_limits,
        binding_limit=binding,
        fade_margin_db=float(limits.fade_margin_db.max()) if radio_limits else 0.0,
        warnings=warnings_so_far(),
        **_provenance(scenario),
    )


def _warn_of_what_is_left_out(scenario: Scenario, radio_limits: bool) -> None:
    channel = scenario.settings.channel
    parts = {
        "fading": scenario.network.fades and not radio_limits,
        "changes": channel.change,
        "interferers": channel.interferer,
    }
    if scenario.network.calibration is None and (left_out := [name for name, given in parts.items() if given]):
        logging.getLogger(__name__).warning("the plan leaves out the channel's %s", " and ".join(left_out))


def _provenance(scenario: Scenario) -> dict[str, Any]:
    """A plan is as real as the radios whose calibration gave its gains."""
    network = scenario.network
    if network.calibration is None:
        return describe_ideal_air(network.radios)
    return describe_known({name: vars(network.calibration.radios[name]) for name in network.radios})


def _within(share: float, end_s: float) -> float:
    return time.monotonic() + share * (end_s - time.monotonic())


def _search(snr: Floats, targets: Floats, table: RateTable, slots: int, end_s: float, with_a1: bool = False) -> _Found:
    active = targets > 0
    allocation = np.zeros((len(targets), slots), np.bool_)
    region = Region(snr[np.ix_(active, active)], targets[active], table, _within(0.25, end_s)) if active.any() else None
    reach = region.reach(slots, _within(0.7, end_s)) if region else Reach(True)
    a1 = check_a1(snr, targets, table, slots, _within(0.3, end_s)) if with_a1 else (None, None)
    fewest = _fewest_slots(region, slots, reach, _within(0.6, end_s)) if region else (1, 1)
    slots_scale = region.slot_scale(slots, end_s) if region else None
    if region and reach.feasible is None:  # the search for the scale may have settled it
        reach = region.reach(slots, -math.inf)
        fewest = _fewest_slots(region, slots, reach, -math.inf)
    if reach.allocation is not None:
        allocation[active] = reach.allocation
    return _Found(
        feasible=reach.feasible,
        allocation=allocation if reach.feasible else None,
        in_region=True if reach.feasible or not region else region.contains_targets,
        fewest_slots=fewest,
        region_scale=(region.scale_low, region.scale_high) if region else None,
        slots_scale=slots_scale,
        a1=a1,
    )


def _common(worst: _Found, best: _Found) -> _Found:
    """What holds for all gains between two ends: a yes comes from the worst, and a no from the best."""

    def verdict(at_worst: bool | None, at_best: bool | None) -> bool | None:
        return True if at_worst else False if at_best is False else None

    def span(low: tuple[float, float] | None, high: tuple[float, float] | None) -> tuple[float, float] | None:
        return (low[0], max(low[0], high[1])) if low and high else None

    enough_slots = worst.fewest_slots[1] if worst.fewest_slots else None
    return _Found(
        feasible=verdict(worst.feasible, best.feasible),
        allocation=worst.allocation,
        in_region=verdict(worst.in_region, best.in_region),
        fewest_slots=(best.fewest_slots[0], enough_slots) if best.fewest_slots else None,
        region_scale=span(worst.region_scale, best.region_scale),
        slots_scale=span(worst.slots_scale, best.slots_scale),
    )


def _a2_between(quietest: Floats, loudest: Floats, slots: int) -> tuple[float, float]:
    low, high = a2_limit(quietest, slots)
    return low, high if np.array_equal(quietest, loudest) else a2_limit(loudest, slots)[1]


def _warn_if_marginal(scenario: Scenario, lowest_rates: Floats) -> None:
    """Bounds far below the noise are planned as zero, but several together can still tip a tight allocation."""
    links = zip(scenario.settings.link, lowest_rates, strict=True)
    if short := [repr(link.name) for link, rate in links if rate < ENOUGH * link.target]:
        logging.getLogger(__name__).warning(
            "the allocation is tight: with the calibration's unheard pairs at their bounds it fails link %s; "
            "calibrate with a higher rf.max_power_dbm to lower the bounds",
            ", ".join(short),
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


def _noise_deltas(snr: Floats, allocation: Flags, modulation_error: float) -> Floats:
    """For each link, the `delta` that measurement noise almost never passes while `allocation` is on the air."""
    power = allocation.astype(np.float64)
    interference = interference_at_links(snr, power, np.ones((len(snr), 1)))
    variance = interference**2 / BAND_BINS
    variance += (modulation_error * power * snr.diagonal()[:, None]) ** 2
    return np.asarray(AUTO_DELTA_SIGMAS * np.sqrt(2 * variance.sum(axis=1)))


def warn_if_out_of_reach(scenario: Scenario, radio_limits: bool = False) -> None:
    """A quick look before a simulated run. It warns only of what it can prove for the channel as it starts."""
    level_mw, noise_mw = link_levels_mw(scenario)
    limits = RadioLimits(scenario)
    if radio_limits or scenario.network.radio_aware:  # the other limits err on the safe side, so they prove nothing
        level_mw, noise_mw = limits.apply(level_mw, noise_mw, [OWN_LEAK])
    unheard = find_unheard(scenario.settings, scenario.network.calibration)
    if scenario.network.calibration is not scenario.network.twin:  # a twin has warned already
        warn_of_unheard(scenario.settings, unheard.pairs, "the targets may be out of reach without a warning")
    level_mw = worst_and_best(level_mw, unheard.headroom_mw)[1]
    snr, links, log = limits.one_link_a_radio(level_mw / noise_mw), scenario.settings.link, logging.getLogger(__name__)
    targets = np.array([link.target for link in links])
    alone = slot_rates(snr.diagonal(), scenario.rate_table)
    active = targets > 0
    if (short := np.flatnonzero(alone < ENOUGH * targets)).size:
        link = links[short[0]]
        only_a_bound = unheard.headroom_mw[short[0], short[0]] > 0
        rate = ("at most " if only_a_bound else "") + f"{alone[short[0]]:.3g}"
        log.warning("link %r carries %s bit/s/Hz alone, below its target %g", link.name, rate, link.target)
    elif 1 < active.sum() <= _QUICK_LINKS:
        region = Region(snr[np.ix_(active, active)], targets[active], scenario.rate_table, math.inf, may_compile=False)
        slots = scenario.settings.mac.slots
        if region.reach(slots, time.monotonic() + 0.3).feasible is False:
            log.warning("no full-or-silent allocation of %d slots meets the targets; see `slotpack plan`", slots)
