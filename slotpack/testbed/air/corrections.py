"""What a run takes from a calibration: each radio's corrections, and hints that shorten the start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from slotpack.calibration.model import MOVING, Calibration, Round
from slotpack.radio.band import inside_ism_band
from slotpack.radio.decibels import from_db
from slotpack.radio.profile import Profile
from slotpack.testbed.scenario.network import Network
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.radios import RfSection

_USABLE_INTERVAL_DB = 0.25  # one attenuator step


@dataclass(frozen=True)
class PowerCurve:
    """A transmitter's real attenuation against the one set, both from Pmax. Past the last point the error stays."""

    set_db: tuple[float, ...] = (0.0,)
    real_db: tuple[float, ...] = (0.0,)

    def from_top(self, top_db: float) -> "PowerCurve":
        """The same curve for a Pmax that is set `top_db` below the power from which it was measured."""
        if len(self.set_db) == 1 or abs(top_db) < 0.01:
            return self
        real_top_db = top_db + float(np.interp(top_db, self.set_db, np.subtract(self.real_db, self.set_db)))
        below = [index for index, set_db in enumerate(self.set_db) if set_db > top_db]
        return PowerCurve(
            (0.0, *(self.set_db[index] - top_db for index in below)),
            (0.0, *(self.real_db[index] - real_top_db for index in below)),
        )

    def setting_for(self, share: float) -> float:
        return _convert(share, self.real_db, self.set_db)

    def share_sent(self, setting: float) -> float:
        return _convert(setting, self.set_db, self.real_db)


def _convert(share: float, known_db: tuple[float, ...], wanted_db: tuple[float, ...]) -> float:
    if share == 0 or len(known_db) == 1:
        return share
    return share * from_db(np.interp(-10 * math.log10(share), known_db, np.subtract(known_db, wanted_db)))


@dataclass(frozen=True)
class RadioCorrection:
    tx_error_db: float = 0.0  # true output less nominal
    rx_reference_db: float = 0.0  # true input less nominal
    curve: PowerCurve = PowerCurve()
    tuning_ppm: float = 0.0
    loudest_mw: float | None = None  # nominal input with every link at Pmax


@dataclass(frozen=True)
class Corrections:
    """For the stations only: no policy sees any of it. The default corrects nothing."""

    radios: Mapping[int, RadioCorrection] = field(default_factory=dict)
    oscillators_ppm: Mapping[int, float] = field(default_factory=dict)  # by link, its transmitter's less its receiver's

    def of(self, radio: int) -> RadioCorrection:
        return self.radios.get(radio, RadioCorrection())

    def levels_only(self) -> "Corrections":
        return Corrections({radio: replace(one, tuning_ppm=0.0, loudest_mw=None) for radio, one in self.radios.items()})


def corrections_for(network: Network, settings: ScenarioFile, profiles: Sequence[Profile]) -> Corrections:
    """`profiles` are those of `network.radios`."""
    calibration, names, rf = network.calibration, network.radios, settings.rf
    references_db = tx_references_db(settings, calibration)
    if calibration is None:
        declared = ((index, references_db[name]) for index, name in enumerate(names) if name in references_db)
        return Corrections({index: RadioCorrection(tx_error_db=error_db) for index, error_db in declared})
    profile_of = dict(zip(names, profiles, strict=True))
    errors_ppm = centred_oscillators_ppm(calibration, profile_of)
    tuning_ppm = {name: -ppm for name, ppm in errors_ppm.items()}
    if not all(_may_tune(rf, profile_of[name], ppm) for name, ppm in tuning_ppm.items()):
        tuning_ppm = {}
    rounds = {names[tx]: calibration.rounds[names[tx]] for tx in network.tx}
    # A twin's attenuators are exact, so the curves of the real ones must not be undone.
    exact = {name for name in names if network.twin and profile_of[name].kind == "simulated"}
    curves = {
        name: _power_curve(heard).from_top(heard.power_dbm - (rf.max_power_dbm - references_db.get(name, 0.0)))
        for name, heard in rounds.items()
        if name not in exact
    }
    radios = {}
    for index, name in enumerate(names):
        radio = calibration.radios[name]
        gains_db = [gain_db for heard in rounds.values() if (gain_db := heard.pairs[name].db) is not None]
        levels_dbm = [radio.ambient_dbm, *(rf.max_power_dbm + gain_db for gain_db in gains_db)]
        radios[index] = RadioCorrection(
            tx_error_db=references_db.get(name, 0.0),
            rx_reference_db=radio.reference_db or 0.0,
            curve=curves.get(name, PowerCurve()),
            tuning_ppm=tuning_ppm.get(name, 0.0),
            loudest_mw=sum(from_db(level_dbm - (radio.reference_db or 0)) for level_dbm in levels_dbm),
        )
    expected_ppm = {}
    for link, (tx, rx) in enumerate((names[tx], names[rx]) for tx, rx in zip(network.tx, network.rx, strict=True)):
        if (ppm := rounds[tx].pairs[rx].offset_ppm) is not None:
            expected_ppm[link] = ppm
    return Corrections(radios, expected_ppm)


def centred_oscillators_ppm(calibration: Calibration, profiles: Mapping[str, Profile]) -> dict[str, float]:
    """Only differences were measured. The middle of their range lies among the radios, so it is within the rating."""
    known = {name: ppm for name in profiles if (ppm := calibration.radios[name].oscillator_ppm) is not None}
    middle = (min(known.values(), default=0) + max(known.values(), default=0)) / 2
    tolerance = {name: profiles[name].oscillator_ppm for name in known}
    return {name: min(tolerance[name], max(-tolerance[name], ppm - middle)) for name, ppm in known.items()}


def _may_tune(rf: RfSection, profile: Profile, ppm: float) -> bool:
    """At the very edge of an ISM band or of the tuning range, a radio or its agent would refuse."""

    def allowed(frequency_hz: float) -> tuple[bool, bool]:
        low_hz, high_hz = profile.frequency_range_hz
        return low_hz <= frequency_hz <= high_hz, inside_ism_band(frequency_hz, rf.sample_rate_hz)

    return allowed(rf.frequency_hz * (1 + 1e-6 * ppm)) == allowed(rf.frequency_hz)


def _power_curve(heard: Round) -> PowerCurve:
    """A curve whose points all lie near the nominal line would add only its noise, so it is not used."""
    set_db, real_db, bent = [0.0], [0.0], False
    for point in heard.curve:
        if point.db is None or {"clipped", MOVING} & set(point.flags) or point.high_db - point.db > _USABLE_INTERVAL_DB:
            continue
        if point.attenuation_db <= set_db[-1] or -point.db <= real_db[-1]:  # the curve must be invertible
            continue
        set_db.append(point.attenuation_db)
        real_db.append(-point.db)
        bent |= abs(point.db + point.attenuation_db) > 2 * (point.high_db - point.db)
    return PowerCurve(tuple(set_db), tuple(real_db)) if bent else PowerCurve()
