"""The stretch of spectrum that a network's radios share."""

from typing import Annotated

from msgspec import Meta, Struct

# In cycles a sample, on either side of the carrier. Interference is measured over this band.
OCCUPIED_HALF_BAND = 0.45
MIN_HALF_WIDTH = 0.15
_MAX_HALF_WIDTH = 0.4
ISM_BANDS_HZ = ((433.05e6, 434.79e6), (902e6, 928e6), (2400e6, 2500e6), (5725e6, 5875e6))

Hertz = Annotated[float, Meta(ge=1, le=1e12)]


class Band(Struct, array_like=True, forbid_unknown_fields=True, frozen=True):
    """All radios must be given the same one, since their waveforms follow from it."""

    frequency_hz: Hertz
    sample_rate_hz: Hertz
    oscillator_ppm: Annotated[float, Meta(ge=0, le=200)]  # the widest tolerance among the radios

    @property
    def max_carrier_offset(self) -> float:
        """The furthest that two radios can be apart, in cycles a sample."""
        return 2 * self.oscillator_ppm * 1e-6 * self.frequency_hz / self.sample_rate_hz

    @property
    def half_width(self) -> float:
        """Of what is sent, in cycles a sample: it stays in every receiver's band at the worst carrier offset."""
        return min(_MAX_HALF_WIDTH, OCCUPIED_HALF_BAND - self.max_carrier_offset)

    @property
    def leaves_room(self) -> bool:
        return self.half_width >= MIN_HALF_WIDTH


def inside_ism_band(frequency_hz: float, sample_rate_hz: float) -> bool:
    half_hz = OCCUPIED_HALF_BAND * sample_rate_hz
    return any(low_hz + half_hz <= frequency_hz <= high_hz - half_hz for low_hz, high_hz in ISM_BANDS_HZ)
