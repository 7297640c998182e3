"""What a radio says of itself. Code above the Radio interface takes every figure of a device from here."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.decibels import from_db

# A virtual radio is a simulated one behind the real driver.
RadioKind = Literal["simulated", "virtual", "hardware"]


class RxGainRange(NamedTuple):
    up_to_hz: float
    lowest_db: int
    highest_db: int


@dataclass(frozen=True)
class Profile:
    """Levels are nominal. A sample of magnitude 1 is at full scale."""

    kind: RadioKind
    model: str
    serial: str | None
    firmware: str | None
    frequency_range_hz: tuple[float, float]
    widest_frequency_range_hz: tuple[float, float]  # of any unit of this model, however it is set up
    sample_rate_range_hz: tuple[float, float]
    stream_samples_per_s: float  # what its connection sustains, both directions together
    oscillator_ppm: float  # the tolerance
    modulation_error: float  # the share of a signal's power that subtracting it leaves behind
    isolation_db: float  # from its transmitter to its own receiver
    carrier_leak_dbc: float  # against a signal at full scale

    tx_full_scale_counts: int
    tx_output_dbm_by_hz: tuple[tuple[float, float], ...]  # at full scale with no attenuation, by rising frequency
    min_tx_gain_db: float
    tx_gain_step_db: float

    rx_full_scale_counts: int
    rx_full_scale_dbm_at_zero_gain: float
    rx_gain_ranges: tuple[RxGainRange, ...]  # by rising frequency
    damage_dbm: float  # at the receiver's input

    def tx_full_scale_dbm(self, frequency_hz: float) -> float:
        known_hz, output_dbm = np.array(self.tx_output_dbm_by_hz).T
        return float(np.interp(frequency_hz, known_hz, output_dbm))

    def tx_step_at_or_above(self, gain_db: float) -> float:
        """The lowest attenuator setting that gives at least `gain_db`, rounding errors apart."""
        return max(self.min_tx_gain_db, math.ceil(gain_db / self.tx_gain_step_db - 1e-9) * self.tx_gain_step_db)

    def rx_full_scale_mw(self, rx_gain_db: float) -> float:
        return from_db(self.rx_full_scale_dbm_at_zero_gain - rx_gain_db)

    def rx_gain_range_db(self, frequency_hz: float) -> tuple[int, int]:
        covering = (gains for gains in self.rx_gain_ranges if frequency_hz <= gains.up_to_hz)
        gains = next(covering, self.rx_gain_ranges[-1])
        return gains.lowest_db, gains.highest_db

    @property
    def waits_for_host(self) -> bool:
        """Its time passes only when it is used, so no host is too slow for it."""
        return self.kind == "simulated"

    @property
    def clip_level(self) -> float:
        """An I or Q value this large may have been cut off."""
        return 1 - 1 / self.rx_full_scale_counts

    @property
    def quantisation_noise(self) -> float:
        """In the occupied band, as a share of full scale."""
        return 2 * OCCUPIED_HALF_BAND / (6 * self.rx_full_scale_counts**2)
