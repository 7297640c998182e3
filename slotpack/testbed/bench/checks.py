"""What a backend refuses before any radio is opened."""

import math

from slotpack.calibration.estimator import MAX_ECHO_SAMPLES
from slotpack.radio.profile import Profile
from slotpack.radio.transmitter import highest_power_dbm
from slotpack.station.stepped_tones import highest_tone_power_dbm
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.real_radios import check_safe_to_radiate
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import band_of, expected_profiles
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.tones import sending_radios

MAX_RADIOS = 256
_LOWEST_MAX_POWER_DBM = -80


def check_backend(scenario: Scenario, backend: str) -> None:
    if backend not in ("sim", "ideal", "pluto"):
        raise InputError(f"backend: expected sim, ideal or pluto; found {backend!r}")
    if backend != "pluto":
        scenario.require_channel()
    if backend == "ideal":
        return
    rf = scenario.settings.rf
    for profile in set(expected_profiles(scenario.settings).values()):
        # A real radio is asked for its own range once it is open.
        _check_ranges(
            scenario, profile, profile.widest_frequency_range_hz if backend == "pluto" else profile.frequency_range_hz
        )
    band_of(scenario.settings)
    if backend == "pluto":
        check_safe_to_radiate(scenario)
    _check_corrected_powers(scenario, rf.power_cap_dbm if backend == "pluto" else math.inf)


def _highest_dbm(scenario: Scenario, profile: Profile) -> float:
    """Tones have higher peaks than a probe."""
    highest = highest_tone_power_dbm if scenario.settings.sends_tones else highest_power_dbm
    return highest(profile, scenario.settings.rf.frequency_hz)


def _check_ranges(scenario: Scenario, profile: Profile, frequency_range_hz: tuple[float, float]) -> None:
    rf, multipath = scenario.settings.rf, scenario.settings.channel.multipath
    echo_delay_s = multipath.max_delay_s if multipath else 0
    for key, value, (low, high) in (
        ("rf.frequency_hz", rf.frequency_hz, frequency_range_hz),
        ("rf.sample_rate_hz", rf.sample_rate_hz, profile.sample_rate_range_hz),
        ("rf.max_power_dbm", rf.max_power_dbm, (_LOWEST_MAX_POWER_DBM, _highest_dbm(scenario, profile))),
        ("link (number of radios)", len(scenario.network.radios), (2, MAX_RADIOS)),
        ("channel.multipath.max_delay_s", echo_delay_s, (0, MAX_ECHO_SAMPLES / rf.sample_rate_hz)),
    ):
        if not low <= value <= high:
            raise InputError(f"{key}: expected {low:g} to {high:g} on radios; found {value:g}")


def _check_corrected_powers(scenario: Scenario, cap_dbm: float) -> None:
    """A weak transmitter is set above Pmax. The cap holds for that setting, so a wrong reference cannot lift it."""
    network, rf = scenario.network, scenario.settings.rf
    profiles = expected_profiles(scenario.settings)
    references_db = tx_references_db(scenario.settings, network.calibration)
    for name in (network.radios[tx] for tx in sending_radios(scenario)):
        if name not in references_db:
            continue
        limit_dbm = min(cap_dbm, _highest_dbm(scenario, profiles[name]))
        setting_dbm = rf.max_power_dbm - references_db[name]
        if setting_dbm > limit_dbm:
            limit = "rf.power_cap_dbm" if limit_dbm == cap_dbm else "its highest"
            raise InputError(
                f"rf.max_power_dbm: by its reference, radio {name!r} must be set to {setting_dbm:.1f} dBm to send "
                f"{rf.max_power_dbm:g} dBm, which is above {limit}, {limit_dbm:.1f} dBm"
            )
