"""A tone's reading, against the phase noise that was put on it."""

import numpy as np
import pytest

from slotpack.calibration.tone import TONE_OFFSET, read_tone


@pytest.mark.parametrize("drift_hz_per_s", [0, 100])
def test_a_warming_oscillator_is_not_taken_for_phase_noise(drift_hz_per_s):
    ticks = np.arange(2**16)
    noise_deg = np.random.default_rng(0).normal(0, 0.5, ticks.size // 64).repeat(64)
    turns = TONE_OFFSET * ticks + drift_hz_per_s * (ticks / 1e6) ** 2 / 2 + noise_deg / 360
    reading = read_tone(np.exp(2j * np.pi * turns).astype(np.complex64), 0, 1e6)
    assert reading.phase_noise_deg == pytest.approx(0.5, abs=0.03)
