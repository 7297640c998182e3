"""Checks libraries and radios, and says what to do about each failure."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from slotpack.calibration.link_meter import LinkMeter
from slotpack.calibration.receiver import Receiver
from slotpack.radio.band import Band
from slotpack.radio.interface import Radio, RadioError
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.real_radios import RealRadio, check_identities, libiio_version, locate, radio_sections
from slotpack.testbed.bench.rig import open_rig
from slotpack.testbed.bench.sites import THIS_HOST, Site
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.schema.radios import RfSection

_THROUGHPUT_SAMPLES = 2**18
_STEP_DB = 10
_STEP_TOLERANCE_DB = 1.0


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool
    detail: str


def check_libraries() -> Iterator[Finding]:
    for name in ("numpy", "scipy", "numba", "pyadi-iio", "pylibiio", "pyzmq"):
        yield Finding(name, True, version(name))
    try:
        yield Finding("libiio", True, libiio_version())
    except InputError as error:
        yield Finding("libiio", False, f"{error}. The simulator works without it")


def check_radios(scenario: Scenario) -> Iterator[Finding]:
    """Mutes and tunes each radio, and sends nothing."""
    sections, rf, reached = radio_sections(scenario), scenario.settings.rf, []
    for name, section in sections.items():
        try:
            site = locate(scenario.keys_folder, name, section)
            radio = site.radio
            try:
                radio.open()
                reached.append(radio)
                yield Finding(name, True, _examine(site, rf))
            finally:
                radio.close()
        except RadioError as error:
            yield Finding(name, False, str(error))
    try:
        check_identities(reached, sections)
    except InputError as error:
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


def self_test(scenario: Scenario, backend: str) -> Iterator[Finding]:
    """The Radio contract on each link in turn. On real radios this transmits at the scenario's power."""
    check_backend(scenario, backend)
    rf, network = scenario.settings.rf, scenario.network
    with open_rig(scenario, backend, np.random.default_rng(scenario.settings.run.seed)) as rig:
        radios = rig.radios
        for radio in radios:
            radio.configure(rf.frequency_hz, rf.sample_rate_hz)
        for link, tx, rx in zip(scenario.settings.link, network.tx, network.rx, strict=True):
            for ok, detail in _contract(radios[tx], radios[rx], band_of(scenario.settings), rf.max_power_dbm):
                yield Finding(f"link {link.name}", ok, detail)


def _contract(tx: Radio, rx: Radio, band: Band, max_power_dbm: float) -> Iterator[tuple[bool, str]]:
    lengths = [1000, 33, 5000]
    found = [rx.capture(count).size for count in lengths]
    yield found == lengths, f"captures of {lengths} samples returned {found}"
    probe = make_probe(0, band.half_width)
    sender, receiver = Transmitter(tx, probe, band.frequency_hz, max_power_dbm), Receiver(rx, band.frequency_hz)
    meter = LinkMeter(receiver, probe, band)
    levels_mw = []
    for share in (1.0, 10 ** (-_STEP_DB / 10)):
        sender.set_share(share)
        if share == 1:
            receiver.choose_gain()
        meter.sound()
        levels_mw.append(meter.signal_mw)
    sender.set_share(0)
    meter.sound()
    if not all(levels_mw):
        yield False, f"not heard at Pmax or {_STEP_DB} dB below it; check antennas and attenuators"
        return
    step_db = 10 * math.log10(levels_mw[0] / levels_mw[1])
    yield abs(step_db - _STEP_DB) <= _STEP_TOLERANCE_DB, f"a {_STEP_DB} dB step read as {step_db:.2f} dB"
    yield not meter.signal_mw, f"once muted, the probe is {'still heard' if meter.signal_mw else 'gone'}"
