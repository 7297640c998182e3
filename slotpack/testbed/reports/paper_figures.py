"""The paper's figures, redrawn from its text."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from slotpack.mac.packing import power_packing
from slotpack.mac.rates import SHANNON, Floats
from slotpack.testbed.reports.plot import BLUE, Plot, legend_above, series_style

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
_BINS = 600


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


def _regions(name: str, title: str, lines: Mapping[str, Floats], dots: Mapping[str, Floats]) -> Plot:
    def draw(axes: Axes) -> None:
        entries = []
        for number, (label, rates) in enumerate({**lines, **dots}.items()):
            style = series_style(number)
            style.update({"marker": ""} if label in lines else {"linestyle": "", "fillstyle": "none"})
            entries.append((axes.plot(*rates.T, **style)[0], label))
        axes.set(xlabel="link 1 (bit/s/Hz)", ylabel="link 2 (bit/s/Hz)")
        legend_above(axes, entries, columns=2)

    series = {**lines, **dots}
    data: dict[str, Any] = {"series": [label for label, rates in series.items() for _ in rates]}
    data |= dict(zip(("link_1_bit_s_hz", "link_2_bit_s_hz"), np.vstack(list(series.values())).T, strict=True))
    return Plot(name, title, draw, data, 0.75)


def _packing() -> Plot:
    interference = np.array([3.0, 1.0, 6.0, 2.0])
    power = power_packing(1.6, 10.0, interference, SHANNON)

    def draw(axes: Axes) -> None:
        axes.bar([f"{slot}\n({level:g})" for slot, level in enumerate(interference, start=1)], power, color=BLUE)
        axes.set(xlabel="slot (and its interference over the noise)", ylabel="share of Pmax")

    data = {"slot": [1, 2, 3, 4], "interference_over_noise": interference, "power": power}
    return Plot("figure-3", "Figure 3: power packing for 1.6 bit/s/Hz at an SNR of 10", draw, data, 0.75)


def analytic_plots() -> list[Plot]:
    """The paper's figures 1 to 4, which need no runs."""
    one_slot, controlled, scheduled, packed = [], [], [], []
    for (gains, gain), side in zip(_ONE_SLOT_GAINS.items(), ("left", "middle", "right"), strict=True):
        lines = {"power control": power_control_boundary(gain, 1), "scheduling": scheduling_boundary(gain, 64)}
        title = f"Figure 1, {side}: rate regions of one slot. {gains}"
        one_slot.append(_regions(f"figure-1-{side}", title, lines, {"schedules": scheduling_boundary(gain, 1)}))
    for (gains, gain), side in zip(TWO_LINK_GAINS.items(), ("left", "right"), strict=True):
        control = {f"M = {slots}": power_control_boundary(gain, slots) for slots in (1, 2, 4)}
        title = f"Figure 2, top {side}: power control over M slots. {gains}"
        controlled.append(_regions(f"figure-2-top-{side}", title, control, {}))
        dots = {f"M = {slots}": scheduling_boundary(gain, slots) for slots in (4, 1)}
        title = f"Figure 2, bottom {side}: scheduling over M slots. {gains}"
        scheduled.append(_regions(f"figure-2-bottom-{side}", title, {"M = 64": scheduling_boundary(gain, 64)}, dots))
        ipp = {f"IPP, M = {slots}": ipp_boundary(gain, slots) for slots in (1, 2, 4)}
        ipp["power control, M = 4"] = control["M = 4"]
        case = "strong" if side == "left" else "weak"  # the paper's text does not say where each panel lies
        packed.append(_regions(f"figure-4-{case}", f"Figure 4: rate regions of IPP. {gains}", ipp, {}))
    return [*one_slot, *controlled, *scheduled, _packing(), *packed]
