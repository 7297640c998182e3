"""The iterative policies of Chaporkar and Proutiere (arXiv 1305.0384), with the sections that define them.

Each `step` runs unchanged as Python and under `numba.njit`.
"""

import numpy as np

from slotpack.mac.interface import (
    LinkView,
    Policy,
    Tuning,
    meets_target,
    trigger_threshold,
)
from slotpack.mac.jit import jitable
from slotpack.mac.packing import binary_power_packing, power_packing, random_allocation
from slotpack.mac.rates import Floats

# PP leaves no slack, so it must cover the error of this measurement and of the next.
FRACTIONAL_MARGIN_SIGMAS = 4.0


@jitable
def _explore_or_pack(link: LinkView, alpha1: float, rng: np.random.Generator) -> Floats:
    if rng.random() < alpha1:
        return random_allocation(link.power.size, rng)
    return binary_power_packing(link.target, link.gain, link.interference, link.rate_table)


class Ipp(Policy):
    """Iterated power packing (Section 5.1): the link repacks at every tick."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        cautious = link.interference + FRACTIONAL_MARGIN_SIGMAS * link.interference_error
        power = power_packing(link.target, link.gain, cautious, link.rate_table)
        if power.any():
            return power
        return binary_power_packing(link.target, link.gain, link.interference, link.rate_table)


class Ibpp(Policy):
    """Iterated binary power packing (Section 5.1)."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        return binary_power_packing(link.target, link.gain, link.interference, link.rate_table)


class IpbPp(Policy):
    """Perturbed BPP (Section 6.1). `memory[0]` is the paper's beta: whether the link's last decision satisfied it."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        if link.target <= 0:
            return np.zeros(link.power.size)
        power = link.power
        if not meets_target(link, power):
            power = _explore_or_pack(link, tuning.alpha1, rng)
        elif memory[0] == 0 and rng.random() < tuning.alpha2:
            power = random_allocation(power.size, rng)
        memory[0] = 1.0 if meets_target(link, power) else 0.0
        return power


class ItIpbPp(Policy):
    """Interference-triggered IPB-PP (Section 6.2). `memory[0]` is the summed interference at the last tick."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        if link.target <= 0:
            return np.zeros(link.power.size)
        power = link.power
        heard = 0.0
        for slot in range(power.size):  # NumPy's `sum` and numba's round differently
            heard += link.interference[slot]
        if not meets_target(link, power):
            power = _explore_or_pack(link, tuning.alpha1, rng)
        elif abs(heard - memory[0]) > trigger_threshold(link, tuning.delta) and rng.random() < tuning.alpha2:
            power = random_allocation(power.size, rng)
        memory[0] = heard
        return power
