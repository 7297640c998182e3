"""The chip's filter for rates up to 20 MS/s. The one that pyadi-iio loads there costs 6 dB of transmit power."""

import numpy as np

HIGHEST_RATE_HZ = 20_000_000
# The chip takes this rate with any filter or none, so filters are changed there.
NEUTRAL_RATE_HZ = 3_000_000
_FACTOR = 4
_TAPS = 128
_KAISER_BETA = 5.0  # flat to 0.45 of the sample rate, and over 50 dB down from 0.55
_UNIT_TAP = 2**15


def lossless_fir_config() -> str:
    """The text for `filter_fir_config`, with a gain of 0 dB in both directions."""
    shape = np.sinc((np.arange(_TAPS) - (_TAPS - 1) / 2) / _FACTOR) * np.kaiser(_TAPS, _KAISER_BETA)
    # Interpolating by 4 needs taps that sum to 4. The receiver shares them, and takes that factor out as 12 dB.
    taps = np.rint(shape / shape.sum() * _FACTOR * _UNIT_TAP).astype(int)
    header = f"RX 3 GAIN -12 DEC {_FACTOR}\nTX 3 GAIN 0 INT {_FACTOR}\n"
    return header + "".join(f"{tap},{tap}\n" for tap in taps) + "\n"
