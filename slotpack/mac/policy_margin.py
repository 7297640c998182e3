"""Changes what a policy sees, so that the policy itself need know nothing of fading.

With a `margin_db` of 0, a policy sees each frame as it was measured.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from slotpack.mac.bursts import (
    Bursts,
    burst_floor,
    burst_loss,
    has_bursts,
    learn_bursts,
    new_bursts,
    unflagged_floor,
    unflagged_swing,
)
from slotpack.mac.deciding import Heard
from slotpack.mac.forecast import (
    GAIN,
    Forecast,
    gain_spread_db,
    is_fading,
    learn_levels,
    mean_db,
    new_forecast,
    ratio_of,
    sinr_spread_db,
)
from slotpack.mac.interface import LinkView, meets_target, trigger_threshold
from slotpack.mac.jit import any_set, jitable
from slotpack.mac.rates import Flags, Floats, RateTable, frame_rate
from slotpack.mac.shared_radios import TAKEN

# For each decibel of the SINR's deviation, an automatic margin takes this from the gain and adds this to the target.
# The second is needed because a link on the top rung gains nothing from a stronger moment, and loses in a weaker.
AUTO_MARGIN_DB, AUTO_SPARE_SHARE = 0.5, 0.1
# It is bought only in slots this near the quietest: links that take each other's slots all end up with less.
_FREE_SLOT_RATIO = 3.0
# A link that cannot afford its margin gives it up in this many equal steps.
_MARGIN_STEPS = 3
# A fading link that can carry this share of its target rides the fade out, and does not act as if starved.
_RIDE_OUT_SHARE = 0.7
_DELTA_SPREADS = 3.0
_MOST_BURST_LOSS = 0.5
# Beyond the mean loss: lost bytes are sent again in two slots, and bursts come in spells.
_SPARE_A_LOSS = 2.0
# Only a link that is this much louder than all it hears keeps that. Among loud neighbours it starved the weakest.
_FAINT_NEIGHBOUR_RATIO = 6.0


class Margins(NamedTuple):
    margin_db: Floats  # (links,) NaN is automatic
    forecast: Forecast
    bursts: Bursts
    first_gain: Floats  # (links,)
    moved: Flags  # one. Until a gain moves, to the last bit, there is nothing to learn, which saves the time
    usable: Floats  # (slots,) room to work in
    sent: Flags  # (links,) likewise


def new_margins(slots: int, by_link_db: Sequence[float | Literal["auto"]]) -> Margins:
    links = len(by_link_db)
    return Margins(
        np.array([math.nan if margin_db == "auto" else margin_db for margin_db in by_link_db], np.float64),
        new_forecast(links, slots if any(by_link_db) else 0, 1),
        new_bursts(links),
        np.full(links, -1.0),
        np.zeros(1, np.bool_),
        np.zeros(slots),
        np.zeros(links, np.bool_),
    )


@jitable
def learn_margins(margins: Margins, heard: Heard, table: RateTable) -> None:
    links, forecast = heard.gain.size, margins.forecast
    if not margins.moved[0]:
        for link in range(links):
            if margins.first_gain[link] < 0:
                margins.first_gain[link] = heard.gain[link]
            margins.moved[0] |= heard.gain[link] != margins.first_gain[link] or any_set(heard.foreign[link])
    if not margins.moved[0]:
        return
    for link in range(links):
        margins.sent[link] = any_set(heard.power[link])
    learn_levels(forecast, heard.gain, heard.interference, margins.sent, heard.measured, heard.foreign)
    for link in range(links if forecast.bursts.size else 0):
        if heard.valid[link]:
            learn_bursts(margins.bursts, forecast, link, float(heard.gain[link]), heard.interference[link], table)


@jitable
def _changed(view: LinkView, target: float, gain: float, fades: bool) -> LinkView:
    return LinkView(target, view.power, gain, view.interference, view.interference_error, view.rate_table, fades)


@jitable
def _add_noise(view: LinkView, level: float) -> None:
    for slot in range(view.power.size):
        if view.interference[slot] < TAKEN:
            view.interference[slot] += level


@jitable
def _mean_view(forecast: Forecast, link: int, seen: LinkView) -> LinkView:
    """Without the fades and bursts of the last frame."""
    fades = is_fading(forecast, link)
    for slot in range(seen.power.size):
        hit, level_db = forecast.bursts[link, slot], mean_db(forecast, link, slot)
        if (hit or fades) and not math.isnan(level_db) and seen.interference[slot] < TAKEN:
            seen.interference[slot] = ratio_of(level_db)
        if hit:
            seen.interference_error[slot] = 0.0
    return _changed(seen, seen.target, ratio_of(mean_db(forecast, link, GAIN)) if fades else seen.gain, fades)


@jitable
def _mark_free_slots(view: LinkView, usable: Floats) -> None:
    quietest = math.inf
    for level in view.interference:
        quietest = min(quietest, level)
    for slot in range(usable.size):
        usable[slot] = view.power[slot] > 0 or view.interference[slot] < _FREE_SLOT_RATIO * quietest


@jitable
def _neighbours_are_faint(view: LinkView) -> bool:
    """A taken slot counts as a loud one, since links that share a radio cannot share a slot at all."""
    loudest = 0.0
    for level in view.interference:
        loudest = max(loudest, level)
    return _FAINT_NEIGHBOUR_RATIO * loudest < view.gain


@jitable
def wary_view(margins: Margins, link: int, seen: LinkView) -> LinkView:
    """The link's mean levels, with as much of its margin as it can afford. It writes on the arrays of `seen`."""
    given_db = float(margins.margin_db[link])
    if given_db == 0 or seen.gain == 0:
        return seen
    forecast, usable, automatic = margins.forecast, margins.usable, math.isnan(given_db)
    floor, loss = burst_floor(margins.bursts, link), min(burst_loss(margins.bursts, link), _MOST_BURST_LOSS)
    if automatic and not (
        is_fading(forecast, link) or has_bursts(margins.bursts, link) or any_set(forecast.bursts[link])
    ):
        return seen
    view = _mean_view(forecast, link, seen)
    spares_for_bursts = automatic and _neighbours_are_faint(view)
    unflagged = max(unflagged_floor(margins.bursts, link) - floor, 0.0) if spares_for_bursts else 0.0
    _add_noise(view, floor + unflagged)
    if automatic:
        spread_db = sinr_spread_db(forecast, link)
        margin_db = AUTO_MARGIN_DB * spread_db
        spare = AUTO_SPARE_SHARE * spread_db + (_SPARE_A_LOSS * loss if spares_for_bursts else 0.0)
        _mark_free_slots(view, usable)
    else:
        margin_db, spare = given_db, 0.0
        usable[:] = 1.0
    with_bursts = view.target / (1 - loss)
    for steps in range(_MARGIN_STEPS, 0, -1):
        share = steps / _MARGIN_STEPS
        wary = _changed(view, with_bursts * (1 + share * spare), view.gain / ratio_of(share * margin_db), view.fades)
        if meets_target(wary, usable):
            return wary
        _add_noise(view, -unflagged / _MARGIN_STEPS)
    usable[:] = 1.0
    most = frame_rate(usable, view.gain, view.interference, view.rate_table)
    if most >= (_RIDE_OUT_SHARE if view.fades or floor else 1.0) * view.target:
        return _changed(view, min(with_bursts, most), view.gain, view.fades)
    return view


@jitable
def auto_delta(margins: Margins, link: int, view: LinkView) -> float:
    """`delta = "auto"`, raised by what fading and weak bursts do to the summed interference. NaN without them."""
    spread_db, above_noise = gain_spread_db(margins.forecast, link), 0.0
    by_bursts = unflagged_swing(margins.bursts, link, view.power.size)
    if spread_db == 0 and by_bursts == 0:
        return math.nan
    for level in view.interference:
        if level < TAKEN:
            above_noise += max(level - 1, 0.0)
    by_error, by_fading = trigger_threshold(view, math.nan), above_noise * (ratio_of(_DELTA_SPREADS * spread_db) - 1)
    return math.sqrt(by_error * by_error + by_fading * by_fading + by_bursts * by_bursts)
