"""Checks libraries and radios, and says what to do about each failure."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from slotpack.calibration.receiver import LinkMeter, Receiver
from slotpack.radio.interface import Radio, RadioError
from slotpack.radio.pluto.attributes import import_pyadi
from slotpack.radio.probe import make_probe, probe_half_width
from slotpack.radio.transmitter import Transmitter
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import check_backend, open_radios
from slotpack.testbed.bench.real_radios import RealRadio, check_identities, locate, radio_sections
from slotpack.testbed.scenario.loading import Scenario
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
        import_pyadi()
        import iio
    except RadioError as error:
        yield Finding("libiio", False, f"{error}. The simulator works without it")
    else:
        yield Finding("libiio", True, "{}.{}".format(*iio.version))


def check_radios(scenario: Scenario) -> Iterator[Finding]:
    """Mutes and tunes each radio, and sends nothing."""
    sections, rf, reached = radio_sections(scenario), scenario.settings.rf, []
    for name, section in sections.items():
        try:
            radio = locate(scenario.keys_folder, name, section)
            try:
                radio.open()
                reached.append(radio)
                yield Finding(name, True, _examine(radio, rf))
            finally:
                radio.close()
        except RadioError as error:
            yield Finding(name, False, str(error))
    try:
        check_identities(reached, sections)
    except InputError as error:
        yield Finding("serials", False, str(error))


def _examine(radio: RealRadio, rf: RfSection) -> str:
    radio.configure(rf.frequency_hz, rf.sample_rate_hz)
    start_s = time.perf_counter()
    ranges = radio.ranges()
    round_trip_s = (time.perf_counter() - start_s) / max(1, len(ranges))
    start_s = time.perf_counter()
    radio.capture(_THROUGHPUT_SAMPLES)
    rate_hz = _THROUGHPUT_SAMPLES / (time.perf_counter() - start_s)
    parts = [f"{key} {radio.identity.get(key, 'unknown')}" for key in ("hw_model", "hw_serial", "fw_version")]
    if isinstance(radio, RemoteRadio):
        parts.append(f"through the agent at {radio.uri}")
    parts += [f"{key} {low:g} to {high:g}" for key, (low, high) in ranges.items()]
    parts += [f"round trip {round_trip_s * 1e3:.2f} ms", f"delivers at least {rate_hz / 1e6:.2f} MS/s"]
    return "; ".join(parts)


def self_test(scenario: Scenario, backend: str) -> Iterator[Finding]:
    """The Radio contract on each link in turn. On real radios this transmits at the scenario's power."""
    check_backend(scenario, backend)
    rf, network = scenario.settings.rf, scenario.network
    with open_radios(scenario, backend, np.random.default_rng(scenario.settings.run.seed)) as radios:
        for radio in radios:
            radio.configure(rf.frequency_hz, rf.sample_rate_hz)
        for link, tx, rx in zip(scenario.settings.link, network.tx, network.rx, strict=True):
            for ok, detail in _contract(radios[tx], radios[rx], rf):
                yield Finding(f"link {link.name}", ok, detail)


def _contract(tx: Radio, rx: Radio, rf: RfSection) -> Iterator[tuple[bool, str]]:
    lengths = [1000, 33, 5000]
    found = [rx.capture(count).size for count in lengths]
    yield found == lengths, f"captures of {lengths} samples returned {found}"
    probe = make_probe(0, probe_half_width(rf.frequency_hz, rf.sample_rate_hz))
    sender, receiver = Transmitter(tx, probe, rf.frequency_hz, rf.max_power_dbm), Receiver(rx, rf.frequency_hz)
    meter = LinkMeter(receiver, probe, rf.frequency_hz, rf.sample_rate_hz)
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
