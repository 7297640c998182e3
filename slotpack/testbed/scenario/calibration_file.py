"""Reads, writes and checks calibration files."""

import logging
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import ValidationError

from slotpack.calibration.model import MOVING, Calibration
from slotpack.testbed.base.arguments import checked_path, checking_arguments
from slotpack.testbed.base.documents import read_json
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.calibration_upgrade import upgrade_version_1
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.schema import ScenarioFile

FILE_NAME = "calibration.json"
_OLD = timedelta(days=7)


def save_calibration(calibration: Calibration, path: Path) -> None:
    save(path, calibration.model_dump_json(indent=1) + "\n")


@checking_arguments
def load_calibration(path: str | Path) -> Calibration:
    """Read what `calibrate` stored.

    Args:
        path: A calibration.json, or the folder that holds one.

    Returns:
        The calibration, with `gain_db[tx][rx]` and `noise_dbm[radio]`.

    >>> _ = slotpack.calibrate("packets.toml", out="lab")
    >>> round(slotpack.load_calibration("lab").noise_dbm["r1"])
    -90
    """
    path = checked_path("path", path)
    path = Path(path) / FILE_NAME if os.path.isdir(path) else Path(path)
    document = read_json(path)
    if not isinstance(document, dict) or document.get("format") != "slotpack-calibration":
        raise InputError(f"{path}: expected a file written by `slotpack calibrate`")
    version = document.get("version")
    if version not in (1, 2):
        remedy = "upgrade slotpack" if isinstance(version, int) else "it is a number, without quotes"
        raise InputError(f"{path}: expected format version 1 or 2, found {version!r}; {remedy}")
    try:
        calibration = Calibration.model_validate(document | {"version": 2})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc'])) or 'rounds'}: {first['msg']}") from error
    if version == 1 and calibration.backend not in ("sim", "pluto"):  # the upgrade goes by it
        raise InputError(f'{path}: backend: expected "sim" or "pluto", found {calibration.backend!r}')
    return upgrade_version_1(calibration) if version == 1 else calibration


def scenario_serials(settings: ScenarioFile) -> dict[str, str]:
    return {name_key(name): radio.serial for name, radio in settings.radio.items() if radio.serial}


def load_calibration_for(settings: ScenarioFile, path: str | Path) -> Calibration:
    calibration = load_calibration(path)
    try:
        _check_calibration(calibration, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return _with_scenario_references(calibration, settings)


def _with_scenario_references(calibration: Calibration, settings: ScenarioFile) -> Calibration:
    """A transmitter's gains depend on its reference, so they follow the one that the scenario gives."""
    radios, rounds = dict(calibration.radios), dict(calibration.rounds)
    for name, declared_db in tx_references_db(settings, None).items():
        if name not in rounds or declared_db == (stored_db := radios[name].tx_reference_db or 0.0):
            continue
        logging.getLogger(__name__).warning(
            "radio.%s.tx_reference_db is %g, but the calibration has %g; its gains are shifted to suit the scenario",
            *(name, declared_db, stored_db),
        )
        radios[name] = radios[name].model_copy(update={"tx_reference_db": declared_db})
        rounds[name] = rounds[name].with_gains_raised(stored_db - declared_db)
    return calibration.model_copy(update={"radios": radios, "rounds": rounds})


def check_serial(calibration: Calibration, name: str, serial: str | None, witness: str) -> None:
    measured = calibration.radios[name].serial
    if measured and serial and name_key(serial) != name_key(measured):
        raise InputError(f"radio {name!r} had serial {measured!r} when calibrated, but {witness} has {serial!r}")


def _check_calibration(calibration: Calibration, settings: ScenarioFile) -> None:
    """Refuse a calibration of other radios or another band, and warn of a doubtful one."""
    for key in ("frequency_hz", "sample_rate_hz"):
        measured, wanted = getattr(calibration, key), getattr(settings.rf, key)
        if abs(measured - wanted) > 0.5:
            raise InputError(f"it was measured with rf.{key} = {measured:.0f}, but the scenario has {wanted:.0f}")
    serials = scenario_serials(settings)
    for link in settings.link:
        for name in (name_key(link.tx), name_key(link.rx)):
            if name not in calibration.radios:
                raise InputError(f"it does not hold radio {name!r}; {suggestion(name, calibration.radios)}")
            check_serial(calibration, name, serials.get(name), "the scenario")
        if name_key(link.tx) not in calibration.rounds:
            raise InputError(f"it was interrupted before radio {link.tx!r} sent; calibrate again")
    log = logging.getLogger(__name__)
    if (age := datetime.now(UTC) - calibration.measured_at) > _OLD:
        log.warning("the calibration is %d days old; the lab may have changed", age.days)
    if any(MOVING in pair.flags for heard in calibration.rounds.values() for pair in heard.pairs.values()):
        log.warning("the channel moved during the calibration, so its gains are rough and its power curves not used")
    if any("clipped" in pair.flags for heard in calibration.rounds.values() for pair in heard.pairs.values()):
        log.warning("the calibration holds clipped readings, whose gains are unreliable")
