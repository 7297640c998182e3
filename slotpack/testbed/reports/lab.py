"""The pages of a calibration, a survey and a plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, colors

from slotpack.calibration.model import Calibration
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.lab.gain_exchange import DRIFT_DB
from slotpack.testbed.planning.plan import Plan
from slotpack.testbed.planning.wording import span_text
from slotpack.testbed.reports import lab_plots
from slotpack.testbed.reports.history import first_to_show
from slotpack.testbed.reports.page import Page, render
from slotpack.testbed.reports.plot import Plot
from slotpack.testbed.reports.radio_map import RadioMap, map_of
from slotpack.testbed.reports.schedule import MAX_SCHEDULE_LINKS, as_cells, schedule_plot
from slotpack.testbed.scenario.loading import Scenario

_MAX_PLOTTED_LINKS = 12
_FLAG_MEANINGS = {
    "unheard": "only a bound is known",
    "noise-limited": "less than 10 dB above the noise",
    "interference": "a foreign signal disturbed the reading",
    "clipped": "the converter clipped, so do not trust the value",
    "converter-limited": "the noise is close to the converter's own",
    "moving": "the channel changed meanwhile",
    "drifting": "the oscillator moved; let it warm up",
}


def map_of_scenario(scenario: Scenario) -> RadioMap | None:
    calibration, links = scenario.network.calibration, len(scenario.settings.link)
    return map_of(
        scenario.settings, calibration.gain_db if calibration else None, range(min(links, MAX_SCHEDULE_LINKS))
    )


def _scenario_plots(scenario: Scenario | None, radio_limits: bool = True, regions: bool = True) -> dict[str, Any]:
    radio_map = map_of_scenario(scenario) if scenario else None
    two_links = scenario if scenario and regions and len(scenario.settings.link) == 2 else None
    return {
        "map_plots": radio_map.plots() if radio_map else [],
        "regions": lab_plots.regions(two_links, radio_limits) if two_links else None,
    }


def calibration_page(calibration: Calibration, scenario: Scenario | None = None) -> Page:
    """`scenario` holds this calibration, and adds its links to the page."""
    pairs = [pair for tx, heard in calibration.rounds.items() for rx, pair in heard.pairs.items() if rx != tx]
    flagged: dict[str, list[str]] = {}
    for name, radio in calibration.radios.items():
        for flag in radio.flags:
            flagged.setdefault(flag, []).append(name)
    return render(
        "calibration",
        source=source_line(calibration.model_dump(include={"radios"})["radios"]),
        warnings=calibration.warnings,
        calibration=calibration,
        pairs=pairs,
        pair_flags=[flag for pair in pairs for flag in pair.flags],
        flagged_radios=flagged,
        meanings=_FLAG_MEANINGS,
        shade=_shades(calibration),
        all_gains=lab_plots.calibrated_gains(calibration) if calibration.rounds else None,
        curves=lab_plots.power_curves(calibration),
        **_scenario_plots(scenario),
    )


def _shades(calibration: Calibration) -> dict[float, str]:
    levels_db = [db for row in calibration.gain_db.values() for db in row.values() if db is not None]
    low_db, high_db = min(levels_db, default=0), max(levels_db, default=0)
    # Only the light part of the scale is used, so that the figures stay readable on it.
    return {db: colors.to_hex(colormaps["Oranges"](0.5 * (db - low_db) / max(high_db - low_db, 1))) for db in levels_db}


def _allocation(name: str, title: str, shares: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if not shares:
        return None
    links, power = list(shares), np.array(list(shares.values()), np.float64)
    plot: Plot = schedule_plot(name, title, links[:MAX_SCHEDULE_LINKS], power[:MAX_SCHEDULE_LINKS])
    return {"names": links, "cells": as_cells(power), "plot": plot}


def survey_page(survey: Mapping[str, Any], scenario: Scenario | None = None) -> Page:
    links = survey["links"]
    plotted = first_to_show([not any(link["unexpected"]) for link in links], _MAX_PLOTTED_LINKS)
    surprises = []
    for link in links:
        if slots := np.flatnonzero(link["unexpected"]).tolist():
            worst_db = max((link["difference_db"][slot] for slot in slots), key=abs)
            surprises.append({"link": link, "slots": len(slots), "worst_db": worst_db})
    return render(
        "survey",
        source=source_line(survey["radios"]),
        warnings=survey["warnings"],
        survey=survey,
        drift_db=DRIFT_DB,
        surprises=sorted(surprises, key=lambda one: -abs(one["worst_db"])),
        sent=_allocation("schedule", "What was sent", {link["name"]: link["power"] for link in links}),
        link_plots={place: lab_plots.surveyed_link(links[place], place) for place in plotted},
        **_scenario_plots(scenario, regions=False),
    )


def plan_page(plan: Plan, scenario: Scenario) -> Page:
    return render(
        "plan",
        source=source_line(plan.radios) if plan.simulated else "The gains were measured on hardware.",
        warnings=plan.warnings,
        plan=plan,
        name=scenario.path.name,
        delta=scenario.settings.mac.delta,
        span=span_text,
        allocation=_allocation("schedule", "An allocation that meets the targets", plan.allocation),
        a1_fails=_allocation("a1-counterexample", "Where A1 fails", plan.a1_counterexample),
        **_scenario_plots(scenario, plan.radio_limits),
    )
