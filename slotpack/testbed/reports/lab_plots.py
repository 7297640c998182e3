"""Plots of a calibration, a survey and a plan."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial import ConvexHull

from slotpack.calibration.model import Calibration
from slotpack.mac.rates import Floats
from slotpack.mac.regions.region import all_schedules, schedule_rates
from slotpack.testbed.planning.plan import link_levels_mw
from slotpack.testbed.planning.radio_limits import ALL_LIMITS, RadioLimits
from slotpack.testbed.reports.plot import AS_TEXT, BLUE, GREY, ORANGE, Plot, legend_above, series_style, shortened
from slotpack.testbed.reports.radio_map import RadioMap, gains_plot
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.unheard_pairs import find_unheard, name_pairs, worst_and_best

_MAX_NAMED_CURVES = 12
_MAX_DOTTED_SLOTS = 16


def calibrated_gains(calibration: Calibration) -> Plot:
    radios = RadioMap([], calibration.gain_db, None, "as calibrated")
    return gains_plot(radios, list(calibration.rounds), list(calibration.radios))


def power_curves(calibration: Calibration) -> Plot:
    curves = {}  # rows of the attenuation, and of the error with the ends of its interval
    for name, heard in calibration.rounds.items():
        points = [(one.attenuation_db, one.db, one.low_db, one.high_db) for one in heard.curve if one.db is not None]
        if points:
            curves[name] = rows = np.array(points)
            rows[:, 1:] += rows[:, :1]

    def draw(axes: Axes) -> None:
        entries = []
        for number, (name, rows) in enumerate(curves.items()):
            attenuation_db, error_db, low_db, high_db = np.vstack([np.zeros(4), rows]).T
            interval_db = [error_db - low_db, high_db - error_db]
            bars = axes.errorbar(attenuation_db, error_db, interval_db, elinewidth=0.5, **series_style(number))
            entries.append((bars[0], shortened(name)))
        axes.set(xlabel="added attenuation (dB)", ylabel="measured less nominal power (dB)")
        legend_above(axes, entries if len(entries) <= _MAX_NAMED_CURVES else [])

    data: dict[str, Any] = {"radio": [name for name, rows in curves.items() for _ in rows]}
    columns = np.vstack([np.empty((0, 4)), *curves.values()]).T
    data |= dict(zip(("attenuation_db", "error_db", "low_db", "high_db"), columns, strict=True))
    note = "An exact attenuator stays at 0. Bars are 95% intervals."
    return Plot("power-curves", "Each transmitter's power error", draw, data, 0.72, note)


def surveyed_link(link: Mapping[str, Any], place: int) -> Plot:
    slots = np.arange(len(link["power"]))
    measured_dbm, unexpected = np.array(link["interference_dbm"]), np.array(link["unexpected"])

    def draw(axes: Axes) -> None:
        edges = np.append(slots, slots.size) - 0.5
        entries: list[tuple[Any, str]] = [
            (axes.stairs(link["predicted_dbm"], edges, baseline=None, color=GREY), "predicted"),
            (axes.plot(slots[~unexpected], measured_dbm[~unexpected], "o", color=BLUE)[0], "measured"),
        ]
        if unexpected.any():
            entries.append((axes.plot(slots[unexpected], measured_dbm[unexpected], "X", color=ORANGE)[0], "unexpected"))
        low_dbm, high_dbm = axes.get_ylim()
        # A narrow scale would make a hundredth of a decibel look like a fault.
        axes.set(xlabel="slot", ylabel="interference (dBm)", ylim=(low_dbm - 2, high_dbm + 2))
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        legend_above(axes, entries)

    data = {"link": link["name"], "slot": slots} | {key: row for key, row in link.items() if isinstance(row, list)}
    stem = re.sub(r"[^a-z0-9]+", "-", f"link {place + 1} {link['name'][:24]} interference".lower())
    return Plot(stem, "Interference per slot", draw, data, 0.52)


def regions(scenario: Scenario, radio_limits: bool = True) -> Plot:
    """For two links: the scheduling region, one slot's power control, what M slots reach, and the target."""
    level_mw, noise_mw = RadioLimits(scenario).apply(*link_levels_mw(scenario), ALL_LIMITS if radio_limits else ())
    unheard = find_unheard(scenario.settings, scenario.network.calibration)
    if unheard.pairs:
        level_mw = worst_and_best(level_mw, unheard.headroom_mw)[0]
    snr, table, slots = level_mw / noise_mw, scenario.rate_table, scenario.settings.mac.slots
    first, second = scenario.settings.link
    corners = schedule_rates(snr, all_schedules(2), table)
    shares = np.append(0, np.geomspace(1e-9, 1, 400))
    edge: list[Floats] = [np.array([1, share]) for share in shares] + [np.array([share, 1]) for share in shares[::-1]]
    controlled = [schedule_rates(snr * power[:, None], all_schedules(2)[3:], table)[0] for power in edge]
    series: dict[str, tuple[Floats, dict[str, Any]]] = {"power control, one slot": (np.array(controlled), {"c": GREY})}
    if slots <= _MAX_DOTTED_SLOTS:
        counts = np.array([(a, b, slots - a - b) for a in range(slots + 1) for b in range(slots + 1 - a)])
        series[f"{slots} slots"] = counts @ corners[1:] / slots, {"c": BLUE, "ls": "", "marker": "."}
    series["target"] = np.array([[first.target, second.target]]), {"c": ORANGE, "ls": "", "marker": "*", "ms": 11}
    hull = corners[ConvexHull(corners, qhull_options="QJ").vertices]

    def draw(axes: Axes) -> None:
        entries: list[tuple[Any, str]] = [(axes.fill(*hull.T, color="#d6e6f4")[0], "scheduling region")]
        entries += [(axes.plot(*points.T, **style)[0], label) for label, (points, style) in series.items()]
        axes.set_xlabel(f"{shortened(first.name)} (bit/s/Hz)", **AS_TEXT)
        axes.set_ylabel(f"{shortened(second.name)} (bit/s/Hz)", **AS_TEXT)
        legend_above(axes, entries, columns=2)

    points = {"scheduling region": hull} | {label: rates for label, (rates, _) in series.items()}
    rates = np.vstack(list(points.values()))
    data: dict[str, Any] = {"series": [label for label, own in points.items() for _ in own]}
    data |= {"x_link": first.name, "y_link": second.name, "x_bit_s_hz": rates[:, 0], "y_bit_s_hz": rates[:, 1]}
    note = f"{first.name} across and {second.name} up. Sharing time between the links reaches the shaded rates."
    if unheard.pairs:
        note += (
            f" This is the worst case that the bounds on {name_pairs(unheard.pairs)} allow;"
            " the true regions may be larger."
        )
    return Plot("rate-regions", "What the two links can carry", draw, data, 0.8, note)
