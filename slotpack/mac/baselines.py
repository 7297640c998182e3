"""Classic schemes to compare power packing with."""

import numpy as np

from slotpack.mac.interface import LinkView, Policy, Tuning
from slotpack.mac.rates import Floats, sinr_for_rate


class Tdma(Policy):
    """Slots are dealt to the links in turn. Uses more than feedback: the link's number and how many there are."""

    compiled = True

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
