"""Classic schemes to compare power packing with."""

import math

import numpy as np

from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.rates import Floats, frame_rate, sinr_for_rate, slot_rate

# A bounded exponent keeps a link from holding a slot for ever.
CSMA_STEP, CSMA_MAX_EXPONENT = 0.5, 6.0


class Tdma(Policy):
    """Slots are dealt to the links in turn."""

    compiled = True
    extra_knowledge = "its own number and the number of links"

    @classmethod
    def initial_memory(cls, link: int, links: int, slots: int) -> Floats:
        return np.asarray(np.arange(slots) % links == link, np.float64)

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        return memory.copy() if link.target > 0 else np.zeros(memory.size)


class Aloha(Policy):
    """Slotted ALOHA: at every tick each slot is on with probability `alpha1`, whatever the link hears."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        power = np.zeros(link.power.size)
        for slot in range(power.size):
            if link.target > 0 and rng.random() < tuning.alpha1:
                power[slot] = 1.0
        return power


class FoschiniMiljanic(Policy):
    """Power control without scheduling: every slot aims at the SINR that carries the target, up to Pmax."""

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        power = np.zeros(link.power.size)
        if link.target > 0:
            sinr = sinr_for_rate(link.target, link.rate_table)
            for slot in range(power.size):
                needed = sinr * link.interference[slot]
                power[slot] = needed / link.gain if needed < link.gain else 1.0
        return power


class AdaptiveCsma(Policy):
    """CSMA after Jiang and Walrand, with one chain in each slot. It meets its target on average, not in every frame.

    At a tick the link leaves the slots that its receiver senses as busy, and takes each of the others with odds
    `exp(memory[0])`. That exponent is a virtual queue: it rises while the link gets less than its target.
    """

    compiled = True

    @staticmethod
    def step(link: LinkView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:
        power = np.zeros(link.power.size)
        if link.target <= 0:
            return power
        alone = slot_rate(link.gain, link.rate_table)
        if alone > 0:
            shortfall = (link.target - frame_rate(link.power, link.gain, link.interference, link.rate_table)) / alone
            memory[0] = min(max(memory[0] + CSMA_STEP * shortfall, -CSMA_MAX_EXPONENT), CSMA_MAX_EXPONENT)
        chance = 1 / (1 + math.exp(-memory[0]))
        for slot in range(power.size):
            # An energy threshold: the level that would halve the link's rate.
            idle = 2 * slot_rate(link.gain / link.interference[slot], link.rate_table) >= alone
            if idle and rng.random() < chance:
                power[slot] = 1.0
        return power
