"""The self-test: every radio sends, and what the simulator only assumes is measured."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from slotpack.calibration.listener import Listener
from slotpack.calibration.model import MOVING, Calibration, Round
from slotpack.radio.band import Band
from slotpack.radio.decibels import from_db, to_db
from slotpack.radio.interface import Radio
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter
from slotpack.testbed.air.resets import play_through_resets, prepare_through_reset
from slotpack.testbed.base.provenance import describe_radios, source_line
from slotpack.testbed.bench.rig import Rig, open_rig
from slotpack.testbed.lab import radio_checks
from slotpack.testbed.lab.calibrate import calibrate, radio_stream
from slotpack.testbed.lab.fault_table import fault_table, faults_by_radio, shared_faults
from slotpack.testbed.lab.findings import Finding
from slotpack.testbed.lab.stream_checks import stream_findings
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import band_of

_STEP_DB = 10
_STEP_TOLERANCE_DB = 1.0


class SelfTest(NamedTuple):
    findings: list[Finding]
    summary: dict[str, Any]  # what the radios were, and the faults measured
    table: str  # those faults as TOML


def self_test(scenario: Scenario, backend: str) -> SelfTest:
    """On real radios this transmits at up to the scenario's power. A calibration first finds what is safe."""
    names, calibration = scenario.network.radios, calibrate(scenario, backend=backend)
    with open_rig(scenario, backend, radio_stream(scenario, backend, None)) as rig:
        provenance = describe_radios({radio.name: radio.profile for radio in rig.radios})
        contract, measured = _Trials(scenario, rig, calibration).run()
    measured += radio_checks.oscillator_findings(calibration)
    measured.sort(key=lambda finding: names.index(finding.subject))
    by_radio = faults_by_radio(measured, names)
    findings = [*contract, *measured, *stream_findings(scenario, backend, radio_stream(scenario, backend, None))]
    summary = provenance | {"faults": shared_faults(by_radio), "faults_by_radio": by_radio}
    return SelfTest(findings, summary, fault_table(by_radio, source_line(provenance["radios"])))


class _Trials:
    """Those on radios that the host times. One during which the radios were muted or away is done again."""

    def __init__(self, scenario: Scenario, rig: Rig, calibration: Calibration) -> None:
        self._scenario, self._rig, self._calibration = scenario, rig, calibration
        self._band = band_of(scenario.settings)
        self._radios = dict(zip(scenario.network.radios, rig.radios, strict=True))

    def run(self) -> tuple[list[Finding], list[Finding]]:
        """The links' findings, and the radios'."""
        play_through_resets(lambda _: self._set_up(), self._rig.resume, "starting again")
        links, names = range(len(self._scenario.settings.link)), list(self._radios)
        by_link = [finding for link in links for finding in self._attempt(partial(self._of_link, link))]
        by_radio = [finding for name in names for finding in self._attempt(partial(self._of_radio, name))]
        by_radio += [finding for name in names for finding in self._attempt(partial(self._of_flags, name))]
        return by_link, by_radio

    def _set_up(self) -> None:
        self._rig.resume()
        for radio in self._radios.values():
            prepare_through_reset(partial(radio.configure, self._band.frequency_hz, self._band.sample_rate_hz))

    def _attempt(self, trial: Callable[[], Iterable[Finding]]) -> list[Finding]:
        return play_through_resets(lambda _: list(trial()), self._set_up, "trying again")

    def _of_link(self, link: int) -> Iterator[Finding]:
        network = self._scenario.network
        tx, rx = self._rig.radios[network.tx[link]], self._rig.radios[network.rx[link]]
        for ok, detail in _contract(tx, rx, self._band, self._calibration.rounds[tx.name]):
            yield Finding(f"link {self._scenario.settings.link[link].name}", ok, detail)

    def _of_radio(self, name: str) -> Iterator[Finding]:
        yield from radio_checks.from_calibration(self._calibration, name)
        yield from radio_checks.transmitter_findings(self._radios, self._band, self._calibration, name)
        yield radio_checks.receive_steps(self._radios, self._band, self._calibration, name)
        yield radio_checks.dc_offset(self._radios[name], self._band)

    def _of_flags(self, name: str) -> Iterator[Finding]:
        site = self._rig.sites[list(self._radios).index(name)]
        (trial,) = self._rig.each(lambda site: site.try_flags(), [site])
        return radio_checks.flag_findings(name, trial)


def _contract(tx: Radio, rx: Radio, band: Band, heard: Round) -> Iterator[tuple[bool, str]]:
    """What every run relies on. `heard` is the transmitter's round of the calibration."""
    lengths = [1000, 33, 5000]
    found = [rx.capture(count).size for count in lengths]
    yield found == lengths, f"captures of {lengths} samples returned {found}"
    probe = make_probe(0, band.half_width)
    sender, listener = Transmitter(tx, probe, band.frequency_hz, heard.power_dbm), Listener(rx, probe, band)
    listener.measure_noise()
    listener.receiver.set_lowest_gain()
    sender.set_share(1)
    full = listener.measure_probe(heard.pairs[rx.name].offset_ppm, deep=True)
    sender.set_share(from_db(-_STEP_DB))
    lowered = listener.measure_probe(full.offset_ppm, hold_gain=True, deep=True)
    sender.set_share(0)
    if full.offset_ppm is None or lowered.offset_ppm is None:
        yield False, f"not heard at Pmax or {_STEP_DB} dB below it; check antennas and attenuators"
        return
    step_db = to_db(full.level_mw / lowered.level_mw)
    step = f"a {_STEP_DB} dB step read as {step_db:.2f} dB"
    if MOVING in heard.pairs[rx.name].flags:
        yield True, f"{step}, which is not judged since the channel moved"
    else:
        yield abs(step_db - _STEP_DB) <= _STEP_TOLERANCE_DB, step
    gone = listener.measure_probe(full.offset_ppm, deep=True).offset_ppm is None
    yield gone, f"once muted, the probe is {'gone' if gone else 'still heard'}"
