"""Price tones: each transmitter weighs what a slot gains it against what the receivers around say it costs them."""

import math

import numpy as np

from slotpack.mac.interface import Tuning
from slotpack.mac.jit import jitable
from slotpack.mac.rates import Floats
from slotpack.mac.tones import TonePolicy, ToneView

_LEVELS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_MEAN_ARRIVAL, _FRAMES = range(2)


@jitable
def _weight(link: ToneView, memory: Floats) -> float:
    if math.isinf(link.backlog):
        return 0.1
    if memory[_MEAN_ARRIVAL] <= 0 or link.gain <= 0:
        return 0.0
    return float((link.backlog / memory[_MEAN_ARRIVAL] + 5) ** 2 / math.log2(1 + link.gain) / 100)


class PriceTone(TonePolicy):
    compiled = True
    memory_size = 2

    @staticmethod
    def tone(link: ToneView, tuning: Tuning, memory: Floats) -> Floats:
        memory[_FRAMES] += 1
        memory[_MEAN_ARRIVAL] += (link.arrived - memory[_MEAN_ARRIVAL]) / min(memory[_FRAMES], 500)
        weight, tone = _weight(link, memory), np.zeros(link.power.size)
        for slot in range(tone.size):
            signal, interference = link.power[slot] * link.gain, link.interference[slot]
            tone[slot] = min(weight * signal / (interference * (interference + signal)), 1.0)
        return tone

    @staticmethod
    def step(link: ToneView, tuning: Tuning, memory: Floats, rng: np.random.Generator) -> Floats:  # type: ignore[override]
        weight, power = _weight(link, memory), link.power.copy()
        if weight <= 0:
            return np.zeros(power.size)
        for slot in range(power.size):
            if rng.random() < 0.3:
                power[slot] = best = 0.0
                for level in _LEVELS:
                    worth = math.log(1 + level * link.gain / link.interference[slot])
                    worth -= 1.5 * math.log(1 + level * link.price[slot] / (1.5 * weight))
                    if worth > best:
                        power[slot], best = level, worth
        return power
