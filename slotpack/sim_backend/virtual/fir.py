"""Reads the filter that a client writes to `filter_fir_config`. Of its response, only the gain at 0 Hz is simulated."""

import re
from typing import NamedTuple

_UNIT_TAP = 2**15
_MAX_TAPS = 128


class Fir(NamedTuple):
    taps: int
    interpolation: int
    decimation: int
    tx_gain: float  # of amplitude
    rx_gain: float
    rate_hz: int | None  # a designed filter names the rate that it is for, and enabling it sets that


def parse_fir(text: str) -> Fir:
    """Raises ValueError for a filter that the chip would refuse."""
    tx = re.search(r"^TX [123] GAIN (0|-6) INT ([124])\b", text, re.MULTILINE)
    rx = re.search(r"^RX [123] GAIN (6|0|-6|-12) DEC ([124])\b", text, re.MULTILINE)
    rows = re.findall(r"^ *(-?\d+)(?:, *(-?\d+))?", text, re.MULTILINE)  # transmit tap, then receive tap if it differs
    if not tx or not rx or not 0 < len(rows) <= _MAX_TAPS or len(rows) % 16:
        raise ValueError("not a filter")
    tx_sum = sum(_as_int16(tx_tap) for tx_tap, _ in rows) / _UNIT_TAP
    rx_sum = sum(_as_int16(rx_tap or tx_tap) for tx_tap, rx_tap in rows) / _UNIT_TAP
    interpolation = int(tx[2])
    # Interpolation puts zeros between the samples, so the taps must sum to its factor for the level to stay.
    tx_gain = tx_sum / interpolation * _shift(tx[1])
    rates = re.search(r"^RRX(?: \d+){5} (\d+)", text, re.MULTILINE)
    rate_hz = int(rates[1]) if rates else None
    return Fir(len(rows), interpolation, int(rx[2]), tx_gain, rx_sum * _shift(rx[1]), rate_hz)


def _as_int16(tap: str) -> int:
    return (int(tap) + _UNIT_TAP) % (2 * _UNIT_TAP) - _UNIT_TAP


def _shift(gain_db: str) -> float:
    """Each 6 dB of the gain setting is one bit."""
    return float(2 ** (int(gain_db) / 6))
