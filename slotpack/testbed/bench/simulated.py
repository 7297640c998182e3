"""Builds a scenario's simulated channel and radios."""

from typing import Any

import numpy as np

from slotpack.sim_backend.channel import Channel, Multipath
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio
from slotpack.testbed.air.corrections import centred_oscillators_ppm
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import expected_profiles


def make_channel(scenario: Scenario, rng: np.random.Generator) -> Channel:
    network = scenario.network
    return Channel(network.gain, network.changes, network.slow_fading, rng, network.rician, network.replays)


def simulate_radios(
    scenario: Scenario, channel: Channel, rng: np.random.Generator
) -> tuple[Medium, list[SimulatedRadio]]:
    settings, network = scenario.settings, scenario.network
    multipath = Multipath(**dict(settings.channel.multipath)) if settings.channel.multipath else None
    medium = Medium(channel, network.noise_mw, network.interferers, multipath, rng)
    shared = settings.faults.model_dump(exclude_none=True)
    own = {name_key(name): radio.faults.model_dump(exclude_none=True) for name, radio in settings.radio.items()}
    copied = _twin_faults(scenario)
    return medium, [
        SimulatedRadio(
            name, SimulatedPluto(medium, Faults(**copied.get(name, {}) | shared | own.get(name, {})), stream)
        )
        for name, stream in zip(network.radios, rng.spawn(len(network.radios)), strict=True)
    ]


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
