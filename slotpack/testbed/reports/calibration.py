"""Self-contained pages for a calibration, a survey and a plan. Names stay in the HTML, where they remain text."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment
from matplotlib import colormaps, colors
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from slotpack.calibration.model import Calibration
from slotpack.mac.rates import Floats
from slotpack.mac.regions.region import all_schedules, schedule_rates
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.base.saving import save
from slotpack.testbed.planning.plan import link_levels_mw
from slotpack.testbed.planning.radio_limits import ALL_LIMITS, RadioLimits
from slotpack.testbed.reports.plots import as_png
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.unheard_pairs import find_unheard, name_pairs, worst_and_best

_MAX_PLOTTED = 10
_MAX_DOTTED_SLOTS = 16


def write_lab_page(path: Path, title: str, **content: Any) -> Path:
    """`content` holds any of `calibration`, `survey`, `lines`, `warnings`, `allocations` and `regions`."""
    if calibration := content.get("calibration"):
        content |= {"shade": _shades(calibration), "curves": _draw_curves(calibration)}
        content["calibration_source"] = source_line(calibration.model_dump(include={"radios"})["radios"])
    if survey := content.get("survey"):
        content["levels"] = _draw_survey(survey["links"][:_MAX_PLOTTED])
    template = files("slotpack.testbed.reports").joinpath("templates/calibration.html.j2").read_text("utf-8")
    save(path, Environment(autoescape=True).from_string(template).render(title=title, **content))
    return path


def _shades(calibration: Calibration) -> dict[float, str]:
    levels_db = [db for row in calibration.gain_db.values() for db in row.values() if db is not None]
    low_db, high_db = min(levels_db, default=0), max(levels_db, default=0)
    # Only the light part of the scale is used, so that the figures stay readable on it.
    return {db: colors.to_hex(colormaps["YlOrRd"](0.6 * (db - low_db) / max(high_db - low_db, 1))) for db in levels_db}


def _draw_curves(calibration: Calibration) -> str:
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    for number, heard in enumerate(calibration.rounds.values(), start=1):
        points = [(one.attenuation_db, one.db, one.low_db, one.high_db) for one in heard.curve if one.db is not None]
        if points:
            attenuation_db, level_db, low_db, high_db = np.array([(0, 0, 0, 0), *points]).T
            interval_db = [level_db - low_db, high_db - level_db]
            axes.errorbar(attenuation_db, level_db + attenuation_db, interval_db, marker=".", label=f"radio {number}")
    axes.set(xlabel="added attenuation (dB)", ylabel="measured less nominal power (dB)")
    if 0 < len(axes.containers) <= _MAX_PLOTTED:
        figure.legend(loc="outside right center", frameon=False)
    return as_png(figure)


def _draw_survey(links: list[dict[str, Any]]) -> str:
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    for index, link in enumerate(links):
        edges = np.arange(len(link["power"]) + 1) - 0.5
        axes.stairs(link["predicted_dbm"], edges, baseline=None, color=f"C{index}", alpha=0.6)
        axes.plot(link["interference_dbm"], "o", color=f"C{index}", markersize=4, label=f"link {index + 1}")
    axes.set(xlabel="slot", ylabel="interference (dBm)", title="Dots are measured, lines predicted")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside right center", frameon=False)
    return as_png(figure)


def draw_regions(scenario: Scenario, radio_limits: bool = True) -> dict[str, Any] | None:
    """For two links: the scheduling region, one slot's power control, what M slots reach, and the target."""
    if len(scenario.settings.link) != 2:
        return None
    level_mw, noise_mw = RadioLimits(scenario).apply(*link_levels_mw(scenario), ALL_LIMITS if radio_limits else ())
    unheard = find_unheard(scenario.settings, scenario.network.calibration)
    if unheard.pairs:
        level_mw = worst_and_best(level_mw, unheard.headroom_mw)[0]
    snr, table, slots = level_mw / noise_mw, scenario.rate_table, scenario.settings.mac.slots
    corners = schedule_rates(snr, all_schedules(2), table)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.fill(*corners[ConvexHull(corners, qhull_options="QJ").vertices].T, color="#c6dbef", label="scheduling")
    shares = np.append(0, np.geomspace(1e-9, 1, 400))
    edge: list[Floats] = [np.array([1, share]) for share in shares] + [np.array([share, 1]) for share in shares[::-1]]
    controlled = [schedule_rates(snr * power[:, None], all_schedules(2)[3:], table)[0] for power in edge]
    axes.plot(*np.array(controlled).T, color="#555555", label="power control, one slot")
    if slots <= _MAX_DOTTED_SLOTS:
        counts = np.array([(a, b, slots - a - b) for a in range(slots + 1) for b in range(slots + 1 - a)])
        axes.plot(*(counts @ corners[1:] / slots).T, ".", color="#08519c", label=f"{slots} slots")
    axes.plot(*(link.target for link in scenario.settings.link), "*", color="#c2410c", markersize=14, label="target")
    axes.set(xlabel="first link (bit/s/Hz)", ylabel="second link (bit/s/Hz)")
    figure.legend(loc="outside right center", frameon=False)
    return {"picture": as_png(figure), "links": scenario.settings.link, "unheard": name_pairs(unheard.pairs)}
