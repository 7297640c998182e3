"""Finds where a code may lie in a frame's worth of samples.

Every radio searches in every frame after a stall, just when its host has the least time to spare.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from slotpack.modem.phy.arrays import Cells, Singles, compiled
from slotpack.modem.sync.levelling import levelled
from slotpack.radio.interface import Samples

_CANDIDATES = 4
_CANDIDATE_SCORE = 13.0
_BLOCK_SAMPLES = 4096


def candidates(samples: Samples, code: Samples, half_width: float) -> list[int]:
    """Where `code` matches best against the energy there, latest first."""
    lags, step = samples.size - code.size + 1, _BLOCK_SAMPLES - code.size + 1
    level = np.zeros(math.ceil(lags / step) * step + code.size - 1, np.complex64)
    level[: samples.size] = levelled(samples, half_width)[0]
    spectra = fft.fft(sliding_window_view(level, _BLOCK_SAMPLES)[::step])
    spectra *= fft.fft(code, _BLOCK_SAMPLES).conj()
    scores, found = _scores(fft.ifft(spectra, overwrite_x=True), level, code.size)[:lags], []
    for _ in range(_CANDIDATES):
        if scores[best := int(np.argmax(scores))] < _CANDIDATE_SCORE:
            break
        found.append(best)
        scores[max(0, best - code.size) : best + code.size] = 0
    return sorted(found, reverse=True)


def warm_up() -> None:
    candidates(np.ones(64, np.complex64), np.ones(32, np.complex64), 0.4)


@compiled
def _scores(matches: Cells, level: Samples, code_samples: int) -> Singles:
    """For each lag, the match's power over the energy under the code."""
    step, energy_before, total = matches.shape[1] - code_samples + 1, np.zeros(level.size + 1), 0.0
    for index in range(level.size):
        total += level[index].real * level[index].real + level[index].imag * level[index].imag
        energy_before[index + 1] = total
    scores, least = np.empty((len(matches), step), np.float32), 1e-7 * total * code_samples / level.size + 1e-30
    for block in range(len(matches)):
        starts, ends = energy_before[block * step :], energy_before[block * step + code_samples :]
        for lag in range(step):
            match, energy = matches[block, lag], np.float32(ends[lag] - starts[lag] + least)
            scores[block, lag] = (match.real * match.real + match.imag * match.imag) / energy
    return scores.reshape(-1)
