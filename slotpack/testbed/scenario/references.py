"""What the user has declared about each transmitter's true output, such as an amplifier's gain."""

from slotpack.calibration.model import Calibration
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.schema import ScenarioFile


def tx_references_db(settings: ScenarioFile, calibration: Calibration | None) -> dict[str, float]:
    """True output less nominal, by `name_key`, for the radios that have one. The scenario outranks the calibration."""
    calibrated = {name: radio.tx_reference_db for name, radio in calibration.radios.items()} if calibration else {}
    declared = {name_key(name): radio.tx_reference_db for name, radio in settings.radio.items()}
    return {name: db for source in (calibrated, declared) for name, db in source.items() if db is not None}


def sounding_power_dbm(max_power_dbm: float, tx_reference_db: float) -> float:
    """The nominal power at which to sound a radio: its true output stays within Pmax, and so does its setting."""
    return max_power_dbm - max(0.0, tx_reference_db)
