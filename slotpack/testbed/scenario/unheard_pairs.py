"""What a calibration's unheard pairs leave open at a scenario's Pmax."""

import logging
from dataclasses import dataclass

import numpy as np

from slotpack.calibration.model import Calibration
from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.schema import ScenarioFile

# A quiet lab sounded at Pmax gives bounds 10 dB below the noise, and sounding again would not lower them.
_NEGLIGIBLE_SNR_DB = -9.0
_MAX_NAMED = 6


@dataclass(frozen=True)
class Unheard:
    headroom_mw: Floats  # [sending link, receiving link]: the bound at Pmax, or zero for a measured pair
    pairs: list[tuple[str, str]]  # the radios of each bound that is not negligible, loudest first


def name_pairs(pairs: list[tuple[str, str]]) -> str:
    named = ", ".join(f"{tx!r} to {rx!r}" for tx, rx in pairs[:_MAX_NAMED])
    return f"{named} and {len(pairs) - _MAX_NAMED} more" if len(pairs) > _MAX_NAMED else named


def find_unheard(settings: ScenarioFile, calibration: Calibration | None) -> Unheard:
    links = settings.link
    headroom_mw, found = np.zeros((len(links), len(links))), {}
    if calibration is not None:
        receivers = [name_key(link.rx) for link in links]
        for row, tx in enumerate(name_key(link.tx) for link in links):
            for column, rx in enumerate(receivers):
                if (pair := calibration.rounds[tx].pairs[rx]).db is None:
                    level_dbm = settings.rf.max_power_dbm + pair.high_db
                    headroom_mw[row, column] = from_db(level_dbm)
                    snr_db = level_dbm - calibration.radios[rx].noise_dbm
                    # However weak a link's own signal is, it decides whether the link carries anything.
                    if snr_db > _NEGLIGIBLE_SNR_DB or row == column:
                        found[tx, rx] = snr_db
    return Unheard(headroom_mw, sorted(found, key=lambda pair: -found[pair]))


def warn_of_unheard(settings: ScenarioFile, pairs: list[tuple[str, str]], consequence: str) -> None:
    if pairs:
        logging.getLogger(__name__).warning(
            "the calibration has only an upper bound for %s, which could matter at %g dBm: %s. "
            "Calibrate again with rf.max_power_dbm at least that high, in a quiet band",
            name_pairs(pairs),
            settings.rf.max_power_dbm,
            consequence,
        )


def worst_and_best(level: Floats, headroom: Floats) -> tuple[Floats, Floats]:
    """The levels that give every link its lowest and its highest rate. `level` is zero at the unheard pairs."""
    own = np.diag(headroom.diagonal())
    return level + (headroom - own), level + own
