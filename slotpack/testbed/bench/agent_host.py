"""Builds the agent for a scenario's radios."""

from collections.abc import Callable
from functools import partial

import numpy as np

from slotpack.radio.streaming import StreamingRadio
from slotpack.testbed.agents.server import Agent
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.identities import check_identities
from slotpack.testbed.bench.real_radios import check_address, locate_local, require_libiio
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.routes import interfaces_of
from slotpack.testbed.scenario.schema.radios import RadioSection
from slotpack.testbed.scenario.tones import for_own_policy


def make_agent(scenario: Scenario, backend: str) -> Agent:
    sections = {name_key(name): radio for name, radio in scenario.settings.radio.items() if radio.uri or radio.serial}
    openers: dict[str, Callable[[], StreamingRadio]]
    if backend == "pluto":
        if not sections:
            raise InputError("radio: expected at least one with a uri or a serial")
        for name, section in sections.items():
            check_address(name, section)
        require_libiio()
        openers = {name: partial(_open_pluto, name, section) for name, section in sections.items()}
    else:
        check_backend(scenario, "sim")
        rng = np.random.default_rng(scenario.settings.run.seed)
        _, radios = simulate_radios(scenario, make_channel(for_own_policy(scenario), rng), rng)
        for radio in radios:
            radio.close()
        served = [radio for radio in radios if radio.name in sections or not sections]
        openers = {radio.name: partial(_already_open, radio) for radio in served}
    references_db = tx_references_db(scenario.settings, scenario.network.calibration)
    return Agent(openers, scenario.settings.rf, backend == "pluto", references_db, interfaces_of(scenario.settings))


def _already_open(radio: StreamingRadio) -> StreamingRadio:
    return radio


def _open_pluto(name: str, section: RadioSection) -> StreamingRadio:
    radio = locate_local(name, section)
    try:
        radio.open()
        check_identities([radio], {name: section})
    except BaseException:
        radio.close()
        raise
    return radio
