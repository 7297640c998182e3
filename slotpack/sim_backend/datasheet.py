"""The figures of the simulated device, from the Pluto's documentation. None was measured here.

The driver has its own in `radio.pluto`. They are kept apart so that an error in one shows against the other.
"""

from dataclasses import dataclass, replace

import numpy as np

from slotpack.radio.decibels import from_db


@dataclass(frozen=True)
class Board:
    """What differs between the boards that can be simulated. The defaults are a Pluto as shipped."""

    title: str = "PlutoSDR Rev.C (Z7010-AD9363A)"
    chip: str = "ad9363a"
    rx_frequency_range_hz: tuple[float, float] = (325e6, 3800e6)
    tx_frequency_range_hz: tuple[float, float] = (325e6, 3800e6)
    sample_rate_range_hz: tuple[float, float] = (520_833, 61.44e6)
    widest_bandwidth_hz: int = 20_000_000
    chains: int = 1
    has_serial: bool = True


_AD9364 = Board(
    "PlutoSDR Rev.C (Z7010-AD9364)", "ad9364", (70e6, 6e9), (46_875_001, 6e9), widest_bandwidth_hz=56_000_000
)
_TWO_CHAINS = replace(_AD9364, title="PlutoSDR Rev.C (Z7010-AD9361)", chip="ad9361", chains=2)
# Assumed of every clone: it is set up as an AD9361 with both chains, and its serial is blank.
_CLONE = replace(_TWO_CHAINS, title="clone (Z7020-AD9361)", has_serial=False)
BOARDS = {
    "pluto": Board(),
    "pluto-ad9364": _AD9364,
    "pluto-2r2t": replace(_TWO_CHAINS, sample_rate_range_hz=(520_833, 30.72e6)),
} | dict.fromkeys(("libresdr", "pluto-plus", "antsdr", "fishball"), _CLONE)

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
