"""What a scenario expects its radios to be, for all that is decided before they are opened."""

from slotpack.radio.band import Band
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.radio.profile import Profile
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.schema import ScenarioFile


def expected_profiles(settings: ScenarioFile) -> dict[str, Profile]:
    """For each radio on a link, by `name_key`, in the order in which the links name them."""
    return {name_key(name): STOCK_PLUTO for link in settings.link for name in (link.tx, link.rx)}


def worst_modulation_error(settings: ScenarioFile) -> float:
    return max(profile.modulation_error for profile in expected_profiles(settings).values())


def band_of(settings: ScenarioFile) -> Band:
    """Raises InputError if carrier offsets would leave no room for a signal."""
    oscillator_ppm = max(profile.oscillator_ppm for profile in expected_profiles(settings).values())
    band = Band(float(settings.rf.frequency_hz), float(settings.rf.sample_rate_hz), oscillator_ppm)
    if not band.leaves_room:
        raise InputError("rf.sample_rate_hz: too low for the oscillator error at this frequency; expected 1e6 or more")
    return band
