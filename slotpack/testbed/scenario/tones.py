"""What changes in a scenario when its receivers send price tones."""

from dataclasses import replace

from slotpack.mac.central import PolicyClass
from slotpack.mac.tones import TonePolicy
from slotpack.modem.price_tones import MAX_BLOCK_SAMPLES, most_tones
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.loading import Scenario, choose_policy, rate_table_of
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.schema import ScenarioFile


def for_policy(scenario: Scenario, policy_class: PolicyClass) -> Scenario:
    """With tones, receivers count as senders, and packets get a smaller share of the frame."""
    tones = issubclass(policy_class, TonePolicy)
    if tones == scenario.settings.sends_tones:
        return scenario
    settings = scenario.settings.with_tones(tones)
    return replace(scenario, settings=settings, rate_table=rate_table_of(settings))


def for_own_policy(scenario: Scenario) -> Scenario:
    """For a simulated channel that serves runs which are started elsewhere, where the policy may not be at hand."""
    try:
        _, policy_class = choose_policy(scenario, None)
    except InputError:
        return scenario
    return for_policy(scenario, policy_class)


def stepped_block_samples(settings: ScenarioFile) -> int:
    """The shortest block that holds every tone."""
    samples, tones = PERIOD_SAMPLES, len(settings.link) * settings.mac.slots
    while samples < MAX_BLOCK_SAMPLES and most_tones(band_of(settings), samples) < tones:
        samples *= 2
    check_tones_fit(settings, samples)
    return samples


def check_tones_fit(settings: ScenarioFile, samples: int) -> None:
    links, slots, most = len(settings.link), settings.mac.slots, most_tones(band_of(settings), samples)
    if links * slots > most:
        raise InputError(
            f"mac.policy: these radios have room for {most} price tones, and {links} links in {slots} slots need "
            f"{links * slots}; use fewer, raise rf.sample_rate_hz or use the ideal air"
        )


def sending_radios(scenario: Scenario) -> list[int]:
    """Those that go on the air, so that every cap and warning applies to them."""
    network = scenario.network
    return list(dict.fromkeys([*network.tx, *network.rx] if scenario.settings.sends_tones else network.tx))
