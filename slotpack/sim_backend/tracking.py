"""The receiver's two tracking loops. That they exist is documented; their form and every figure here are assumed."""

import math

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.decibels import from_db
from slotpack.sim_backend.vectors import Components, compiled

_WINDOW_SAMPLES = 128  # the loops update once in each
_LARGEST_IMAGE = 0.3  # so that a real-valued signal loses 3 dB at most
_ROUNDING = 1e-5  # of sums in single precision
_UNTRACKED_IMAGE = from_db(-35) ** 0.5
_UNTRACKED_OFFSET_RISE = from_db(20) ** 0.5
# The places in the state: two estimates, then the sums over the window so far.
_DC, _IMAGE, _SUM, _SUM_OF_SQUARES, _ENERGY = range(5)
_F = np.float32


class Tracking:
    """The DC loop cuts a notch at 0 Hz. The quadrature loop cancels whatever looks like its own mirror image."""

    def __init__(self, tracked_offset: complex, notch_hz: float, quadrature_hz: float) -> None:
        self.rf_dc_offset = self.bb_dc_offset = self.quadrature = True
        self._tracked_offset, self._notch_hz, self._quadrature_hz = tracked_offset, notch_hz, quadrature_hz
        self._state = np.zeros(5, np.complex128)
        self._next_tick = 0

    @property
    def dc_offset(self) -> complex:
        """The converter's own, as a share of full scale."""
        both_on = self.rf_dc_offset and self.bb_dc_offset
        return self._tracked_offset * (1 if both_on else _UNTRACKED_OFFSET_RISE)

    def apply(self, signal: Components, first_tick: int, rate_hz: float) -> None:
        """In place."""
        dc_step = image_step = 0.0
        if self.bb_dc_offset:
            dc_step = _share_settled(self._notch_hz, _WINDOW_SAMPLES / rate_hz)
            if first_tick != self._next_tick:
                self._bridge_gap(signal, abs(first_tick - self._next_tick) / rate_hz, rate_hz)
        else:
            self._state[_DC] = 0
        if self.quadrature:  # a signal's square turns twice as fast as the signal
            image_step = _share_settled(2 * self._quadrature_hz, _WINDOW_SAMPLES / rate_hz)
        else:
            self._state[_IMAGE] = _UNTRACKED_IMAGE
        _track(signal, first_tick, self._state, dc_step, image_step)
        self._next_tick = first_tick + signal.size // 2

    def _bridge_gap(self, signal: Components, gap_s: float, rate_hz: float) -> None:
        """The loop also runs while no buffer is open. What follows the gap stands in for what it heard then."""
        samples = signal.view(np.complex64)
        heard = samples.mean() * _share_settled(self._notch_hz, samples.size / rate_hz)
        self._state[_DC] += _share_settled(self._notch_hz, gap_s) * (heard - self._state[_DC])
        self._state[_SUM:] = 0


def warm_up() -> None:
    Tracking(0j, 1, 1).apply(np.zeros(2, np.float32), 0, 1e6)


def _share_settled(corner_hz: float, duration_s: float) -> float:
    return -math.expm1(-2 * math.pi * corner_hz * duration_s)


@compiled
def _track(
    signal: Components, first_tick: int, state: NDArray[np.complex128], dc_step: float, image_step: float
) -> None:
    start, count = 0, signal.size // 2
    while start < count:
        window_end = start + _WINDOW_SAMPLES - (first_tick + start) % _WINDOW_SAMPLES
        _correct_and_sum(signal[2 * start : 2 * window_end], state)
        if window_end <= count:
            state[_DC] += dc_step * state[_SUM] / _WINDOW_SAMPLES
            # Without the mean, or what the DC loop has yet to remove would pass for a real-valued signal.
            total = state[_SUM]
            energy = state[_ENERGY].real - (total.real**2 + total.imag**2) / _WINDOW_SAMPLES
            if energy > _ROUNDING * state[_ENERGY].real:
                seen = (state[_SUM_OF_SQUARES] - total * total / _WINDOW_SAMPLES) * (0.5 / energy)
                image = state[_IMAGE] + image_step * (seen - state[_IMAGE])
                if image.real**2 + image.imag**2 > _LARGEST_IMAGE**2:
                    image *= _LARGEST_IMAGE / abs(image)
                state[_IMAGE] = image
            state[_SUM] = state[_SUM_OF_SQUARES] = state[_ENERGY] = 0
        start = window_end


@compiled
def _correct_and_sum(signal: Components, state: NDArray[np.complex128]) -> None:
    dc_i, dc_q = _F(state[_DC].real), _F(state[_DC].imag)
    image_i, image_q = _F(state[_IMAGE].real), _F(state[_IMAGE].imag)
    sum_i = sum_q = sum_ii = sum_qq = sum_iq = _F(0)
    for index in range(signal.size // 2):
        i, q = signal[2 * index] - dc_i, signal[2 * index + 1] - dc_q
        sum_i, sum_q = sum_i + i, sum_q + q
        sum_ii, sum_qq, sum_iq = sum_ii + i * i, sum_qq + q * q, sum_iq + i * q
        signal[2 * index] = i - (image_i * i + image_q * q)
        signal[2 * index + 1] = q - (image_q * i - image_i * q)
    state[_SUM] += complex(sum_i, sum_q)
    state[_SUM_OF_SQUARES] += complex(sum_ii - sum_qq, 2 * sum_iq)
    state[_ENERGY] += sum_ii + sum_qq
