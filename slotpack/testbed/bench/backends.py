"""Opens the air that a scenario runs on, for any backend and timing."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from slotpack.mac.traffic.queues import Queue
from slotpack.radio.interface import Radio
from slotpack.testbed.air.corrections import Corrections, corrections_for
from slotpack.testbed.air.ideal import IdealAir
from slotpack.testbed.air.ideal_tones import IdealTones
from slotpack.testbed.air.interface import Air, Tones
from slotpack.testbed.air.late import LateAir
from slotpack.testbed.air.resets import play_through_resets
from slotpack.testbed.air.stepped import SteppedAir
from slotpack.testbed.air.stepped_tones import SteppedTones
from slotpack.testbed.air.tone_plan import TonePlan
from slotpack.testbed.bench.rig import Rig, open_rig
from slotpack.testbed.bench.simulated import make_channel
from slotpack.testbed.bench.streamed import keeping_pace, open_streamed_air
from slotpack.testbed.planning.radio_limits import RadioLimits
from slotpack.testbed.scenario.calibration_file import check_serial
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.network import Network
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.tones import stepped_block_samples


@dataclass(frozen=True)
class Bench:
    air: Air
    time_s: Callable[[], float]
    start_frame: Callable[[int], None]
    radios: Sequence[Radio] = ()  # the ideal air has none; in stepped timing they take raw captures between frames
    queues: Sequence[Queue] = ()  # for each link, if the radios hold real ones
    tones: Tones | None = None
    ip_counts: Callable[[], dict[str, dict[str, int]]] = dict  # by radio, so far


def open_ideal_air(scenario: Scenario, rng: np.random.Generator) -> IdealAir:
    """With late feedback, its slots are as long as streamed ones."""
    settings = scenario.settings
    slot_s = settings.stream.slot_s if settings.ideal.late_frames else None
    limits = RadioLimits(scenario) if settings.ideal.radio_limits else None
    return IdealAir(scenario.network, make_channel(scenario, rng), settings.rf, slot_s, limits)


@contextmanager
def open_bench(
    scenario: Scenario, backend: str, rng: np.random.Generator, timing: str | None = "stepped"
) -> Iterator[Bench]:
    """Every radio is silenced on the way out, however the run ends. The ideal air has no `timing`."""
    network = scenario.network
    if backend == "ideal":
        ideal, late_frames = open_ideal_air(scenario, rng), scenario.settings.ideal.late_frames
        shape = len(network.tx), scenario.settings.mac.slots
        air = LateAir(ideal, late_frames, shape) if late_frames else ideal
        yield Bench(air, lambda: ideal.time_s, ideal.channel.start_frame, tones=IdealTones(ideal, late_frames, shape))
        return
    with open_rig(scenario, backend, rng) as rig, ExitStack() as stack:
        _check_calibration_fits(network, rig.radios)
        corrections = corrections_for(network, scenario.settings, [radio.profile for radio in rig.radios])

        def start(_away: tuple[str, ...]) -> Bench:
            return stack.enter_context(_open_air(scenario, rig, corrections, timing))

        yield play_through_resets(start, rig.resume, "starting again")


@contextmanager
def _open_air(scenario: Scenario, rig: Rig, corrections: Corrections, timing: str | None) -> Iterator[Bench]:
    network, rf = scenario.network, scenario.settings.rf
    if timing == "streamed":
        with open_streamed_air(scenario, rig, corrections) as air:
            ledgers = air.accounts.ledgers if air.accounts else ()
            with keeping_pace(scenario, rig, air) as start_frame:
                yield Bench(air, air.time_s, start_frame, rig.radios, ledgers, air.tones, air.ip_totals.by_radio)
        return
    stations, band = [site.stepped_station() for site in rig.sites], band_of(scenario.settings)
    tones = None
    if scenario.settings.sends_tones:
        plan = TonePlan(network, scenario.settings.mac.slots, stepped_block_samples(scenario.settings), corrections)
        tones = SteppedTones(stations, plan, rig.each, rig.clock_s)
    stepped = SteppedAir(
        stations, network.tx, network.rx, band, rf.max_power_dbm, rig.each, corrections, rig.on_wall_clock, tones
    )
    yield Bench(stepped, rig.clock_s, rig.start_frame, rig.radios, tones=stepped if tones else None)


def _check_calibration_fits(network: Network, radios: Sequence[Radio]) -> None:
    """A calibration of other radios is refused before anything is sent."""
    if network.calibration is None:
        return
    kinds = {radio.profile.kind for radio in radios}
    on_plutos = network.calibration.backend == "sim" and kinds != {"simulated"}
    if on_plutos or (network.calibration.simulated and kinds == {"hardware"}):
        logging.getLogger(__name__).warning("the calibration is of simulated radios; calibrate with --backend pluto")
    for name, radio in zip(network.radios, radios, strict=True):
        check_serial(network.calibration, name, radio.profile.serial, "the one connected")
