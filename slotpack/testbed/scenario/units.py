"""Converts gains from the user's unit, and points out values that are not physical or plainly in another unit."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.schema import ScenarioFile

_LOWEST_GAIN_DB, _HIGHEST_GAIN_DB = -300, 100
_THERMAL_DBM_PER_HZ = -174
_DENSITY_BELOW_DBM = -150
_LOUD_NOISE_DBM = -40
_HOPELESS_SNR_DB = -20
_IMPOSSIBLE_CARRIER_HZ, _DOUBTFUL_CARRIER_HZ, _HIGHEST_CARRIER_HZ = 1e5, 1e7, 3e11
_DOUBTFUL_SAMPLE_RATE_HZ = 62e3
_IF_LOSSES = 'if they are path losses, set channel.gain_unit = "loss-db"'
_IF_LINEAR = 'if they are ratios of power, set channel.gain_unit = "linear"'
_IF_MEANT = 'If they are meant as gains in dB, as normalised ones are, set it to "db"'
_log = logging.getLogger(__name__)


def linear_gain(key: str, value: float, unit: str | None) -> float:
    """A gain in `channel.gain_unit`, as a ratio of powers. Minus infinity in dB is no coupling."""
    if unit == "linear":
        if not 0 <= value <= from_db(_HIGHEST_GAIN_DB):
            raise InputError(f'{key}: expected a ratio from 0 to 1e10, since gain_unit is "linear"; found {value:g}')
        return value
    gain_db = -value if unit == "loss-db" else value
    if gain_db == -math.inf:
        return 0.0
    if not _LOWEST_GAIN_DB <= gain_db <= _HIGHEST_GAIN_DB:
        hint = _IF_LOSSES if unit is None and 0 < value <= -_LOWEST_GAIN_DB else "leave out a pair that is not coupled"
        expected = "a loss from -100 to 300 dB" if unit == "loss-db" else "gains from -300 to 100 dB"
        raise InputError(f"{key}: expected {expected}, found {value:g}; {hint}")
    return from_db(gain_db)


def gain_in_unit(gain: float, unit: str | None) -> float:
    if unit == "linear":
        return float(gain)
    gain_db = round(10 * math.log10(gain), 10)
    return -gain_db if unit == "loss-db" else gain_db


def warn_of_gains(key: str, values: Sequence[float], unit: str | None) -> None:
    """`values` are as the user gave them."""
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        return
    lowest, highest = min(finite), max(finite)
    if unit == "loss-db" and highest < -20:
        _log.warning(
            '%s: every loss is negative, which amplifies; if they are gains, set channel.gain_unit = "db"', key
        )
    if unit is not None or highest < 0:
        return
    if lowest >= 0 and 0 < highest <= 1:
        _log.warning("%s: gains from %g to %g are read as dB; %s. %s", key, lowest, highest, _IF_LINEAR, _IF_MEANT)
    elif highest > 0:
        if lowest < 0:
            fix = "a minus sign may be missing, or channel.gain_unit"
        else:
            fix = _IF_LOSSES if lowest > 20 else f'{_IF_LINEAR}, or "loss-db" for path losses'
        _log.warning("%s: a gain of +%g dB gives more than was sent; %s. %s", key, highest, fix, _IF_MEANT)
    elif lowest < -20:
        _log.warning(
            "%s: a gain of 0 dB loses nothing on the way. Leave out a pair that is not coupled, or set "
            'channel.gain_unit = "db" if it is meant',
            key,
        )


def unit_hint(key: str, value: object) -> str:
    """What to add to the refusal of a value that is out of range."""
    if not isinstance(value, int | float) or isinstance(value, bool) or not 0 < abs(value) < 1e12:
        return ""
    if key.endswith("_dbm"):
        return level_hint(value)
    if key == "rf.sample_rate_hz" and 0 < value < 1000:
        return f"; it is in Hz, so write {value:g}e6 for {value:g} MHz, or {value:g}e3 for kHz"
    if key.endswith("loss_at_1m_db") and value < 0:
        return f"; a loss is positive, so write {-value:g}"
    return ""


def level_hint(level_dbm: float) -> str:
    if 0 < level_dbm < 1e-3:
        return f"; if it is in mW, write {10 * math.log10(level_dbm):.1f}, and add 30 if it is in W"
    if 20 < level_dbm <= 200:
        return f"; if the minus sign is missing, write {-level_dbm:g}"
    if 0 <= level_dbm <= 20:
        return "; if it is in mW or relative to something else, give the level in dBm"
    if -200 <= level_dbm < _DENSITY_BELOW_DBM:
        return "; if it is in dBm/Hz, add 10 log10 of the band in Hz"
    return ""


def warn_of_level(subject: str, level_dbm: float) -> None:
    """For a foreign signal at a receiver."""
    if level_dbm > 0 or level_dbm < _DENSITY_BELOW_DBM:
        _log.warning("%s is %g dBm, which is unlikely at a receiver%s", subject, level_dbm, level_hint(level_dbm))


def check_frequencies(settings: ScenarioFile) -> None:
    """A carrier in the wrong unit is refused where the gains follow from it."""
    rf, channel = settings.rf, settings.channel
    if rf.frequency_hz < _DOUBTFUL_CARRIER_HZ:
        given = rf.frequency_hz
        unit, exponent = ("GHz", 9) if given < 100 else ("MHz", 6) if given < _IMPOSSIBLE_CARRIER_HZ else ("kHz", 3)
        problem = f"rf.frequency_hz: {given:.10g} Hz is too low; if it is in {unit}, write {given:.10g}e{exponent}"
        sets_loss = channel.positions is not None and channel.loss_at_1m_db is None
        sets_fading = channel.fading is not None and channel.fading.rician_k_db is not None
        if given < _IMPOSSIBLE_CARRIER_HZ and (sets_loss or sets_fading):
            raise InputError(problem)
        _log.warning("%s", problem)
    elif rf.frequency_hz > _HIGHEST_CARRIER_HZ:
        _log.warning("rf.frequency_hz: %g Hz is above any radio's band; 915 MHz is 915e6", rf.frequency_hz)
    if rf.sample_rate_hz < _DOUBTFUL_SAMPLE_RATE_HZ:
        rate = rf.sample_rate_hz
        _log.warning("rf.sample_rate_hz: %g Hz is very low; if it is in kHz, write %ge3", rate, rate)


def warn_of_channel(settings: ScenarioFile, gain: Floats, own_gain: Floats) -> None:
    """`gain` is linear, between all the radios, and `own_gain` is that of each link."""
    channel = settings.channel
    _warn_of_noise(settings, own_gain)
    if channel.positions:
        _warn_of_positions(settings, np.array([place[:2] for place in channel.positions.values()]), gain, own_gain)
    uncoupled = [link.name for link, own in zip(settings.link, own_gain, strict=True) if not own]
    if uncoupled and not channel.change and not channel.replay:
        _log.warning("channel.gain_db: link %r has no gain from its transmitter to its receiver", uncoupled[0])


def _warn_of_noise(settings: ScenarioFile, own_gain: Floats) -> None:
    """Loud noise is in order beside normalised gains."""
    noise_dbm, rf = settings.channel.noise_dbm, settings.rf
    band_db = 10 * math.log10(2 * OCCUPIED_HALF_BAND * rf.sample_rate_hz)
    thermal_dbm = _THERMAL_DBM_PER_HZ + band_db
    if "noise_dbm" not in settings.channel.model_fields_set:
        return
    if noise_dbm < thermal_dbm - 1:
        unit, added_db = ("dBm/Hz", band_db) if noise_dbm < _DENSITY_BELOW_DBM else ("dBW", 30)
        message = "channel.noise_dbm: %g is below the band's thermal noise, %.0f dBm; if it is in %s, write %.1f"
        _log.warning(message, noise_dbm, thermal_dbm, unit, noise_dbm + added_db)
    elif 0 < noise_dbm < 1e-3 or (noise_dbm > _LOUD_NOISE_DBM and own_gain.max() < from_db(_LOUD_NOISE_DBM)):
        hint = level_hint(noise_dbm) or "; a receiver's is near -90"
        if 1 <= noise_dbm <= 20:
            hint = f"; if it is a noise figure, write {thermal_dbm + noise_dbm:.1f}"
        _log.warning("channel.noise_dbm: %g dBm is far above any receiver's noise%s", noise_dbm, hint)


def _warn_of_positions(settings: ScenarioFile, places_m: Floats, gain: Floats, own_gain: Floats) -> None:
    """`places_m` has a row for each radio."""
    span_m, from_origin_m = np.ptp(places_m, axis=0).max(), np.abs(places_m).max()
    best_snr = own_gain.max() * from_db(settings.rf.max_power_dbm - settings.channel.noise_dbm)
    if 0 < span_m < 0.05 and 1 < from_origin_m <= 180:
        _log.warning("channel.positions: they look like degrees of latitude and longitude; give them in metres")
    elif gain.max() > 1 and settings.channel.gain_unit is None:
        _log.warning(
            "channel.positions: two radios are so close that one receives %.0f dB more than the other sends. Positions "
            'are in metres; if they are in km, multiply by 1,000. If they are normalised, set channel.gain_unit = "db"',
            10 * math.log10(gain.max()),
        )
    elif span_m >= 100 and best_snr < from_db(_HOPELESS_SNR_DB):
        _log.warning(
            "channel.positions: the radios span %g m, and every link is over %d dB below the noise. Positions are in "
            "metres; if they are in cm or mm, divide by 100 or 1,000",
            span_m,
            -_HOPELESS_SNR_DB,
        )
