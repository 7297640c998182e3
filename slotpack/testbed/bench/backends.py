"""Builds the air that a scenario runs on."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from slotpack.calibration.estimator import MAX_ECHO_SAMPLES
from slotpack.mac.traffic.queues import Queue
from slotpack.radio import limits
from slotpack.radio.interface import Radio
from slotpack.radio.probe import MIN_HALF_WIDTH, probe_half_width
from slotpack.radio.transmitter import highest_power_dbm
from slotpack.sim_backend.channel import Channel, Fading, Multipath
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio
from slotpack.station.stepped import LocalStation, Station
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.air.corrections import centred_oscillators_ppm, corrections_for
from slotpack.testbed.air.ideal import IdealAir
from slotpack.testbed.air.interface import Air
from slotpack.testbed.air.stepped import SteppedAir
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.base.text import name_key
from slotpack.testbed.bench.real_radios import check_safe_to_radiate, open_plutos
from slotpack.testbed.scenario.calibration_file import check_serial
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.network import Network

MAX_SIMULATED_RADIOS = 256
_LOWEST_MAX_POWER_DBM = -80
_ANY_PLUTO_HZ = (70e6, 6e9)  # each radio is asked for its own range


@dataclass(frozen=True)
class Bench:
    air: Air
    time_s: Callable[[], float]
    start_frame: Callable[[int], None]
    radios: Sequence[Radio] = ()  # for raw captures between frames; the ideal air has none
    queues: Sequence[Queue] = ()  # for each link, if the radios hold real ones


def check_backend(scenario: Scenario, backend: str) -> None:
    if backend not in ("sim", "ideal", "pluto"):
        raise InputError(f"backend: expected sim, ideal or pluto; found {backend!r}")
    if backend != "pluto":
        scenario.require_channel()
    if backend == "ideal":
        return
    rf, multipath = scenario.settings.rf, scenario.settings.channel.multipath
    power_range_dbm = (_LOWEST_MAX_POWER_DBM, highest_power_dbm(rf.frequency_hz))
    for key, value, (low, high) in (
        ("rf.frequency_hz", rf.frequency_hz, limits.FREQUENCY_RANGE_HZ if backend == "sim" else _ANY_PLUTO_HZ),
        ("rf.sample_rate_hz", rf.sample_rate_hz, limits.SAMPLE_RATE_RANGE_HZ),
        ("rf.max_power_dbm", rf.max_power_dbm, power_range_dbm),
        ("link (number of radios)", len(scenario.network.radios), (2, MAX_SIMULATED_RADIOS)),
        (
            "channel.multipath.max_delay_s",
            multipath.max_delay_s if multipath else 0,
            (0, MAX_ECHO_SAMPLES / rf.sample_rate_hz),
        ),
    ):
        if not low <= value <= high:
            raise InputError(f"{key}: expected {low:g} to {high:g} on radios; found {value:g}")
    if probe_half_width(rf.frequency_hz, rf.sample_rate_hz) < MIN_HALF_WIDTH:
        raise InputError("rf.sample_rate_hz: too low for the oscillator error at this frequency; expected 1e6 or more")
    if backend == "pluto":
        check_safe_to_radiate(scenario)
    _check_corrected_powers(scenario, rf.power_cap_dbm if backend == "pluto" else math.inf)


def _check_corrected_powers(scenario: Scenario, cap_dbm: float) -> None:
    """A weak transmitter is set above Pmax. The cap holds for that setting, so a wrong reference cannot lift it."""
    network, rf = scenario.network, scenario.settings.rf
    if network.calibration is None:
        return
    limit_dbm = min(cap_dbm, highest_power_dbm(rf.frequency_hz))
    for name in (network.radios[tx] for tx in network.tx):
        setting_dbm = rf.max_power_dbm - (network.calibration.radios[name].tx_reference_db or 0)
        if setting_dbm > limit_dbm:
            limit = "rf.power_cap_dbm" if limit_dbm == cap_dbm else "its highest"
            raise InputError(
                f"rf.max_power_dbm: by its calibration, radio {name!r} must be set to {setting_dbm:.1f} dBm to send "
                f"{rf.max_power_dbm:g} dBm, which is above {limit}, {limit_dbm:.1f} dBm"
            )


def make_channel(scenario: Scenario, rng: np.random.Generator) -> Channel:
    fading = scenario.settings.channel.fading
    return Channel(scenario.network.gain, scenario.network.changes, Fading(**dict(fading)) if fading else None, rng)


def simulate_radios(
    scenario: Scenario, channel: Channel, rng: np.random.Generator
) -> tuple[Medium, list[SimulatedRadio]]:
    settings, network = scenario.settings, scenario.network
    multipath = Multipath(**dict(settings.channel.multipath)) if settings.channel.multipath else None
    medium = Medium(channel, network.noise_mw, network.interferers, multipath, rng)
    shared = settings.faults.model_dump(exclude_none=True)
    own = {name_key(name): radio.faults.model_dump(exclude_none=True) for name, radio in settings.radio.items()}
    copied = _twin_faults(network)
    return medium, [
        SimulatedRadio(
            name, SimulatedPluto(medium, Faults(**copied.get(name, {}) | shared | own.get(name, {})), stream)
        )
        for name, stream in zip(network.radios, rng.spawn(len(network.radios)), strict=True)
    ]


def _twin_faults(network: Network) -> dict[str, dict[str, Any]]:
    """A twin's radios err as the calibrated ones did, so that a run makes the same corrections on both."""
    if network.twin is None:
        return {}
    errors_ppm, radios = centred_oscillators_ppm(network.twin, network.radios), network.twin.radios
    return {
        name: {
            "oscillator_ppm": errors_ppm.get(name),
            "tx_level_error_db": radios[name].tx_reference_db or 0.0,
            "rx_level_error_db": -(radios[name].reference_db or 0.0),
        }
        for name in network.radios
    }


@contextmanager
def open_bench(scenario: Scenario, backend: str, rng: np.random.Generator) -> Iterator[Bench]:
    """Every radio is silenced on the way out, however the run ends."""
    settings, network = scenario.settings, scenario.network
    if backend == "pluto":
        with ThreadPoolExecutor(len(network.radios)) as pool, open_radios(scenario, backend, rng) as plutos:
            start_s = time.monotonic()
            yield Bench(
                _stepped_air(scenario, plutos, pool), lambda: time.monotonic() - start_s, lambda _: None, plutos
            )
        return
    channel = make_channel(scenario, rng)

    def start_frame(frame: int) -> None:
        channel.frame = frame

    if backend == "ideal":
        ideal = IdealAir(network, channel, settings.rf)
        yield Bench(ideal, lambda: ideal.time_s, start_frame)
        return
    with open_simulated(scenario, channel, rng) as (medium, radios):
        yield Bench(_stepped_air(scenario, radios, None), lambda: medium.time_s, start_frame, radios)


def check_calibrated_serials(network: Network, radios: Sequence[Radio], real: bool) -> None:
    """A calibration of other radios is refused before anything is sent."""
    if network.calibration is not None:
        if real and network.calibration.backend == "sim":
            logging.getLogger(__name__).warning(
                "the calibration is of simulated radios; calibrate with --backend pluto"
            )
        for name, radio in zip(network.radios, radios, strict=True):
            check_serial(network.calibration, name, getattr(radio, "serial", None), "the one connected")


def _stepped_air(scenario: Scenario, radios: Sequence[Radio], pool: ThreadPoolExecutor | None) -> SteppedAir:
    """Real radios come with a `pool`."""
    network, rf = scenario.network, scenario.settings.rf
    check_calibrated_serials(network, radios, real=pool is not None)
    stations: list[Station] = [radio if isinstance(radio, RemoteRadio) else LocalStation(radio) for radio in radios]
    return SteppedAir(stations, network.tx, network.rx, rf, pool, corrections_for(network, rf, simulated=pool is None))


@contextmanager
def open_radios(scenario: Scenario, backend: str, rng: np.random.Generator) -> Iterator[Sequence[Radio]]:
    """The scenario's radios in the order of `network.radios`, not yet configured, and silenced on the way out."""
    if backend == "pluto":
        with stops_as_interrupts(), open_plutos(scenario) as plutos:
            yield plutos
        return
    with open_simulated(scenario, make_channel(scenario, rng), rng) as (_, radios):
        yield radios


@contextmanager
def open_simulated(
    scenario: Scenario, channel: Channel, rng: np.random.Generator
) -> Iterator[tuple[Medium, Sequence[SimulatedRadio]]]:
    medium, radios = simulate_radios(scenario, channel, rng)
    with ExitStack() as stack:
        for radio in radios:
            stack.callback(radio.close)
        yield medium, radios
