"""Builds the streamed air that a scenario runs on."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from slotpack.radio.streaming import StreamingRadio
from slotpack.station.streamed.orders import StreamStation
from slotpack.station.streamed.station import LocalStreamStation, highest_streamed_power_dbm
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.agents.remote_stream import RemoteStreamStation
from slotpack.testbed.air.corrections import corrections_for
from slotpack.testbed.air.streamed.air import StreamedAir
from slotpack.testbed.air.streamed.roles import reference_radio, stream_roles
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.fan_out import for_each
from slotpack.testbed.base.signals import stops_as_interrupts
from slotpack.testbed.bench.backends import Bench, check_calibrated_serials, make_channel, open_simulated
from slotpack.testbed.bench.real_radios import open_plutos
from slotpack.testbed.bench.stream_budget import check_hosts, check_usb
from slotpack.testbed.scenario.loading import Scenario


def check_streamed(scenario: Scenario) -> None:
    """Everything that can be refused before a radio is opened."""
    rf = scenario.settings.rf
    roles = stream_roles(scenario, corrections_for(scenario.network, rf, simulated=False))
    spare_db = highest_streamed_power_dbm(rf.frequency_hz) - max(role.max_power_dbm for role in roles)
    if spare_db < 0:
        highest_dbm = math.floor(10 * (rf.max_power_dbm + spare_db)) / 10
        raise InputError(
            f"rf.max_power_dbm: expected at most {highest_dbm:.1f} in streamed timing, whose peaks are high"
        )
    check_usb(rf, _streams(scenario), {})


@contextmanager
def open_streamed_bench(scenario: Scenario, backend: str, rng: np.random.Generator) -> Iterator[Bench]:
    """Every radio is silenced on the way out, however the run ends."""
    rf = scenario.settings.rf
    with ExitStack() as stack:
        if backend == "pluto":
            pool = stack.enter_context(ThreadPoolExecutor(len(scenario.network.radios)))
            stack.enter_context(stops_as_interrupts())
            plutos = stack.enter_context(open_plutos(scenario))
            check_calibrated_serials(scenario.network, plutos, real=True)
            check_usb(rf, _streams(scenario), {radio.name: radio.uri for radio in plutos})
            hosts = [f"the agent at {r.uri}" if isinstance(r, RemoteRadio) else "this host" for r in plutos]
            stations = [_station(radio, stack) for radio in plutos]
            air = StreamedAir(scenario, stations, for_each(pool), _stopwatch(), partial(check_hosts, rf, hosts))
            yield _bench(air, lambda _: None)
            return
        channel = make_channel(scenario, rng)
        medium, radios = stack.enter_context(open_simulated(scenario, channel, rng))
        stations = [_station(radio, stack) for radio in radios]
        air = StreamedAir(scenario, stations, for_each(None), lambda: medium.time_s)
        yield _bench(air, partial(setattr, channel, "frame"))


def _streams(scenario: Scenario) -> dict[str, int]:
    senders = {*scenario.network.tx, reference_radio(scenario)}
    return {name: 1 + (radio in senders) for radio, name in enumerate(scenario.network.radios)}


def _station(radio: StreamingRadio | RemoteRadio, stack: ExitStack) -> StreamStation:
    if isinstance(radio, RemoteRadio):
        return RemoteStreamStation(radio)
    station = LocalStreamStation(radio)
    stack.callback(station.release)
    return station


def _stopwatch() -> Callable[[], float]:
    start_s = time.monotonic()
    return lambda: time.monotonic() - start_s


def _bench(air: StreamedAir, start_frame: Callable[[int], None]) -> Bench:
    queues = air.carriage.ledgers if air.carriage else ()
    return Bench(air, air.time_s, start_frame, queues=queues)
