"""What a radio's transmitter puts into its own receiver, and whether a scenario's links are told of it."""

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.radio_models import expected_profile, linked_sections
from slotpack.testbed.scenario.schema import ScenarioFile


def own_leak_gains(settings: ScenarioFile) -> Floats:
    """For each radio, in the order in which the links name them. A channel's own gain for the pair outranks it."""
    isolations_db = []
    for section in linked_sections(settings).values():
        choices_db = section.faults.isolation_db, settings.faults.isolation_db, expected_profile(section).isolation_db
        isolations_db.append(next(given_db for given_db in choices_db if given_db is not None))
    return np.array([from_db(-isolation_db) for isolation_db in isolations_db])


def is_radio_aware(settings: ScenarioFile) -> bool:
    """Unless the scenario says, links are independent as in the paper while each has a transmitter to itself."""
    if settings.mac.radio_aware is not None:
        return settings.mac.radio_aware
    return len({name_key(link.tx) for link in settings.link}) < len(settings.link)
