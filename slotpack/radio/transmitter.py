"""Turns shares of Pmax into attenuator settings."""

import math

from slotpack.radio.decibels import from_db
from slotpack.radio.interface import Radio
from slotpack.radio.probe import PROBE_LEVEL_DBFS, Probe
from slotpack.radio.profile import Profile


def highest_power_dbm(profile: Profile, frequency_hz: float) -> float:
    return profile.tx_full_scale_dbm(frequency_hz) + PROBE_LEVEL_DBFS


class Transmitter:
    """Plays a probe without pause and sets its power with the attenuator, which also scales the carrier leak."""

    def __init__(self, radio: Radio, probe: Probe, frequency_hz: float, max_power_dbm: float) -> None:
        self._radio = radio
        self._gain_db: float | None = None
        wanted_db = max_power_dbm - highest_power_dbm(radio.profile, frequency_hz)
        self._full_power_gain_db = radio.profile.tx_step_at_or_above(wanted_db)
        # The samples absorb the remainder, so that Pmax falls exactly on an attenuator step.
        self.level_dbfs = PROBE_LEVEL_DBFS + wanted_db - self._full_power_gain_db
        self._samples = probe.samples * math.sqrt(from_db(self.level_dbfs))
        self.load()

    def load(self) -> None:
        """Start the probe, or start it again after another waveform."""
        self._radio.transmit_cyclic(self._samples)

    def set_share(self, share: float) -> float:
        """Return the share really sent. It is rounded up, so a target that was met still is."""
        gain_db = None
        if share > 0:
            gain_db = self._radio.profile.tx_step_at_or_above(self._full_power_gain_db + 10 * math.log10(share))
        if gain_db != self._gain_db:
            self._radio.set_tx_gain_db(gain_db)
            self._gain_db = gain_db
        return 0.0 if gain_db is None else from_db(gain_db - self._full_power_gain_db)
