"""Opens a scenario's radios, real or simulated. This is the one place that does."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from slotpack.radio.interface import Radio
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.base.fan_out import ForEach, for_each
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.bench.real_radios import open_real_radios
from slotpack.testbed.bench.shared_reading import read_with
from slotpack.testbed.bench.simulated import make_channel, second_core, simulate_radios
from slotpack.testbed.bench.sites import Site, local_site
from slotpack.testbed.bench.station_processes import with_station_processes
from slotpack.testbed.bench.watchdog import Watchdog
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.references import tx_references_db


@dataclass(frozen=True)
class Rig:
    """Open radios, not yet configured, in the order of `network.radios`."""

    sites: Sequence[Site[Radio]]
    each: ForEach
    clock_s: Callable[[], float]
    start_frame: Callable[[int], None]
    on_wall_clock: bool  # so calls cost time, and the host must keep up
    wait: Callable[[float], None] = time.sleep  # lets so many seconds pass at the radios
    resume: Callable[[], None] = lambda: None  # call it before setting `radios` up again after a RadioReset

    @property
    def radios(self) -> list[Radio]:
        return [site.radio for site in self.sites]


def open_rig(scenario: Scenario, backend: str, rng: np.random.Generator) -> AbstractContextManager[Rig]:
    """Every radio is silenced on the way out, however the work ends. Real ones are also muted while it stalls."""
    return _real_rig(scenario) if backend == "pluto" else _simulated_rig(scenario, rng)


@contextmanager
def _real_rig(scenario: Scenario) -> Iterator[Rig]:
    radios = len(scenario.network.radios)
    with (
        ThreadPoolExecutor(radios) as pool,
        stops_as_interrupts(),
        open_real_radios(scenario) as opened,
        with_station_processes(opened) as sites,
    ):
        _declare_amplifiers(sites, tx_references_db(scenario.settings, scenario.network.calibration))
        watchdog, start_s = Watchdog({site.radio.name: site.mute for site in sites}), time.monotonic()
        with watchdog.watching():
            yield Rig(
                [replace(cast(Site[Radio], site), radio=watchdog.watch_radio(site.radio)) for site in sites],
                watchdog.watch_each(for_each(pool)),
                clock_s=lambda: time.monotonic() - start_s,
                start_frame=lambda _: watchdog.note_progress(),
                on_wall_clock=True,
                resume=watchdog.resume,
            )


def _declare_amplifiers(sites: Sequence[Site[Radio]], references_db: Mapping[str, float]) -> None:
    """An agent has a cap of its own, and its scenario may not know of the amplifier."""
    for site in sites:
        if isinstance(site.radio, RemoteRadio) and references_db.get(site.radio.name, 0) > 0:
            site.radio.declare_amplifier(references_db[site.radio.name])


@contextmanager
def _simulated_rig(scenario: Scenario, rng: np.random.Generator) -> Iterator[Rig]:
    channel = make_channel(scenario, rng)
    with second_core() as helper, ExitStack() as stack:
        medium, radios = simulate_radios(scenario, channel, rng, helper)
        for radio in radios:
            stack.callback(radio.close)
        sites = [local_site(radio, read_slots=partial(read_with, helper) if helper else None) for radio in radios]
        yield Rig(
            sites, for_each(None), lambda: medium.time_s, channel.start_frame, on_wall_clock=False, wait=medium.spend
        )
