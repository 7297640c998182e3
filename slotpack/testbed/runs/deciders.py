"""Sets up a run's policies and random streams, for the frame loop and for the engine of the studies."""

from typing import Any

import numpy as np

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.controller import Controller, new_controller
from slotpack.mac.deciding import Call, Deciders
from slotpack.mac.interface import Tuning
from slotpack.mac.packing import random_allocation
from slotpack.mac.params import packed_params, takes_params
from slotpack.mac.policy_margin import new_margins
from slotpack.mac.rates import Floats
from slotpack.mac.shared_radios import SharedRadios, new_shared_radios
from slotpack.mac.streams import Streams
from slotpack.mac.ticking import TickingLinks
from slotpack.mac.tone_links import ToneLinks, new_tone_links
from slotpack.mac.tones import TonePolicy
from slotpack.radio.decibels import from_db
from slotpack.testbed.runs.chosen import checked_power
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.network import calibrated_arrays
from slotpack.testbed.scenario.params import params_of
from slotpack.testbed.scenario.policy_classes import members_of

Links = TickingLinks | ToneLinks | Controller


def open_streams(links: int, rng: np.random.Generator) -> Streams:
    """The links' own, then those of their arrivals, then the clock's. So arrivals are the same under every policy."""
    return [*rng.spawn(2 * links), rng]


def class_to_run(scenario: Scenario, policy: PolicyClass) -> PolicyClass:
    if issubclass(policy, CentralScheduler) or scenario.settings.mac.updates != "independent":
        return policy
    return policy.for_independent_updates()


def _memories(scenario: Scenario, policy: PolicyClass) -> list[Floats]:
    links, slots = len(scenario.settings.link), scenario.settings.mac.slots
    if issubclass(policy, CentralScheduler):
        return [policy.initial_memory(links, slots)]
    return [own.initial_memory(link, links, slots) for link, own in enumerate(members_of(policy, links))]


def shared_radios_of(scenario: Scenario) -> SharedRadios:
    """A radio's own leak comes from its calibration, else from the channel's gains, else from its isolation."""
    network = scenario.network
    gain = network.gain if network.calibration is None else calibrated_arrays(network.calibration, network.radios)[0]
    leak = np.where(gain.diagonal() > 0, gain.diagonal(), network.own_leak)
    leak_mw = leak[network.tx] * from_db(scenario.settings.rf.max_power_dbm)
    return new_shared_radios(network.tx, network.rx, network.radio_aware, leak_mw)


def open_links(scenario: Scenario, policy: PolicyClass, streams: Streams, compiled: bool = False) -> Links:
    """Only compiled calls take their memory and parameters from here."""
    mac, links = scenario.settings.mac, scenario.settings.link
    params, power = params_of(scenario.settings, policy), np.zeros((len(links), mac.slots))
    memory = np.array(_memories(scenario, policy), np.float64, order="C") if compiled else np.zeros((len(links), 0))
    tuning, packed = Tuning(*map(float, scenario.tuning)), packed_params(params) if compiled else memory
    stopped = np.zeros(len(links), np.bool_)
    deciders = Deciders(tuning, scenario.rate_table, memory, packed, power, stopped, shared_radios_of(scenario))
    if issubclass(policy, CentralScheduler):
        return new_controller(deciders, policy, params[0], scenario.network.gap)
    if issubclass(policy, TonePolicy):
        return new_tone_links(deciders)
    for index, link in enumerate(links):
        if mac.start == "random" and link.target:
            power[index] = random_allocation(mac.slots, streams[index])
    members = members_of(policy, len(links))
    margins = new_margins(
        mac.slots, [own.default_margin_db if mac.margin_db is None else mac.margin_db for own in members]
    )
    return TickingLinks(deciders, margins, np.zeros((5, mac.slots)))


def methods_of(policy: PolicyClass) -> tuple[str, str]:
    """The one that gives the powers, and the one that gives the tones. Without tones they are the same."""
    if issubclass(policy, CentralScheduler):
        return "schedule", "schedule"
    return "step", "tone" if issubclass(policy, TonePolicy) else "step"


def python_calls(scenario: Scenario, policy: PolicyClass) -> list[Call]:
    """For each of `methods_of`. Each link has its own instance and memory, and gets fresh arrays that it may keep."""
    memories, params = _memories(scenario, policy), params_of(scenario.settings, policy)
    members = members_of(policy, len(memories))
    instances = [own() for own in members]

    def calling(method: str) -> Call:
        with_params = [takes_params(own, method) for own in members]

        def call(link: int, seen: Any, tuning: Tuning, _: Floats, __: Floats, rng: Any, out: Floats) -> None:
            view = seen._make(field.copy() if isinstance(field, np.ndarray) else field for field in seen)
            arguments = [view, memories[link]] if method == "schedule" else [view, tuning, memories[link]]
            if method != "tone":
                arguments.append(rng)
            if with_params[link]:
                arguments.append(params[link])
            out[:] = checked_power(getattr(instances[link], method)(*arguments), out.size, members[link], method)

        return call

    return [calling(method) for method in methods_of(policy)]
