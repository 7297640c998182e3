"""What a scenario expects its radios to be, for all that is decided before they are opened."""

from slotpack.radio.band import Band
from slotpack.radio.pluto.profile import MODELS, connected_by_usb
from slotpack.radio.profile import Profile
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.radios import RadioSection


def linked_sections(settings: ScenarioFile) -> dict[str, RadioSection]:
    """For each radio on a link, by `name_key`, in the order in which the links name them."""
    declared, plain = {name_key(name): section for name, section in settings.radio.items()}, RadioSection()
    names = (name_key(name) for link in settings.link for name in (link.tx, link.rx))
    return {name: declared.get(name, plain) for name in names}


def expected_profile(section: RadioSection) -> Profile:
    on_usb = section.uri.startswith("usb:") if section.uri else bool(section.serial) and not section.agent
    return connected_by_usb(MODELS[section.model]) if on_usb else MODELS[section.model]


def expected_profiles(settings: ScenarioFile) -> dict[str, Profile]:
    return {name: expected_profile(section) for name, section in linked_sections(settings).items()}


def worst_modulation_error(settings: ScenarioFile) -> float:
    return max(profile.modulation_error for profile in expected_profiles(settings).values())


def band_of(settings: ScenarioFile) -> Band:
    """Raises InputError if carrier offsets would leave no room for a signal."""
    oscillator_ppm = max(profile.oscillator_ppm for profile in expected_profiles(settings).values())
    band = Band(float(settings.rf.frequency_hz), float(settings.rf.sample_rate_hz), oscillator_ppm)
    if not band.leaves_room:
        raise InputError("rf.sample_rate_hz: too low for the oscillator error at this frequency; expected 1e6 or more")
    return band
