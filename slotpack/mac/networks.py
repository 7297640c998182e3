"""The paper's networks, as (gain in noise powers, targets). Values that it leaves open are ours."""

import numpy as np

from slotpack.mac.rates import Floats, interference_at_links

Problem = tuple[Floats, Floats]


def rates_of(gain: Floats, power: Floats) -> Floats:
    heard = interference_at_links(gain, power, np.ones(1))
    return np.asarray(np.log2(1 + power * gain.diagonal()[:, None] / heard).mean(axis=1))


def three_links(noise: float = 1.0, back_gain: float = 0.5, share: float = 0.99) -> Problem:
    """Links 1 and 2 drown link 3. Targets are `share` of what they get by leaving it one slot of three."""
    gain = np.array([[1, 1, 60], [1, 1, 60], [back_gain, back_gain, 1]]) / noise
    return gain, share * rates_of(gain, np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]))


def random_links(
    rng: np.random.Generator, slots: int, links: int = 10, noise: float = 10.0, share: float = 1.0
) -> Problem:
    """Links on the unit square, path-loss exponent 3. Targets are `share` of a random allocation's rates."""
    tx = rng.random(links) + 1j * rng.random(links)
    rx = tx + rng.uniform(0.05, 0.2, links) * np.exp(2j * np.pi * rng.random(links))
    gain = np.maximum(np.abs(tx[:, None] - rx), 0.01) ** -3 / noise
    return gain, share * rates_of(gain, np.asarray(rng.random((links, slots)) < 0.5, np.float64))
