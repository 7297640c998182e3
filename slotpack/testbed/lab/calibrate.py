"""One calibration from start to finish."""

import logging
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from slotpack.calibration.carrier import NEAR_PPM
from slotpack.calibration.model import Calibration, RadioRecord, Round
from slotpack.calibration.oscillators import fit_oscillators
from slotpack.calibration.sounding import Sounder
from slotpack.radio.interface import RadioError
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.rig import open_rig
from slotpack.testbed.scenario.calibration_file import FILE_NAME, save_calibration, scenario_serials
from slotpack.testbed.scenario.loading import Scenario, blaming, load_edited_scenario
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.schema import ScenarioFile

_SETTLED_PPM = NEAR_PPM / 2  # for each end of a link


def radio_stream(scenario: Scenario, backend: str, seed: int | None) -> np.random.Generator:
    """Check the choices of a job that needs IQ, and return the stream that gives it the same radios as `run`."""
    seed = scenario.seed_unless(seed)
    if backend == "ideal":
        raise InputError("backend: expected one with radios; the ideal air has no IQ to measure")
    with blaming(scenario.path):
        check_backend(scenario, backend)
    return np.random.default_rng(seed).spawn(1)[0]


def load_for_calibration(path: Path, backend: str) -> Scenario:
    """The scenario without the calibration that is being replaced, unless that is the simulated channel."""

    def edit(settings: ScenarioFile) -> ScenarioFile:
        channel = settings.channel
        modelled = channel.gain_db is not None or channel.positions is not None
        if channel.calibration is not None and (modelled or backend == "pluto"):
            settings = settings.model_copy(update={"channel": channel.model_copy(update={"calibration": None})})
            if not modelled:  # as if there were no [channel], which real radios do not need
                settings.model_fields_set.discard("channel")
        return settings

    return load_edited_scenario(path, edit)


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
        tx_reference_db: By transmitter, its true output less the nominal one.

    Returns:
        The calibration. Its `gain_db[tx][rx]` is None for a pair that was not heard.

    >>> round(slotpack.calibrate("packets.toml").gain_db["t1"]["r1"], 1)
    -45.0
    """
    if not isinstance(scenario, Scenario):
        scenario = load_for_calibration(Path(scenario), backend)
    rng = radio_stream(scenario, backend, seed)
    names, rf = scenario.network.radios, scenario.settings.rf
    references = _checked_references("reference", reference_db, names)
    tx_references = _checked_references("tx reference", tx_reference_db, names)
    if out is not None:
        if (Path(out) / FILE_NAME).exists():
            raise InputError(f"{Path(out) / FILE_NAME} exists already; move it or choose another --out")
        Path(out).mkdir(parents=True, exist_ok=True)
    started, serials = datetime.now(UTC).replace(microsecond=0), scenario_serials(scenario.settings)
    with open_rig(scenario, backend, rng) as rig:
        radios = dict(zip(names, rig.radios, strict=True))
        sounder = Sounder(radios, band_of(scenario.settings), rf.max_power_dbm, rig.clock_s)
        records = {
            name: _referred_radio(record, references.get(name)).model_copy(
                update={
                    "serial": radios[name].profile.serial or serials.get(name),
                    "tx_reference_db": tx_references.get(name),
                }
            )
            for name, record in sounder.measure_noise().items()
        }
        rounds: dict[str, Round] = {}
        for name, measured in sounder.rounds():
            for radio in rig.radios:
                if not radio.undisturbed():
                    raise RadioError(f"radio {radio.name!r}: lost its connection, which spoils the round of {name!r}")
            rounds[name] = _referred_round(measured, references, tx_references.get(name, 0.0))
            oscillators = fit_oscillators(names, rounds)
            ppm, drifting = oscillators.first_ppm, oscillators.moved(_SETTLED_PPM)
            calibration = Calibration(
                measured_at=started,
                backend=backend,
                frequency_hz=rf.frequency_hz,
                sample_rate_hz=rf.sample_rate_hz,
                max_power_dbm=rf.max_power_dbm,
                radios={rx: _with_oscillator(one, ppm[rx], rx in drifting) for rx, one in records.items()},
                rounds=rounds,
            )
            if out is not None:
                save_calibration(calibration, Path(out) / FILE_NAME)
            if measured.power_dbm < rf.max_power_dbm - 0.01:
                logging.getLogger(__name__).warning(
                    "radio %r stopped at %.1f dBm to protect a receiver; lower rf.max_power_dbm or add an attenuator",
                    name,
                    measured.power_dbm,
                )
            if on_round:
                on_round(name)
    if drifting:
        logging.getLogger(__name__).warning(
            "oscillators moved by over %g ppm during the calibration; let the radios warm up first", _SETTLED_PPM
        )
    return calibration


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
    pairs = {}
    for rx, pair in measured.pairs.items():
        change_db = references.get(rx, 0.0) - tx_reference_db
        levels = pair.model_dump(include={"db", "low_db", "high_db"}, exclude_none=True)
        pairs[rx] = pair.model_copy(update={key: round(db + change_db, 4) for key, db in levels.items()})
    return measured.model_copy(update={"pairs": pairs})
