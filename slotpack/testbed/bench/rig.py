"""Opens a scenario's radios, real or simulated. This is the one place that does."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from slotpack.radio.interface import Radio
from slotpack.testbed.base.fan_out import ForEach, for_each
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.bench.real_radios import open_real_radios
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.bench.sites import Site, local_site
from slotpack.testbed.scenario.loading import Scenario


@dataclass(frozen=True)
class Rig:
    """Open radios, not yet configured, in the order of `network.radios`."""

    sites: Sequence[Site[Radio]]
    each: ForEach
    clock_s: Callable[[], float]
    start_frame: Callable[[int], None]
    on_wall_clock: bool  # so calls cost time, and the host must keep up

    @property
    def radios(self) -> list[Radio]:
        return [site.radio for site in self.sites]


def open_rig(scenario: Scenario, backend: str, rng: np.random.Generator) -> AbstractContextManager[Rig]:
    """Every radio is silenced on the way out, however the work ends."""
    return _real_rig(scenario) if backend == "pluto" else _simulated_rig(scenario, rng)


@contextmanager
def _real_rig(scenario: Scenario) -> Iterator[Rig]:
    radios = len(scenario.network.radios)
    with ThreadPoolExecutor(radios) as pool, stops_as_interrupts(), open_real_radios(scenario) as sites:
        start_s = time.monotonic()
        yield Rig(sites, for_each(pool), lambda: time.monotonic() - start_s, lambda _: None, on_wall_clock=True)


@contextmanager
def _simulated_rig(scenario: Scenario, rng: np.random.Generator) -> Iterator[Rig]:
    channel = make_channel(scenario, rng)
    medium, radios = simulate_radios(scenario, channel, rng)
    with ExitStack() as stack:
        for radio in radios:
            stack.callback(radio.close)
        sites = [local_site(radio) for radio in radios]
        yield Rig(sites, for_each(None), lambda: medium.time_s, channel.start_frame, on_wall_clock=False)
