"""One calibration from start to finish."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from slotpack.calibration.carrier import NEAR_PPM
from slotpack.calibration.model import Calibration, RadioRecord, Round
from slotpack.calibration.movement import mark_moving
from slotpack.calibration.oscillators import fit_oscillators
from slotpack.calibration.sounding import Sounder
from slotpack.radio.interface import RadioError
from slotpack.testbed.air.resets import Result, play_through_resets, prepare_through_reset
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.provenance import describe_radios
from slotpack.testbed.base.text import name_key
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.rig import Rig, open_rig
from slotpack.testbed.scenario.calibration_file import FILE_NAME, load_calibration, save_calibration, scenario_serials
from slotpack.testbed.scenario.loading import Scenario, as_scenario, blaming, load_edited_scenario
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.references import sounding_power_dbm, tx_references_db
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.radios import RadioSection
from slotpack.testbed.scenario.tones import for_own_policy

_SETTLED_PPM = NEAR_PPM / 2  # for each end of a link


def radio_stream(scenario: Scenario, backend: str, seed: int | None) -> np.random.Generator:
    """Check the choices of a job that needs IQ, and return the stream that gives it the same radios as `run`."""
    seed = scenario.seed_unless(seed)
    if backend == "ideal":
        raise InputError("backend: expected one with radios; the ideal air has no IQ to measure")
    with blaming(scenario.path):
        check_backend(scenario, backend)
    return np.random.default_rng(seed).spawn(1)[0]


def load_for_calibration(path: Path, backend: str, tx_reference_db: Mapping[str, float] | None = None) -> Scenario:
    """The scenario without the calibration that is being replaced, unless that is the simulated channel.

    An amplifier that this calibration declares is kept, unless `tx_reference_db` says otherwise.
    """

    def edit(settings: ScenarioFile) -> ScenarioFile:
        channel = settings.channel
        modelled = channel.gain_db is not None or channel.positions is not None
        if channel.calibration is not None and (modelled or backend == "pluto"):
            settings = settings.model_copy(update={"channel": channel.model_copy(update={"calibration": None})})
            if not modelled:  # as if there were no [channel], which real radios do not need
                settings.model_fields_set.discard("channel")
            with suppress(InputError):  # it need not exist yet
                replaced.append(load_calibration(path.parent / channel.calibration.replace("\\", "/")))
        return settings

    replaced: list[Calibration] = []
    scenario = load_edited_scenario(path, edit)
    return _with_tx_references(scenario, tx_reference_db, replaced[0] if replaced else scenario.network.calibration)


def _with_tx_references(scenario: Scenario, given: Mapping[str, float] | None, old: Calibration | None) -> Scenario:
    """Those given outrank the scenario's, which outrank the amplifiers of the `old` calibration."""
    settings, names = scenario.settings, scenario.network.radios
    references_db = tx_references_db(settings, None) | _checked_references("tx reference", given, names)
    for name, old_db in tx_references_db(settings, old).items():
        if name in names and name not in references_db and old_db > 0:
            references_db[name] = old_db
            logging.getLogger(__name__).warning(
                "radio %r keeps the tx reference of %g dB from the scenario's calibration; --tx-reference replaces it",
                *(name, old_db),
            )
    sections = {name_key(name): section for name, section in settings.radio.items()}
    for name, reference_db in references_db.items():
        sections[name] = sections.get(name, RadioSection()).model_copy(update={"tx_reference_db": reference_db})
    return replace(scenario, settings=settings.model_copy(update={"radio": sections}))


def _without_tx_references(scenario: Scenario) -> Scenario:
    settings = scenario.settings
    sections = {name: radio.model_copy(update={"tx_reference_db": None}) for name, radio in settings.radio.items()}
    return replace(scenario, settings=settings.model_copy(update={"radio": sections}))


@collecting_warnings()
@checking_arguments
def calibrate(
    scenario: Scenario | str | Path,
    *,
    backend: str = "sim",
    seed: int | None = None,
    out: str | Path | None = None,
    reference_db: Mapping[str, float] | None = None,
    on_round: Callable[[str], None] | None = None,
    tx_reference_db: Mapping[str, float] | None = None,
) -> Calibration:
    """Measure every gain between the scenario's radios, and each one's noise, oscillator and power curve.

    Args:
        scenario: A `Scenario`, or the path of its file.
        backend: "sim" for simulated radios, or "pluto" for the radios named.
        seed: Replaces the scenario's.
        out: A folder for calibration.json, which is brought up to date after each round.
        reference_db: By receiver, its true input level less the nominal one.
        on_round: Called with each radio's name when it has finished sending.
        tx_reference_db: By transmitter, its true output less the nominal one. An amplifier is turned down by it.

    Returns:
        The calibration. Its `gain_db[tx][rx]` is None for a pair that was not heard.

    >>> round(slotpack.calibrate("packets.toml").gain_db["t1"]["r1"], 1)
    -45.0
    """
    if not isinstance(scenario, str | os.PathLike):
        scenario = as_scenario(scenario)
        scenario = _with_tx_references(scenario, tx_reference_db, scenario.network.calibration)
    else:
        scenario = load_for_calibration(Path(scenario), backend, tx_reference_db)
    # A weak transmitter is sounded at its nominal power, so its reference is no reason to refuse.
    rng = radio_stream(_without_tx_references(scenario), backend, seed)
    references = _checked_references("reference", reference_db, scenario.network.radios)
    if out is not None:
        if (Path(out) / FILE_NAME).exists():
            raise InputError(f"{Path(out) / FILE_NAME} exists already; move it or choose another --out")
        Path(out).mkdir(parents=True, exist_ok=True)

    def stored(calibration: Calibration) -> Calibration:
        calibration = calibration.model_copy(update={"warnings": warnings_so_far()})
        if out is not None:
            save_calibration(calibration, Path(out) / FILE_NAME)
        return calibration

    with open_rig(for_own_policy(scenario), backend, rng) as rig:
        session = _Session(scenario, backend, rig, references)
        for name in scenario.network.radios:
            session.sound(name)
            stored(session.result(repeated=False))
            if on_round:
                on_round(name)
        session.repeat_rounds()
    calibration = session.result(repeated=True)
    _warn_of_changes(calibration)
    return stored(calibration)


class _Session:
    """A calibration under way. A step during which the radios were muted or away is done again."""

    def __init__(self, scenario: Scenario, backend: str, rig: Rig, references: Mapping[str, float]) -> None:
        self._settings, self._backend, self._rig, self._references = scenario.settings, backend, rig, references
        self._started = datetime.now(UTC).replace(microsecond=0)
        self._radios = dict(zip(scenario.network.radios, rig.radios, strict=True))
        self._tx_references = tx_references_db(scenario.settings, None)
        self._powers_dbm = {
            name: sounding_power_dbm(self._settings.rf.max_power_dbm, self._tx_references.get(name, 0.0))
            for name in self._radios
        }
        self._sounder = Sounder(self._radios, band_of(self._settings), self._powers_dbm, rig.clock_s)
        play_through_resets(lambda _: self._set_up(), rig.resume, "starting again")
        self._provenance = describe_radios({name: radio.profile for name, radio in self._radios.items()})
        noise = self._step(self._sounder.measure_noise, "the noise")
        self._records = {name: self._described(name, record) for name, record in noise.items()}

    def sound(self, name: str) -> None:
        self._step(partial(self._sounder.sound, name), f"the round of {name!r}")
        if (power_dbm := self._sounder.rounds[name].power_dbm) < self._powers_dbm[name] - 0.01:
            logging.getLogger(__name__).warning(
                "radio %r stopped at %.1f dBm to protect a receiver; lower rf.max_power_dbm or add an attenuator",
                *(name, power_dbm),
            )

    def repeat_rounds(self) -> None:
        for name in self._radios:
            self._rig.wait(self._sounder.wait_before_repeat_s(name))
            self._step(partial(self._sounder.repeat, name), f"the round of {name!r}")

    def result(self, repeated: bool) -> Calibration:
        rf, movement = self._settings.rf, self._sounder.movement
        oscillators = fit_oscillators(list(self._radios), self._sounder.rounds)
        ppm, drifting = oscillators.first_ppm, oscillators.moved(_SETTLED_PPM)
        rounds = {
            name: _referred_round(measured, self._references, self._tx_references.get(name, 0.0))
            for name, measured in self._sounder.rounds.items()
        }
        return Calibration(
            measured_at=self._started,
            backend=self._backend,
            simulated=self._provenance["simulated"],
            movement_db=movement.deviation_db if repeated or movement.deviation_db else None,
            frequency_hz=rf.frequency_hz,
            sample_rate_hz=rf.sample_rate_hz,
            max_power_dbm=rf.max_power_dbm,
            radios={rx: _with_oscillator(one, ppm[rx], rx in drifting) for rx, one in self._records.items()},
            rounds=mark_moving(rounds, movement),
        )

    def _set_up(self) -> None:
        self._rig.resume()
        for name in self._radios:
            prepare_through_reset(partial(self._sounder.set_up, name))

    def _step(self, measure: Callable[[], Result], what: str) -> Result:
        def attempt(_away: tuple[str, ...]) -> Result:
            measured = measure()
            for radio in self._radios.values():
                if not radio.undisturbed():
                    raise RadioError(f"radio {radio.name!r}: lost its connection, which spoils {what}")
            return measured

        return play_through_resets(attempt, self._set_up, f"measuring {what} again")

    def _described(self, name: str, record: RadioRecord) -> RadioRecord:
        identity = self._provenance["radios"][name]
        serial = identity["serial"] or scenario_serials(self._settings).get(name)
        update = identity | {"serial": serial, "tx_reference_db": self._tx_references.get(name)}
        return _referred_radio(record, self._references.get(name)).model_copy(update=update)


def _warn_of_changes(calibration: Calibration) -> None:
    log = logging.getLogger(__name__)
    if any("drifting" in radio.flags for radio in calibration.radios.values()):
        log.warning(
            "oscillators moved by over %g ppm during the calibration; let the radios warm up first", _SETTLED_PPM
        )
    if calibration.movement_db:
        log.warning(
            "the channel moved, with a deviation of about %.2f dB: gains are flagged, and power curves will not be "
            "used. Calibrate warm radios in a still room",
            calibration.movement_db,
        )


def _with_oscillator(record: RadioRecord, ppm: float | None, drifting: bool) -> RadioRecord:
    flags = [*record.flags, "drifting"] if drifting else record.flags
    return record.model_copy(update={"oscillator_ppm": ppm, "flags": flags})


def _checked_references(what: str, given: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    references = {name_key(name): float(level_db) for name, level_db in (given or {}).items()}
    for name, level_db in references.items():
        if name not in names:
            raise InputError(f"{what}: no link uses radio {name!r}; {suggestion(name, names)}")
        if not -60 <= level_db <= 60:
            raise InputError(f"{what}: expected -60 to 60 dB for radio {name!r}, found {level_db:g}")
    return references


def _referred_radio(record: RadioRecord, reference_db: float | None) -> RadioRecord:
    levels = {key: round(getattr(record, key) + (reference_db or 0), 3) for key in ("noise_dbm", "ambient_dbm")}
    return record.model_copy(update={"reference_db": reference_db, **levels})


def _referred_round(measured: Round, references: Mapping[str, float], tx_reference_db: float) -> Round:
    pairs = {rx: pair.raised(references.get(rx, 0.0) - tx_reference_db) for rx, pair in measured.pairs.items()}
    return measured.model_copy(update={"pairs": pairs})
