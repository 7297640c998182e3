"""Where the symbols, subcarriers and pilots of a slot lie."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.modem.phy.arrays import Floats, Indices, Singles
from slotpack.modem.phy.fourier import FourierPlan, plan_fourier
from slotpack.radio.band import MIN_HALF_WIDTH, OCCUPIED_HALF_BAND

SLOT_SAMPLES_RANGE = (1500, 200_000)
MAX_CLOCK_ERROR = 50 * 1e-6  # between two radios; the guards are sized for it
# Paths arrive from 4 samples early to 4 late plus an echo of 6.
MIDDLE_DELAY_SAMPLES = 3
_DELAY_REACH_SAMPLES = 7.5
_MIN_PREFIX_SAMPLES = 20
_MIN_GUARD_SAMPLES = 10
_FFT_SIZES = (160, 168, 176, 180, 192, 196, 200)
# Short enough that a carrier error of 5e-5 cycles a sample is a gentle curve.
_SECTION_SAMPLES = 6000
_SYMBOL_CURVES = 14
# Interference read from this many pilots is within 0.4 dB in 97% of slots.
_WANTED_PILOTS = 590
# One cell in so many is a pilot: how far the pattern moves along the band with each symbol.
_PILOT_STEPS = {3: 1, 4: 1, 5: 2, 6: 1, 7: 3, 8: 3, 9: 4, 10: 3}


class Layout(NamedTuple):
    slot_samples: int
    fft_size: int
    prefix_samples: int
    symbol_samples: int
    guard_samples: int  # before the first symbol
    body_starts: Indices  # of each symbol, after its prefix
    subcarriers: Indices  # signed FFT bins, ascending
    is_pilot: NDArray[np.bool_]  # [symbol, subcarrier]
    section_cuts: Indices  # the symbols between two of them share one channel estimate
    response_basis: Floats  # [dimension, subcarrier], orthonormal
    symbol_curves: Singles  # [curve, sample], orthonormal, from the constant upwards in half cycles
    fourier: FourierPlan

    @property
    def active(self) -> slice:
        """The samples between the guards."""
        return slice(self.guard_samples, self.guard_samples + self.body_starts.size * self.symbol_samples)

    @property
    def data_cell_count(self) -> int:
        return int(np.count_nonzero(~self.is_pilot))


def plan_layout(slot_samples: int, half_width: float) -> Layout:
    shortest, longest = SLOT_SAMPLES_RANGE
    if not shortest <= slot_samples <= longest or slot_samples != int(slot_samples):
        raise ValueError(f"a slot must be a whole number of samples from {shortest} to {longest}, not {slot_samples}")
    if not MIN_HALF_WIDTH <= half_width <= OCCUPIED_HALF_BAND:
        raise ValueError(
            f"half_width must be from {MIN_HALF_WIDTH} to {OCCUPIED_HALF_BAND} cycles a sample, not {half_width}"
        )
    slot_samples = int(slot_samples)
    room = slot_samples - 2 * (_MIN_GUARD_SAMPLES + math.ceil(MAX_CLOCK_ERROR * slot_samples))
    fft_size = max(_FFT_SIZES, key=lambda size: room // (size + _MIN_PREFIX_SAMPLES) * size)
    symbols = room // (fft_size + _MIN_PREFIX_SAMPLES)
    symbol_samples = room // symbols
    first = (slot_samples - symbols * symbol_samples) // 2
    edge = int(half_width * fft_size - 0.5)
    subcarriers = np.arange(-edge, edge + 1)
    cuts = np.linspace(0, symbols, math.ceil(slot_samples / _SECTION_SAMPLES) + 1).round().astype(int)
    is_pilot = _pilot_pattern(symbols, subcarriers.size, int(np.diff(cuts).min()))
    return Layout(
        slot_samples,
        fft_size,
        symbol_samples - fft_size,
        symbol_samples,
        first,
        first + symbol_samples * np.arange(1, symbols + 1) - fft_size,
        subcarriers,
        is_pilot,
        cuts,
        _response_basis(subcarriers / fft_size),
        np.ascontiguousarray(fft.idct(np.eye(_SYMBOL_CURVES, fft_size), norm="ortho"), np.float32),
        plan_fourier(fft_size),
    )


def _pilot_pattern(symbols: int, subcarriers: int, section_symbols: int) -> NDArray[np.bool_]:
    """Diagonals, so that neither a tone nor a burst can hide. A section has at least two pilots on each subcarrier."""
    period = min(symbols * subcarriers // _WANTED_PILOTS, section_symbols // 2, max(_PILOT_STEPS))
    period = max(period, min(_PILOT_STEPS))
    return np.asarray(np.add.outer(np.arange(symbols) * _PILOT_STEPS[period], np.arange(subcarriers)) % period == 0)


def _response_basis(frequencies: Floats) -> Floats:
    """Spans every channel whose paths lie within reach of the middle delay."""
    angles = 2 * np.pi * np.outer(frequencies, np.linspace(0, _DELAY_REACH_SAMPLES, 40))
    vectors, strengths, _ = np.linalg.svd(np.hstack([np.cos(angles), np.sin(angles)]), full_matrices=False)
    return np.ascontiguousarray(vectors[:, strengths > 2e-3 * strengths[0]].T)
