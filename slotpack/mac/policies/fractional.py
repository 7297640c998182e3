"""WMMSE and FPLinQ. With single antennas, both rest on one iteration for the weighted Shannon sum rate."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import njit
from pydantic import Field

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.rates import Floats

Rounds = Annotated[int, Field(ge=1, le=10**5)]
_SILENT_SHARE = 1e-12  # of Pmax. The iteration only tends to zero
_VANISHED_SHARE = 1e-150  # arithmetic near underflow is slow


# Compiled in a run too, since a slot takes links squared times the rounds.
@njit(cache=True, nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _iterate(snr: Floats, weight: Floats, gap: float, rounds: int) -> Floats:
    """Shares of Pmax, from full power for every link that has a weight."""
    links = weight.size
    power, own, heard, gained, harm = np.zeros(links), np.zeros(links), np.ones(links), np.ones(links), np.ones(links)
    sent_to, heard_from, heaviest = np.zeros((links, links)), np.zeros((links, links)), 0.0
    for link in range(links):
        power[link], own[link], heaviest = weight[link] > 0, snr[link, link] * gap, max(heaviest, weight[link])
        for other in range(links):
            sent_to[link, other] = 0.0 if other == link else snr[link, other]
            heard_from[link, other] = own[link] if other == link else snr[other, link]
    for _ in range(rounds):
        heard[:], harm[:], settled = 1.0, 0.0, True
        for link in range(links):
            for other in range(links if power[link] > 0 else 0):
                heard[other] += sent_to[link, other] * power[link]
        for link in range(links):
            if power[link] > 0:
                signal = own[link] * power[link]
                worth = weight[link] / heaviest * (1 + signal / heard[link])
                y_squared = worth * signal / (heard[link] + signal) ** 2
                gained[link] = y_squared * worth * own[link]
                for other in range(links):
                    harm[other] += y_squared * heard_from[link, other]
        for link in range(links):
            if power[link] > 0:
                share = min(1.0, gained[link] / harm[link] / harm[link]) if harm[link] > 0 else 0.0
                settled &= share == power[link]
                power[link] = share if share > _VANISHED_SHARE else 0.0
        if settled:
            break
    return power


class Wmmse(CentralScheduler):
    """After Shi, Razaviyayn, Luo and He. It sets any power up to Pmax."""

    class Params(NamedTuple):
        rounds: Rounds = 100

    compiled = repeatable = True

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        power: Floats = _iterate(network.snr, network.weight, network.gap, params.rounds)
        for link in range(power.size):
            if power[link] < _SILENT_SHARE:
                power[link] = 0.0
        return power


class FpLinQ(CentralScheduler):
    """After Shen and Yu. A link is on if the iteration leaves it an amplitude above `threshold`."""

    class Params(NamedTuple):
        rounds: Rounds = 100
        threshold: Annotated[float, Field(ge=0, lt=1)] = 0.5

    compiled = repeatable = True

    @staticmethod
    def schedule(network: NetworkView, memory: Floats, rng: np.random.Generator, params: Params) -> Floats:
        power: Floats = _iterate(network.snr, network.weight, network.gap, params.rounds)
        for link in range(power.size):
            power[link] = math.sqrt(power[link]) > params.threshold
        return power
