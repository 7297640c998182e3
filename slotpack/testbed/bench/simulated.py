"""Builds a scenario's simulated channel and radios."""

import multiprocessing
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from slotpack.sim_backend.channel import Channel, Multipath
from slotpack.sim_backend.datasheet import BOARDS
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.helper_thread import HelperThread
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.mirrored import MirroredChannel, reverse_paths
from slotpack.sim_backend.radio import SimulatedRadio
from slotpack.testbed.air.corrections import centred_oscillators_ppm
from slotpack.testbed.base.processes import usable_cores
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import expected_profile, expected_profiles, linked_sections


def second_core() -> AbstractContextManager[HelperThread | None]:
    """A thread that shares a simulated run's work, if a core is free for it."""
    if usable_cores() == 1 or multiprocessing.parent_process():  # a study's workers fill the cores already
        return nullcontext()
    return HelperThread()


def make_channel(scenario: Scenario, rng: np.random.Generator) -> Channel:
    network = scenario.network
    kind = MirroredChannel if scenario.settings.sends_tones else Channel
    channel = kind(network.gain, network.changes, network.slow_fading, rng, network.rician, network.replays)
    if isinstance(channel, MirroredChannel):
        channel.mirrored = reverse_paths(len(network.radios), network.tx, network.rx)
    return channel


def simulate_radios(
    scenario: Scenario, channel: Channel, rng: np.random.Generator, helper: HelperThread | None = None
) -> tuple[Medium, list[SimulatedRadio]]:
    settings, network = scenario.settings, scenario.network
    multipath = Multipath(**dict(settings.channel.multipath)) if settings.channel.multipath else None
    medium = Medium(channel, network.noise_mw, network.interferers, multipath, rng, helper)
    shared, copied = settings.faults.model_dump(exclude_none=True), _twin_faults(scenario)
    sections, radios = linked_sections(settings), []
    for name, stream in zip(network.radios, rng.spawn(len(network.radios)), strict=True):
        section = sections[name]
        faults = Faults(**copied.get(name, {}) | shared | section.faults.model_dump(exclude_none=True))
        device = SimulatedPluto(medium, faults, stream, BOARDS[section.model])
        radios.append(SimulatedRadio(name, device, expected_profile(section)))
    return medium, radios


def _twin_faults(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """A twin's radios err as the calibrated ones did, so that a run makes the same corrections on both."""
    network = scenario.network
    if network.twin is None:
        return {}
    errors_ppm, radios = (
        centred_oscillators_ppm(network.twin, expected_profiles(scenario.settings)),
        network.twin.radios,
    )
    return {
        name: {
            "oscillator_ppm": errors_ppm.get(name),
            "tx_level_error_db": radios[name].tx_reference_db or 0.0,
            "rx_level_error_db": -(radios[name].reference_db or 0.0),
        }
        for name in network.radios
    }
