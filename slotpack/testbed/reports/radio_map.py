"""Where the radios are, and the gains between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from slotpack.mac.rates import Floats
from slotpack.testbed.base.text import name_key
from slotpack.testbed.reports.plot import AS_TEXT, BLUE, GREY, ORANGE, Plot, legend_above, shortened
from slotpack.testbed.scenario.drawn_layouts import layout_rng
from slotpack.testbed.scenario.layouts import random_office
from slotpack.testbed.scenario.network import drawn_gain, gain_from_positions
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.units import linear_gain

GainTable = Mapping[str, Mapping[str, float | None]]
_MAX_LABELLED = 16


class _Link(NamedTuple):
    name: str
    tx: str
    rx: str


@dataclass(frozen=True)
class RadioMap:
    links: list[_Link]
    gain_db: GainTable  # by transmitter and receiver; None or absent if there is no path
    places_m: Mapping[str, Sequence[float]] | None
    origin: str  # of the gains

    def gain(self, tx: str, rx: str) -> float:
        level_db = self.gain_db.get(tx, {}).get(rx)
        return np.nan if level_db is None else level_db

    def plots(self) -> list[Plot]:
        senders, receivers = (list(dict.fromkeys(link[end] for link in self.links)) for end in (1, 2))
        return [map_plot(self), gains_plot(self, senders, receivers)]


def map_of(settings: ScenarioFile, calibrated_db: GainTable | None, chosen: Sequence[int]) -> RadioMap | None:
    """Of the chosen links, with a calibration's gains if there is one. None if nothing tells the gains."""
    channel = settings.channel
    links = [_Link(one.name, name_key(one.tx), name_key(one.rx)) for one in (settings.link[index] for index in chosen)]
    radios = list(dict.fromkeys(radio for link in links for radio in link[1:]))
    places_m = channel.positions and {name_key(name): place[:2] for name, place in channel.positions.items()}
    if channel.layout:
        every = [name_key(radio) for link in settings.link for radio in (link.tx, link.rx)]
        if channel.layout.kind == "office":
            drawn_m = random_office(len(settings.link), layout_rng(settings.run.seed, 0))
            places_m = dict(zip(every, drawn_m.values(), strict=True))
    if calibrated_db:
        return RadioMap(links, calibrated_db, places_m or None, "as calibrated")
    linear: dict[str, dict[str, float]]
    if channel.layout:
        drawn, place = drawn_gain(settings, every, settings.run.seed), {radio: at for at, radio in enumerate(every)}
        linear = {tx: {rx: drawn[place[tx], place[rx]] for rx in radios} for tx in radios}
    elif channel.positions:
        rows = zip(radios, gain_from_positions(settings, channel.positions, radios).tolist(), strict=True)
        linear = {tx: dict(zip(radios, row, strict=True)) for tx, row in rows}
    elif isinstance(channel.gain_db, dict):
        linear = {
            name_key(tx): {name_key(rx): linear_gain(rx, given, channel.gain_unit) for rx, given in row.items()}
            for tx, row in channel.gain_db.items()
            if name_key(tx) in radios
        }
    else:
        return None
    gain_db = {tx: {rx: 10 * np.log10(gain) for rx, gain in row.items() if gain} for tx, row in linear.items()}
    return RadioMap(links, gain_db, places_m or None, "as the scenario gives them, before any fading or change")


def _loudest_interferer(radios: RadioMap, link: _Link) -> str | None:
    others = [one.tx for one in radios.links if one.tx not in link[1:] and np.isfinite(radios.gain(one.tx, link.rx))]
    return max(others, key=lambda tx: radios.gain(tx, link.rx), default=None)


def map_plot(radios: RadioMap) -> Plot:
    """To scale if there are positions. Otherwise each link is a row, with its transmitter on the left."""
    links, places_m = radios.links, radios.places_m
    tx_at = np.array([places_m[link.tx] if places_m else (0, -row) for row, link in enumerate(links)], float)
    rx_at = np.array([places_m[link.rx] if places_m else (1, -row) for row, link in enumerate(links)], float)
    rivals = [_loudest_interferer(radios, link) for link in links]
    sender_at = {link.tx: place for link, place in zip(links, tx_at, strict=True)}

    def draw(axes: Axes) -> None:
        for rival, start, end in zip(rivals, tx_at, rx_at, strict=True):
            if rival:
                axes.plot(*np.array([sender_at[rival], end]).T, color=ORANGE, linestyle="--", linewidth=0.7)
            axes.plot(*np.array([start, end]).T, color=BLUE, linewidth=1.6)
        (senders,) = axes.plot(*tx_at.T, "s", color=BLUE, markersize=5, zorder=4)
        (receivers,) = axes.plot(*rx_at.T, "o", color=BLUE, markerfacecolor="white", markersize=5, zorder=4)
        entries = [(senders, "transmitter"), (receivers, "receiver")]
        entries += [(Line2D([], [], color=ORANGE, linestyle="--"), "loudest interferer")] if any(rivals) else []
        legend_above(axes, entries, columns=3)
        if places_m:
            axes.set(xlabel="x (m)", ylabel="y (m)")
            axes.set_aspect("equal", adjustable="datalim")
            # Room for the labels. Margins would not do, since the equal aspect takes them back.
            all_at = np.vstack([tx_at, rx_at])
            room_m = 0.1 * np.ptp(all_at, axis=0).max()
            axes.update_datalim([all_at.min(axis=0) - room_m, all_at.max(axis=0) + room_m])
            axes.margins(0)
            axes.autoscale_view()
        else:
            axes.set(xlim=(-0.25, 1.25), ylim=(0.6 - len(links), 0.7))
            axes.set_axis_off()
        if len(links) <= _MAX_LABELLED:
            _label(axes, radios, tx_at, rx_at)

    data: dict[str, Any] = dict(zip(("link", "tx", "rx"), zip(*links, strict=True), strict=True))
    data |= {"gain_db": [radios.gain(link.tx, link.rx) for link in links], "loudest_interferer": rivals}
    data["interferer_gain_db"] = [radios.gain(tx or "", link.rx) for tx, link in zip(rivals, links, strict=True)]
    if places_m:
        data |= dict(zip(("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m"), np.hstack([tx_at, rx_at]).T, strict=True))
    note = "Seen from above." if places_m else "The scenario gives no positions, so this is not to scale."
    return Plot("radio-map", "The radios", draw, data, _aspect(len(links), bool(places_m)), note)


def _label(axes: Axes, radios: RadioMap, tx_at: Floats, rx_at: Floats) -> None:
    """Radios' names go beyond a link's ends, and its own name beside it. A crowded map leaves out the gains."""
    crowded = len(radios.links) > 6 and bool(radios.places_m)
    centre, pairs, named = np.mean([tx_at, rx_at], axis=(0, 1)), {link[1:] for link in radios.links}, set()

    def write(text: str, at: Floats, towards: Floats, **style: Any) -> None:
        across, up = np.digitize(towards, (-0.4, 0.4))
        style |= {"ha": ("right", "center", "left")[across], "va": ("top", "center", "bottom")[up]}
        style["bbox"] = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.3}
        label = axes.annotate(text, tuple(at), tuple(5 * towards), textcoords="offset points", **style, **AS_TEXT)
        label.set_in_layout(False)

    for link, start, end in zip(radios.links, tx_at, rx_at, strict=True):
        along, middle = (end - start) / (np.linalg.norm(end - start) or 1), (start + end) / 2
        beside = np.array([-along[1], along[0]])  # so a link and its reverse take opposite sides
        gain_db = radios.gain(link.tx, link.rx)
        gain = "unheard" if np.isnan(gain_db) else f"{gain_db:.0f} dB".replace("-", "−")
        text = shortened(link.name, 14) + ("" if crowded else f"\n{gain}" if radios.places_m else f", {gain}")
        if radios.places_m and (link.rx, link.tx) not in pairs:
            # A long label on the outer side of a link could leave the picture.
            inwards = 0 if crowded else beside[0] * (centre - middle)[0]
            beside *= np.sign(inwards if abs(beside[0]) > 0.4 and inwards else beside[1] or 1)
        write(text, middle, beside, color=BLUE, fontsize="small")
        for radio, at, towards in ((link.tx, start, -along), (link.rx, end, along)):
            if (radio, *at) not in named:
                named.add((radio, *at))
                write(shortened(radio, 10), at, towards, color=GREY, fontsize="x-small" if crowded else "small")


def _aspect(rows: int, to_scale: bool) -> float:
    if to_scale:
        return 0.62 if rows <= 4 else 0.8
    return float(np.clip(0.27 + 0.055 * rows, 0.4, 1.6 if rows > 24 else 0.9))


def gains_plot(radios: RadioMap, senders: Sequence[str], receivers: Sequence[str]) -> Plot:
    gain_db = np.array([[radios.gain(tx, rx) for rx in receivers] for tx in senders])
    heard_db = gain_db[np.isfinite(gain_db)] if np.isfinite(gain_db).any() else np.zeros(1)
    low_db, high_db = min(heard_db.min(), heard_db.max() - 10), heard_db.max()

    def draw(axes: Axes) -> None:
        grid = np.arange(len(receivers) + 1) - 0.5, np.arange(len(senders) + 1) - 0.5
        # The dark end of the colours is not used, so that figures stay readable on them.
        mesh = axes.pcolormesh(*grid, gain_db, cmap="Oranges", vmin=low_db, vmax=high_db + (high_db - low_db) / 2)
        if len(receivers) <= 12:
            for (row, column), level_db in np.ndenumerate(gain_db):
                text = "none" if np.isnan(level_db) else f"{level_db:.0f}".replace("-", "−")
                size = "x-small" if len(receivers) > 8 else "medium"
                axes.text(column, row, text, ha="center", va="center", fontsize=size, in_layout=False)
        else:
            axes.figure.colorbar(mesh, ax=axes, label="gain (dB)", pad=0.02).ax.set_ylim(low_db, high_db)
        for link in radios.links:
            place = receivers.index(link.rx) - 0.5, senders.index(link.tx) - 0.5
            axes.add_patch(Rectangle(place, 1, 1, fill=False, edgecolor="black", linewidth=1.2, clip_on=False))
        columns = [shortened(name, 12) for name in receivers]
        style: dict[str, Any] = AS_TEXT | ({"fontsize": 4} if len(receivers) > 24 else {})
        turned = len(columns) * max(map(len, columns)) > 40
        axes.set_xticks(range(len(receivers)), columns, rotation=90 if turned else 0, **style)
        axes.set_yticks(range(len(senders)), [shortened(name, 12) for name in senders], **style)
        axes.set(xlabel="gain (dB) to receiver", ylabel="from transmitter", ylim=(len(senders) - 0.5, -0.5))
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)

    data = {"tx": np.array(senders, object)[:, None], "rx": receivers, "gain_db": gain_db}
    note = f"In dB, {radios.origin}." + (" Boxes are the links; the rest is interference." if radios.links else "")
    return Plot("gains", "Their gains", draw, data, _aspect(len(senders), bool(radios.places_m)), note)
