"""Price tones: each transmitter weighs what a slot gains it against what the receivers around say it costs them."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from slotpack.mac.interface import Tuning
from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, slot_rate
from slotpack.mac.tones import TonePolicy, ToneView

# The memory ends with each slot's mean interference, and then each slot's mean price.
_WEIGHT, _MEAN_ARRIVAL, _MEAN_SPARE, _FRAMES, _MEAN_GAIN, _AVERAGED_FRAMES, _SLOT_MEANS = range(7)
# Links that react faster than they hear of each other swing together. These are for each frame of the feedback's age.
_CALM_A_LATE_FRAME, _MEAN_FRAMES_A_LATE_FRAME = 0.4, 4
_ARRIVAL_FRAMES, _SPARE_FRAMES = 200, 30
_LONGEST_DELAY_FRAMES = 300.0
# A link that could carry twice its traffic has its weight cut by e to this power.
_SPARE_NATS = 3.0
# An overloaded link must give way before its neighbours' queues look overloaded too.
_OVERLOAD_STEEPNESS = 8.0
# A modulation table gains nothing above its top step, and little just at its lowest. These are what is kept in hand.
_OVER_TOP_STEP, _OVER_LOWEST_STEP = 4.0, 1.25
# A table's rates follow Shannon's curve at an SINR this much lower: 5.5 dB for the modem's, and the rest is for fades.
# Valued without it, sharing a slot looks better than taking turns.
_TABLE_GAP = 6.3


class PriceToneParams(NamedTuple):
    reconsider: Annotated[float, Field(gt=0, le=1)] = 0.3  # the chance, for each slot in each frame
    urgency: Annotated[float, Field(gt=0, le=1000)] = 0.25  # weight times rate alone, with nothing waiting
    patience_frames: Annotated[float, Field(gt=0, le=1e6)] = 5.0  # this much delay makes the weight four times that
    overload_frames: Annotated[float, Field(gt=0, le=1e9)] = 25.0  # a backlog that takes this long alone is an overload
    overload_weight: Annotated[float, Field(gt=0, le=1000)] = 0.04


@jitable
def _gap(link: ToneView) -> float:
    return _TABLE_GAP if link.rate_table.rates.size else 1.0


@jitable
def _calmed(params: PriceToneParams, age_frames: int) -> PriceToneParams:
    reconsider, urgency, patience_frames, overload_frames, overload_weight = params
    calm = 1 + _CALM_A_LATE_FRAME * age_frames
    return PriceToneParams(reconsider / calm, urgency, patience_frames * calm, overload_frames * calm, overload_weight)


@jitable
def _averaged(link: ToneView, memory: Floats) -> ToneView:
    """Late levels say more of the past than of the slot to come, so their means stand in for them."""
    if link.age_frames == 0:
        return link
    first_price = _SLOT_MEANS + link.power.size
    gain, interference, price = float(memory[_MEAN_GAIN]), memory[_SLOT_MEANS:first_price], memory[first_price:]
    return ToneView(link.power, gain, interference, link.rate_table, link.backlog, link.arrived, price, link.age_frames)


@jitable
def _mean_in_decibels(mean: float, level: float, share: float) -> float:
    return mean * math.pow(level / mean, share) if mean > 0 and level > 0 else level


@jitable
def _learn_levels(link: ToneView, memory: Floats) -> None:
    means = _averaged(link, memory)
    memory[_AVERAGED_FRAMES] = min(memory[_AVERAGED_FRAMES] + 1, 1 + _MEAN_FRAMES_A_LATE_FRAME * link.age_frames)
    share = 1 / float(memory[_AVERAGED_FRAMES])
    memory[_MEAN_GAIN] = _mean_in_decibels(means.gain, link.gain, share)
    for slot in range(link.power.size):
        means.interference[slot] = _mean_in_decibels(means.interference[slot], link.interference[slot], share)


@jitable
def _learn_prices(link: ToneView, memory: Floats) -> None:
    mean_price = _averaged(link, memory).price
    for slot in range(mean_price.size):
        mean_price[slot] += (link.price[slot] - mean_price[slot]) / max(memory[_AVERAGED_FRAMES], 1.0)


@jitable
def _learn_demand(link: ToneView, memory: Floats) -> None:
    """Running means of the arrivals, and of what the link's slots could carry beyond its backlog."""
    rate = 0.0
    for slot in range(link.power.size):
        rate += slot_rate(link.power[slot] * link.gain / link.interference[slot], link.rate_table) / link.power.size
    memory[_FRAMES] += 1
    memory[_MEAN_ARRIVAL] += (link.arrived - memory[_MEAN_ARRIVAL]) / min(memory[_FRAMES], _ARRIVAL_FRAMES)
    memory[_MEAN_SPARE] += (max(rate - link.backlog, 0.0) - memory[_MEAN_SPARE]) / _SPARE_FRAMES


@jitable
def _weight(link: ToneView, memory: Floats, params: PriceToneParams) -> float:
    """What a unit of rate is worth to the link. Overloaded links all have one low weight, and so seek the sum rate."""
    if math.isinf(link.backlog):
        return params.overload_weight
    arrival, alone = float(memory[_MEAN_ARRIVAL]), slot_rate(link.gain, link.rate_table)
    if arrival <= 0 and link.backlog <= 0:
        return 0.0
    if alone <= 0:
        return params.overload_weight
    delay_frames = link.backlog / max(arrival, link.backlog / _LONGEST_DELAY_FRAMES)
    waited = 1 + delay_frames / params.patience_frames
    coping = 1 / (1 + math.pow(link.backlog / alone / params.overload_frames, _OVERLOAD_STEEPNESS))
    weight = coping * params.urgency * waited * waited / alone + (1 - coping) * params.overload_weight
    spare = float(memory[_MEAN_SPARE])
    return weight * math.exp(-_SPARE_NATS * spare / max(arrival, spare)) if spare > 0 else weight


@jitable
def _best_power(link: ToneView, slot: int, weight: float, behind: bool) -> float:
    """Maximises `weight ln(1 + power gain / (gap interference)) - power price`, which is water-filling."""
    price, floor, table = float(link.price[slot]), float(link.interference[slot]) / link.gain, link.rate_table
    bottom = floor * _gap(link)
    power = 1.0 if price * (1 + bottom) <= weight else max(weight / price - bottom, 0.0)
    if table.rates.size == 0:
        return power
    least = float(table.min_sinr[0]) * floor
    if power >= least * _OVER_LOWEST_STEP:
        return min(power, float(table.min_sinr[-1]) * floor * _OVER_TOP_STEP)
    enough = min(least * _OVER_LOWEST_STEP, 1.0)
    if least <= 1 and enough * price < weight * math.log(1 + enough / bottom):
        return enough
    return power if behind else 0.0  # it carries nothing, but gives the receiver a tone with which to clear the slot


class PriceTone(TonePolicy):
    """A link's weight rises with its delay, and falls while it has rate to spare or is overloaded."""

    Params = PriceToneParams
    compiled = True

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        return np.zeros(_SLOT_MEANS + 2 * slots)

    @staticmethod
    def tone(link: ToneView, tuning: Tuning, memory: Floats, params: PriceToneParams) -> Floats:  # type: ignore[override]
        """The weighted rate, in nats, that one more noise power of interference would take from each slot."""
        if link.age_frames:
            _learn_levels(link, memory)
            link, params = _averaged(link, memory), _calmed(params, link.age_frames)
        if not math.isinf(link.backlog):
            _learn_demand(link, memory)
        weight = memory[_WEIGHT] = _weight(link, memory, params)
        tone, gain = np.zeros(link.power.size), link.gain / _gap(link)
        for slot in range(tone.size):
            signal, interference = link.power[slot] * gain, link.interference[slot]
            tone[slot] = min(weight * signal / (interference * (interference + signal)), 1.0)
        return tone

    @staticmethod
    def step(  # type: ignore[override]
        link: ToneView, tuning: Tuning, memory: Floats, rng: np.random.Generator, params: PriceToneParams
    ) -> Floats:
        if link.age_frames:
            _learn_prices(link, memory)
            link, params = _averaged(link, memory), _calmed(params, link.age_frames)
        weight, power = float(memory[_WEIGHT]), np.zeros(link.power.size)
        if weight <= 0:
            return power
        if slot_rate(link.gain, link.rate_table) <= 0:  # a receiver learns the gain only from what it is sent
            power[int(rng.random() * power.size)] = 1.0
            return power
        behind = bool(params.patience_frames * memory[_MEAN_ARRIVAL] < link.backlog < math.inf)
        for slot in range(power.size):
            anew = rng.random() < params.reconsider
            power[slot] = _best_power(link, slot, weight, behind) if anew else link.power[slot]
        return power
