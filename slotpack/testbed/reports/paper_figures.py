"""The paper's figures, redrawn from its text."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotpack.mac.packing import power_packing
from slotpack.mac.rates import SHANNON, Floats
from slotpack.testbed.reports.study import Row, plot_missed, plot_updates

# The caption of the paper's figure of multi-slot regions, with its noise of 0.1.
TWO_LINK_GAINS = {
    "All gains 1": np.ones((2, 2)) / 0.1,
    "g11 2000, g22 0.6, others 0.4": np.array([[2000, 0.4], [0.4, 0.6]]) / 0.1,
}
# The paper gives no gains for its figure of single-slot regions.
_ONE_SLOT_GAINS = {
    "Strong: all gains 1": np.ones((2, 2)) / 0.1,
    "Weak: cross gains 0.2": np.array([[1, 0.2], [0.2, 1]]) / 0.1,
    "Weak: g11 2000, g22 0.6, others 0.4": TWO_LINK_GAINS["g11 2000, g22 0.6, others 0.4"],
}
_RATE_LABELS = {"xlabel": "link 1 (bit/s/Hz)", "ylabel": "link 2 (bit/s/Hz)"}
_COLOURS = {"ipb-pp": "C1", "it-ipb-pp": "C0", "ibpp": "C7", "lean-pp": "C2"}
_BINS = 600


def draw_packing() -> Figure:
    interference = np.array([3.0, 1.0, 6.0, 2.0])
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    heard, sent = figure.subplots(1, 2)
    heard.bar(list("1234"), interference, color="C7")
    heard.set(xlabel="slot", ylabel="interference / noise")
    sent.bar(list("1234"), power_packing(1.6, 10.0, interference, SHANNON))
    sent.set(xlabel="slot", ylabel="share of Pmax", title="PP for 1.6 bit/s/Hz at an SNR of 10")
    return figure


def _slot_rates(gain: Floats, first: Floats, second: Floats) -> Floats:
    sinr = first * gain[0, 0] / (1 + second * gain[1, 0]), second * gain[1, 1] / (1 + first * gain[0, 1])
    return np.asarray(np.log2(1 + np.stack(sinr, axis=-1)))


def _frontier(points: Floats) -> Floats:
    """The points that no other beats, thinned to `_BINS`. Every one is reachable."""
    points = points[np.lexsort((-points[:, 1], -points[:, 0]))]
    points = points[np.append(True, points[1:, 1] > np.maximum.accumulate(points[:, 1])[:-1])]
    # Even steps along the curve: thinning by index would leave long chords where the points are sparse.
    along = points[:, 1] / points[-1, 1] - points[:, 0] / points[0, 0]
    return np.asarray(points[np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], _BINS)))])


def _shares(count: int) -> Floats:
    return np.unique(np.concatenate((np.linspace(0, 1, count), np.geomspace(1e-6, 1, count))))


def power_control_boundary(gain: Floats, slots: int) -> Floats:
    shares = _shares(300)
    full = np.ones(shares.size)  # on the boundary of one slot, one of the links is at Pmax
    one = total = _frontier(np.concatenate((_slot_rates(gain, shares, full), _slot_rates(gain, full, shares))))
    for _ in range(slots - 1):
        total = _frontier((total[:, None] + one).reshape(-1, 2))
    return total / slots


def scheduling_boundary(gain: Floats, slots: int) -> Floats:
    schedules = _slot_rates(gain, np.array([1.0, 1, 0]), np.array([0.0, 1, 1]))
    return _frontier(np.array([np.mean(mix, axis=0) for mix in combinations_with_replacement(schedules, slots)]))


def ipp_boundary(gain: Floats, slots: int) -> Floats:
    """Repulsive allocations: the links fill the frame from opposite ends."""
    filled = (np.arange(slots)[:, None] + _shares(400 // slots)).ravel()
    power = np.clip(filled[:, None] - np.arange(slots), 0, 1)
    return _frontier(_slot_rates(gain, power[:, None], power[None, :, ::-1]).mean(axis=2).reshape(-1, 2))


def draw_one_slot() -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for (title, gain), axes in zip(_ONE_SLOT_GAINS.items(), figure.subplots(1, 3), strict=True):
        axes.plot(*power_control_boundary(gain, 1).T, label="power control")
        axes.plot(*scheduling_boundary(gain, 64).T, "C7--", label="scheduling")
        axes.plot(*scheduling_boundary(gain, 1).T, "rx", label="schedules")
        axes.set(**_RATE_LABELS)
        axes.set_title(title, fontsize=10)
        axes.legend(fontsize=8)
    return figure


def draw_two_link_regions() -> Figure:
    figure = Figure(figsize=(10, 9), layout="constrained")
    for (title, gain), (control, scheduling, ipp) in zip(TWO_LINK_GAINS.items(), figure.subplots(3, 2).T, strict=True):
        for slots in (1, 2, 4):
            control.plot(*power_control_boundary(gain, slots).T, label=f"power control, M = {slots}")
            ipp.plot(*ipp_boundary(gain, slots).T, label=f"IPP, M = {slots}")
        ipp.plot(*power_control_boundary(gain, 4).T, "k:", label="power control, M = 4")
        corners, dots = scheduling_boundary(gain, 1), scheduling_boundary(gain, 4)
        scheduling.plot(*scheduling_boundary(gain, 64).T, color="C7", label="scheduling, M = 64")
        scheduling.plot(*dots.T, "ko", label="scheduling, M = 4")
        scheduling.plot(*corners.T, "rx", markersize=10, label="scheduling, M = 1")
        control.set_title(title)
        for axes in (control, scheduling, ipp):
            axes.set(**_RATE_LABELS)
            axes.legend(fontsize=8)
    return figure


def _curves(missed: Axes, updates: Axes, rows: Sequence[Row], along: str, key: str) -> None:
    for policy, colour in _COLOURS.items():
        if chosen := [row for row in rows if row["policy"] == policy]:
            x = [row[along] for row in chosen]
            plot_missed(missed, x, chosen, fmt="o-", color=colour, label=policy)
            plot_updates(updates, x, chosen, key, fmt="o-", color=colour, label=policy)
    for axes in (missed, updates):
        axes.set_xlabel("slots, M" if along == "slots" else along)
        if along == "slots":
            axes.set_xticks(sorted({row[along] for row in rows}))
    missed.legend(fontsize=8)


def draw_convergence(rows: Sequence[Row], along: str, key: str) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    missed, updates = figure.subplots(1, 2)
    _curves(missed, updates, rows, along, key)
    return figure
