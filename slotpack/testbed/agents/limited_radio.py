"""An agent's own limits, which outrank the controller's wishes."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.radio.band import inside_ism_band
from slotpack.radio.interface import Radio, RadioError, Samples
from slotpack.station.messages import HostRefusal
from slotpack.station.streamed.orders import Interface
from slotpack.testbed.scenario.schema.radios import RfSection

_ROUNDING_DB = 0.01


class Limits(NamedTuple):
    """For one radio."""

    rf: RfSection
    amplifier_db: float = 0.0  # how far its true output lies above the nominal one
    interface: Interface | None = None  # the only one that it may have


def check_band(name: str, limits: Limits, frequency_hz: float, sample_rate_hz: float) -> None:
    if not (limits.rf.allow_outside_ism or inside_ism_band(frequency_hz, sample_rate_hz)):
        raise RadioError(f"radio {name!r}: its agent allows only the ISM bands")


def check_power(name: str, limits: Limits, power_dbm: float) -> None:
    """`power_dbm` is nominal."""
    true_dbm, cap_dbm = power_dbm + limits.amplifier_db, limits.rf.power_cap_dbm
    if true_dbm > cap_dbm + _ROUNDING_DB:
        amplified = f", with its amplifier's {limits.amplifier_db:g} dB," if limits.amplifier_db else ""
        raise RadioError(f"radio {name!r}: {true_dbm:.1f} dBm{amplified} is above its agent's cap of {cap_dbm:g} dBm")


def check_interface(name: str, limits: Limits, asked: Interface) -> None:
    if asked != limits.interface:
        own = _in_words(limits.interface) if limits.interface else "none"
        raise HostRefusal(
            f"radio.{name}.tun: an agent makes only the interface that its own scenario names, "
            f"which is {own}; the controller asks for {_in_words(asked)}"
        )


def _in_words(interface: Interface) -> str:
    return repr(interface.address) + (f" in netns {interface.netns!r}" if interface.netns else "")


class LimitedRadio:
    def __init__(self, radio: Radio, limits: Limits) -> None:
        self.name, self.profile = radio.name, radio.profile
        self._radio = radio
        self._limits = limits
        self._full_scale_dbm: float | None = None
        self._gain_db: float | None = None
        self._level_dbfs = -math.inf

    def ranges(self) -> dict[str, tuple[float, float]]:
        return self._radio.ranges()

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        check_band(self.name, self._limits, frequency_hz, sample_rate_hz)
        self._full_scale_dbm, self._gain_db, self._level_dbfs = None, None, -math.inf
        self._radio.configure(frequency_hz, sample_rate_hz)
        self._full_scale_dbm = self.profile.tx_full_scale_dbm(frequency_hz)

    def set_rx_gain_db(self, gain_db: int) -> None:
        self._radio.set_rx_gain_db(gain_db)

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        if gain_db is not None:
            step_db = self.profile.tx_gain_step_db
            self._check_power(math.ceil(gain_db / step_db) * step_db, self._level_dbfs)
        self._radio.set_tx_gain_db(gain_db)
        self._gain_db = gain_db

    def transmit_cyclic(self, samples: Samples) -> None:
        level_dbfs = 10 * math.log10(float(np.vdot(samples, samples).real) / max(1, samples.size) + 1e-30)
        self._check_power(-math.inf if self._gain_db is None else self._gain_db, level_dbfs)
        self._radio.transmit_cyclic(samples)
        self._level_dbfs = level_dbfs

    def capture(self, count: int) -> Samples:
        return self._radio.capture(count)

    def undisturbed(self) -> bool:
        return self._radio.undisturbed()

    def close(self) -> None:
        self._radio.close()

    def _check_power(self, gain_db: float, level_dbfs: float) -> None:
        if self._full_scale_dbm is None:
            raise RadioError(f"radio {self.name!r}: must be configured before it sends")
        check_power(self.name, self._limits, self._full_scale_dbm + gain_db + level_dbfs)
