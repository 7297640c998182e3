"""lean-pp for links that update at once: small moves, which stay good when neighbours move too."""

import numpy as np

from slotpack.mac.interface import LinkView, meets_target
from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats, RateTable, reaches, slot_rate

# Chosen on seeds that judge nothing.
HEADROOM = 1.13  # on each slot's power, so that a neighbour's small move needs no answer
JITTER = 0.25  # deviation added to the natural logarithm of a slot's price, for an unsatisfied link
LOYALTY = 2.0  # taken from that logarithm for a slot that the link holds
YIELDING = 1.8  # added to it for each claim on the slot
WORTHWHILE_COST = 0.7  # a satisfied link moves only to this share of its cost, so moves die out
STARVED_SHARE = 0.4  # of its target, which a link asks for while the whole is out of reach
ERROR_SIGMAS = 2.0
_SHANNON_RUNGS, _MOST_CLAIMS = 16, 30.0


@jitable
def _ladder(link: LinkView) -> RateTable:
    """The link's own, or Shannon's curve in steps up to the most that one slot could be asked for."""
    if link.rate_table.rates.size:
        return link.rate_table
    top = min(link.target * link.power.size, slot_rate(link.gain / link.interference.min(), link.rate_table))
    rates = top * np.arange(1, _SHANNON_RUNGS + 1) / _SHANNON_RUNGS
    return RateTable(np.expm1(rates * np.log(2.0)), rates)


@jitable
def _load(needed: float, least_power: Floats, rates: Floats, price: Floats) -> Floats:
    """Climb the rung that costs least for each bit still needed, until the slots carry `needed` or can carry no more.

    `least_power` is (slots, rungs).
    """
    power, carried = np.zeros((price.size, 1)), np.zeros((price.size, 1))
    wanted = np.where(least_power <= 1, np.minimum(HEADROOM * least_power, 1.0), np.inf)
    while not reaches(carried.sum(), needed):
        gained = np.minimum(rates - carried, needed - carried.sum())
        extra_cost = price.reshape(-1, 1) * (wanted - power + 1e-9)  # a free step still goes to the cheapest slot
        cost_a_bit = np.where(gained > 0, extra_cost / np.where(gained > 0, gained, 1.0), np.inf)
        slot, rung = divmod(int(cost_a_bit.argmin()), rates.size)
        if np.isinf(cost_a_bit[slot, rung]):
            break
        power[slot], carried[slot] = wanted[slot, rung], rates[rung]
    return power.ravel()


@jitable
def load_slots(link: LinkView, claims: Floats, rng: np.random.Generator) -> Floats:
    """The powers that meet the target at the least cost, where power costs what the link hears in that slot.

    Paths are much alike in both directions, so a loud slot is also one in which the link would do harm.
    `claims` raise the price of the slots that a neighbour keeps asking for.
    """
    satisfied, ladder = meets_target(link, link.power), _ladder(link)
    price = link.interference * np.exp(
        YIELDING * np.minimum(claims, _MOST_CLAIMS) - np.where(link.power > 0, LOYALTY, 0.0)
    )
    if not satisfied:
        price *= np.exp(JITTER * rng.standard_normal(price.size))
    needed, level = link.target * price.size, link.interference + ERROR_SIGMAS * link.interference_error
    least_power = (level / link.gain).reshape(-1, 1) * ladder.min_sinr  # `np.outer` takes seconds to compile
    power = _load(needed, least_power, ladder.rates, price)
    if satisfied:
        cheaper = (price * power).sum() < WORTHWHILE_COST * (price * link.power).sum()
        return power if cheaper and meets_target(link, power) else link.power
    if meets_target(link, power):
        return power
    full = np.ones(price.size)
    return full if meets_target(link, full) else _load(STARVED_SHARE * needed, least_power, ladder.rates, price)
