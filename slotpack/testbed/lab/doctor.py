"""Checks libraries and radios, and says what to do about each failure."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.metadata import version

from slotpack.radio.interface import RadioError
from slotpack.radio.profile import Profile
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.identities import RealRadio, check_identities
from slotpack.testbed.bench.real_radios import libiio_version, locate, radio_sections
from slotpack.testbed.bench.sites import THIS_HOST, Site
from slotpack.testbed.lab.findings import Finding
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.schema.radios import RfSection

_THROUGHPUT_SAMPLES = 2**18


def check_libraries() -> Iterator[Finding]:
    for name in ("numpy", "scipy", "numba", "pyadi-iio", "pylibiio", "pyzmq"):
        yield Finding(name, True, version(name))
    try:
        yield Finding("libiio", True, libiio_version())
    except InputError as error:
        yield Finding("libiio", False, f"{error}. The simulator works without it")


def check_radios(scenario: Scenario, on_open: Callable[[str, Profile], None]) -> Iterator[Finding]:
    """Mutes and tunes each radio, and sends nothing."""
    sections, rf, reached = radio_sections(scenario), scenario.settings.rf, []
    with ExitStack() as stack:  # boards that share a serial can be told apart only while all are open
        for name, section in sections.items():
            try:
                site = locate(scenario.keys_folder, name, section)
                stack.callback(site.radio.close)
                site.radio.open()
                reached.append(site.radio)
                on_open(name, site.radio.profile)
                yield Finding(name, True, _examine(site, rf))
            except RadioError as error:
                yield Finding(name, False, str(error))
        try:
            check_identities(reached, sections)
        except (InputError, RadioError) as error:
            yield Finding("serials", False, str(error))


def _examine(site: Site[RealRadio], rf: RfSection) -> str:
    radio, profile = site.radio, site.radio.profile
    radio.configure(rf.frequency_hz, rf.sample_rate_hz)
    start_s = time.perf_counter()
    ranges = radio.ranges()
    round_trip_s = (time.perf_counter() - start_s) / max(1, len(ranges))
    start_s = time.perf_counter()
    radio.capture(_THROUGHPUT_SAMPLES)
    rate_hz = _THROUGHPUT_SAMPLES / (time.perf_counter() - start_s)
    identity = {"hw_model": profile.model, "hw_serial": profile.serial, "fw_version": profile.firmware}
    parts = [f"{key} {value or 'unknown'}" for key, value in identity.items()]
    if site.host != THIS_HOST:
        parts.append(f"through {site.host}")
    parts += [f"{key} {low:g} to {high:g}" for key, (low, high) in ranges.items()]
    parts += [f"round trip {round_trip_s * 1e3:.2f} ms", f"delivers at least {rate_hz / 1e6:.2f} MS/s"]
    return "; ".join(parts)
