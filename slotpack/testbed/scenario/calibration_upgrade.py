"""Brings a calibration of format version 1 up to date. The file itself is left as it is."""

import logging
import re

from slotpack.calibration.model import Calibration, RadioRecord
from slotpack.radio.profile import RadioKind

# Version 1 was measured through pyadi-iio's filter, which halves a real Pluto's amplitude up to this rate.
_FILTER_LOSS_DB = 6.0206
_LOSSY_UP_TO_HZ = 20e6


def upgrade_version_1(old: Calibration) -> Calibration:
    """`old` holds the fields of version 1 as they were stored."""
    kinds = {name: _kind(old.backend, radio) for name, radio in old.radios.items()}
    radios = {name: radio.model_copy(update={"kind": kinds[name]}) for name, radio in old.radios.items()}
    new = old.model_copy(update={"radios": radios, "simulated": set(kinds.values()) != {"hardware"}})
    weak = [name for name, kind in kinds.items() if kind == "hardware" and old.sample_rate_hz <= _LOSSY_UP_TO_HZ]
    for name in weak:
        new = _without_filter_loss(new, name)
    if weak:
        logging.getLogger(__name__).warning(
            "the calibration is of version 1, when real Plutos sent 6 dB below nominal; that is corrected for %s. "
            'If those radios were in fact simulated or virtual, set "backend" to "sim" in the file',
            ", ".join(weak),
        )
    return new


def _kind(backend: str, radio: RadioRecord) -> RadioKind:
    """Version 1 does not say. In doubt it is hardware, since that choice never makes a radio too loud."""
    if backend == "sim":
        return "simulated"
    return "virtual" if re.fullmatch(r"virtual\d{4}", radio.serial or "") else "hardware"


def _without_filter_loss(calibration: Calibration, tx: str) -> Calibration:
    radios, rounds = dict(calibration.radios), dict(calibration.rounds)
    reference_db = radios[tx].tx_reference_db
    if reference_db is not None:  # the power meter saw the loss, so the gains are right and the reference holds it
        radios[tx] = radios[tx].model_copy(update={"tx_reference_db": round(reference_db + _FILTER_LOSS_DB, 4)})
    elif tx in rounds:
        rounds[tx] = rounds[tx].with_gains_raised(_FILTER_LOSS_DB)
    if tx in rounds and (leak := rounds[tx].carrier_leakage):  # the leak arises after the filter
        rounds[tx] = rounds[tx].model_copy(update={"carrier_leakage": leak.raised(-_FILTER_LOSS_DB)})
    return calibration.model_copy(update={"radios": radios, "rounds": rounds})
