"""The figures of the simulated device, from the Pluto's documentation. None was measured here.

The driver has its own in `radio.pluto`. They are kept apart so that an error in one shows against the other.
"""

import numpy as np

from slotpack.radio.decibels import from_db

FREQUENCY_RANGE_HZ = (325e6, 3800e6)
SAMPLE_RATE_RANGE_HZ = (521e3, 61.44e6)
MAX_OSCILLATOR_PPM = 25.0
DEFAULT_KERNEL_BLOCKS = 4
MIN_TX_GAIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25
TX_FULL_SCALE_COUNTS = 2**15
RX_FULL_SCALE_COUNTS = 2**11
# A -2 dBm tone at 5 dB of receive gain reads about half of full scale.
RX_FULL_SCALE_DBM_AT_ZERO_GAIN = 9.0
STATUS_REGISTER = 0x80000088
OVERFLOW_BIT, UNDERFLOW_BIT = 0x4, 0x1
_OUTPUT_GHZ = (0.1, 0.325, 0.433, 0.915, 1.3, 1.8, 2.45, 3.0, 3.5, 3.8, 5.0, 5.8)
_OUTPUT_DBM = (5.2, 9.5, 9.8, 10.4, 9.6, 8.4, 7.3, 7.7, 7.8, 7.2, 5.6, 4.1)


def tx_full_scale_dbm(frequency_hz: float) -> float:
    """Nominal output for samples of magnitude 1 with no attenuation."""
    return float(np.interp(frequency_hz / 1e9, _OUTPUT_GHZ, _OUTPUT_DBM))


def rx_full_scale_mw(rx_gain_db: float) -> float:
    """Nominal input that gives samples of magnitude 1."""
    return from_db(RX_FULL_SCALE_DBM_AT_ZERO_GAIN - rx_gain_db)


def rx_gain_range_db(frequency_hz: float) -> tuple[int, int]:
    return (-1, 73) if frequency_hz <= 1.3e9 else (-3, 71) if frequency_hz <= 4e9 else (-10, 62)
