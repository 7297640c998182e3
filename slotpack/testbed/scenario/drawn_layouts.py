"""`channel.layout`: links and gains that are drawn anew from each run's seed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.channel import LayoutSection
from slotpack.testbed.scenario.schema.mac import LinkSection

Places = NDArray[np.complex128]
_DEFAULTS: dict[str, dict[str, Any]] = {
    "itu-1411": {"links": 50, "side_m": 500.0, "link_m": [2.0, 65.0]},
    "paper": {"links": 10, "side_m": 1.0, "link_m": [0.05, 0.2], "noise": 10.0},
    "office": {"links": 4},
}
_MOST_OFFICE_LINKS, _TRIES = 100, 1000
# The benchmark of Cui, Shen and Yu (JSAC 2019): 2.4 GHz, with antennas 1.5 m high.
ITU_BAND_HZ, ITU_GAP = 5e6, from_db(6.0)
_ITU_PMAX_DBM, _ITU_NOISE_DBM = 40.0, -169 + 10 * math.log10(ITU_BAND_HZ)
_ITU_BREAK_M, _ITU_BREAK_LOSS_DB, _ITU_ANTENNA_DB, _ITU_CLEAR_M = 72.048, 77.184, 2.5, 1.0
_NEAREST_M = 0.01


def layout_rng(seed: int, part: int) -> np.random.Generator:
    """Apart from every stream of a run."""
    return np.random.default_rng([seed, 1411, part])


def with_layout_links(settings: ScenarioFile) -> ScenarioFile:
    """Fills in the layout's defaults, and names its links unless the scenario lists them."""
    channel, layout = settings.channel, settings.channel.layout
    if layout is None:
        return settings
    for key in ("gain_db", "positions", "calibration", "replay"):
        if getattr(channel, key):
            raise InputError(f"channel.layout: draws the gains itself; remove channel.{key}")
    defaults = _DEFAULTS[layout.kind] | ({"links": len(settings.link)} if settings.link else {})
    given = layout.model_dump(exclude_none=True, exclude={"kind", "target", "traffic"})
    for key in given.keys() - defaults.keys():
        raise InputError(f"channel.layout.{key}: the {layout.kind} layout takes only {', '.join(defaults)}")
    layout = layout.model_copy(update=defaults | given)
    _check(layout, len(settings.link))
    demand = {key: value for key in ("target", "traffic") if (value := getattr(layout, key)) is not None}
    numbers = range(1, (layout.links or 0) + 1)
    links = settings.link or [LinkSection(name=f"l{k}", tx=f"t{k}", rx=f"r{k}") for k in numbers]
    links = [link if has_demand(link) else link.model_copy(update=demand) for link in links]
    return settings.model_copy(update={"link": links, "channel": channel.model_copy(update={"layout": layout})})


def has_demand(link: LinkSection) -> bool:
    return bool(link.traffic or link.target_bps is not None or "target" in link.model_fields_set)


def _check(layout: LayoutSection, listed: int) -> None:
    if listed and listed != layout.links:
        raise InputError(f"channel.layout.links: is {layout.links}, but the scenario lists {listed}")
    if layout.link_m and layout.link_m[0] > layout.link_m[1]:
        raise InputError("channel.layout.link_m: expected the shortest length, then the longest")
    if layout.kind == "office" and (layout.links or 0) > _MOST_OFFICE_LINKS:
        raise InputError(f"channel.layout.links: an office holds at most {_MOST_OFFICE_LINKS}; found {layout.links}")


def drawn_snr(layout: LayoutSection, rng: np.random.Generator) -> Floats:
    """Levels at Pmax over the noise, between radios in the order t1, r1, t2, r2 and so on. Not for an office."""
    assert layout.links and layout.side_m and layout.link_m
    tx = rng.uniform(0, layout.side_m, 2 * layout.links).view(np.complex128)
    if layout.kind == "paper":
        snr: Floats = _distances_m(tx, _around(tx, layout.link_m, rng)) ** -3 / (layout.noise or 1)
    else:
        distance_m = _distances_m(tx, _itu_receivers(tx, layout.side_m, layout.link_m, rng))
        slope_db = np.where(distance_m <= _ITU_BREAK_M, 20, 40)
        loss_db = _ITU_BREAK_LOSS_DB + slope_db * np.log10(distance_m / _ITU_BREAK_M)
        snr = 10 ** ((_ITU_PMAX_DBM - _ITU_NOISE_DBM - loss_db) / 10)
        senders = np.arange(0, len(snr), 2)
        snr[senders, senders + 1] *= from_db(_ITU_ANTENNA_DB) / ITU_GAP
    np.fill_diagonal(snr, 0.0)
    return snr


def _around(tx: Places, link_m: list[float], rng: np.random.Generator) -> Places:
    return np.asarray(tx + rng.uniform(link_m[0], link_m[1], tx.size) * np.exp(2j * np.pi * rng.random(tx.size)))


def _distances_m(tx: Places, rx: Places) -> Floats:
    places = np.column_stack([tx, rx]).ravel()
    return np.asarray(np.maximum(np.abs(places[:, None] - places), _NEAREST_M))


def _itu_receivers(tx: Places, side_m: float, link_m: list[float], rng: np.random.Generator) -> Places:
    """Inside the square and clear of every transmitter. Redrawing only those that fail gives the benchmark's law."""
    rx, unplaced = tx.copy(), np.arange(tx.size)
    for _ in range(_TRIES):
        rx[unplaced] = tried = _around(tx[unplaced], link_m, rng)
        fails = (np.minimum(tried.real, tried.imag) < 0) | (np.maximum(tried.real, tried.imag) > side_m)
        fails[~fails] = np.abs(tried[~fails, None] - tx).min(axis=1) < _ITU_CLEAR_M
        if not (unplaced := unplaced[fails]).size:
            return rx
    raise InputError(
        f"channel.layout: found no place for a receiver inside the square and {_ITU_CLEAR_M:g} m from every "
        "transmitter; change side_m or link_m"
    )
