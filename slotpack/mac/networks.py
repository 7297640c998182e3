"""The paper's networks (Section 8), as (gain in noise powers, targets). Values that it leaves open are ours."""

import numpy as np

from slotpack.mac.rates import SHANNON, Floats, RateTable, slot_rates

Problem = tuple[Floats, Floats]  # one network, or a stack of them along a first axis


def rates_of(gain: Floats, power: Floats, table: RateTable = SHANNON) -> Floats:
    cross_gain = gain * (1 - np.eye(gain.shape[-1]))
    sinr = power * gain.diagonal(axis1=-2, axis2=-1)[..., None] / (1 + cross_gain.mT @ power)
    return np.asarray(slot_rates(sinr, table).mean(axis=-1))


def three_links(noise: float = 1.0, back_gain: float = 0.5, share: float = 0.99, table: RateTable = SHANNON) -> Problem:
    """Links 1 and 2 drown link 3. Targets are `share` of what they get by leaving it one slot of three."""
    gain = np.array([[1, 1, 60], [1, 1, 60], [back_gain, back_gain, 1]]) / noise
    return gain, share * rates_of(gain, np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]), table)


def random_networks(
    rng: np.random.Generator,
    count: int,
    slots: int,
    links: int = 10,
    noise: float = 10.0,
    share: float = 1.0,
) -> Problem:
    """Links on the unit square, path-loss exponent 3.

    Targets are `share` of the rates of an allocation that has each slot on with probability 1/2.
    """
    draws = rng.random((count, links * (4 + slots)))  # a row each, so that a network does not depend on `count`
    x, y, length, direction = draws[:, : 4 * links].reshape(count, 4, links).swapaxes(0, 1)
    tx = x + 1j * y
    rx = tx + (0.05 + 0.15 * length) * np.exp(2j * np.pi * direction)
    gain = np.maximum(np.abs(tx[:, :, None] - rx[:, None, :]), 0.01) ** -3 / noise
    power = np.asarray(draws[:, 4 * links :].reshape(count, links, slots) < 0.5, np.float64)
    return gain, share * rates_of(gain, power)
