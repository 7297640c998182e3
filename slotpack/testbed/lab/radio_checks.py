"""Measures one radio's faults, and sets each beside what the simulator assumes."""

import math
from collections.abc import Iterator, Mapping
from statistics import median

from slotpack.calibration.estimator import is_clipped
from slotpack.calibration.model import MOVING, Calibration
from slotpack.calibration.oscillators import fit_oscillators
from slotpack.calibration.receiver import Receiver
from slotpack.calibration.tone import ToneReading, make_tone, read_tone
from slotpack.radio.band import Band, inside_ism_band
from slotpack.radio.decibels import to_db
from slotpack.radio.interface import Radio
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.radio.streaming import FlagTrial
from slotpack.radio.transmitter import Transmitter
from slotpack.sim_backend.datasheet import MAX_OSCILLATOR_PPM
from slotpack.sim_backend.device import Faults
from slotpack.testbed.lab.findings import Finding, compared, unmeasured

_ASSUMED = Faults()
_LEVEL_TOLERANCE_DB = 3.0
_STEP_TOLERANCE_DB = 0.25
_PHASE_TOLERANCE_DEG = 0.2
_DRIFT_TOLERANCE_PPM_PER_S = 0.02
_TONE_PERIODS = 16
_RX_STEPS_DB = (1, 3, 6, 10, 20)
# This far below the gain that fills the converter, noise no longer hides the offset but still dithers it.
_DC_BACK_OFF_DB = 25
_CLEAR_OF_DC = 1 / 100  # cycles per sample
_RETUNINGS = (0, 1 / 32, -1 / 32)
_MOVED = "the channel moved; try a cable or a still room"


def from_calibration(calibration: Calibration, name: str) -> Iterator[Finding]:
    heard = calibration.rounds[name]
    own = heard.pairs[name]
    if own.db is None or "clipped" in own.flags:
        why = "its own probe clipped" if own.db is not None else f"it is over {-own.high_db:.0f} dB"
        yield unmeasured(name, "isolation_db", _ASSUMED.isolation_db, why)
    else:
        yield compared(name, "isolation_db", -own.db, _ASSUMED.isolation_db, _LEVEL_TOLERANCE_DB)
    errors_db = [
        point.db + point.attenuation_db
        for point in heard.curve
        if point.db is not None and point.high_db - point.db < _STEP_TOLERANCE_DB / 2
        if not {"clipped", MOVING} & set(point.flags)
    ]
    if errors_db:
        note = f"the worst of {len(errors_db)} attenuations"
        yield compared(name, "tx_step_error_db", max(errors_db, key=abs), 0, _STEP_TOLERANCE_DB, note)
    else:
        yield unmeasured(name, "tx_step_error_db", 0, _MOVED if calibration.movement_db else "it is heard too faintly")
    if heard.leakage:
        level_db, silent = heard.leakage.high_db, heard.leakage.db is None
        yield compared(name, "silent_when_off", silent, True, 0, f"at most {level_db:.0f} dB of its power")


def oscillator_findings(calibration: Calibration) -> Iterator[Finding]:
    """Only differences can be measured, so errors are centred on the middle of their range, drifts on the median."""
    first_ppm, last_ppm = fit_oscillators(list(calibration.radios), calibration.rounds)
    pairs = [pair for heard in calibration.rounds.values() for pair in heard.pairs.values()]
    timed_s = [pair.time_s for pair in pairs if pair.offset_ppm is not None]
    errors = {name: ppm for name, ppm in first_ppm.items() if ppm is not None}
    drifts = {name: ((last_ppm[name] or 0) - ppm) / max(timed_s) for name, ppm in errors.items()}
    for name in calibration.radios:
        if name not in errors:
            yield unmeasured(name, "oscillator_ppm", 0, "it is outside the largest group that hears each other")
            continue
        error_ppm = errors[name] - (min(errors.values()) + max(errors.values())) / 2
        note = f"relative to the others; rated within {MAX_OSCILLATOR_PPM:g}"
        yield compared(name, "oscillator_ppm", error_ppm, 0, MAX_OSCILLATOR_PPM + 0.1, note)
        # With each pair heard one way only, an error cannot be told from a drift.
        if _heard_both_ways(calibration, name):
            drift = drifts[name] - median(drifts.values())
            yield compared(name, "oscillator_drift_ppm_per_s", drift, 0, _DRIFT_TOLERANCE_PPM_PER_S, "relative")


def _heard_both_ways(calibration: Calibration, name: str) -> bool:
    gain_db = calibration.gain_db
    return any(None not in (gain_db[name][other], gain_db[other][name]) for other in gain_db if other != name)


def dc_offset(radio: Radio, band: Band) -> Finding:
    """Call it with every radio silent."""
    receiver = Receiver(radio, band.frequency_hz)
    receiver.set_lowest_gain()
    receiver.capture_in_range(1)
    lowest_db, _ = radio.profile.rx_gain_range_db(band.frequency_hz)
    radio.set_rx_gain_db(max(lowest_db, receiver.gain_db - _DC_BACK_OFF_DB))
    samples = receiver.capture(_TONE_PERIODS)
    offset, noise = abs(complex(samples.mean())) ** 2, float(samples.var()) / samples.size
    note = "" if offset > 10 * noise else "an upper bound"
    level_dbfs = to_db(max(offset, 10 * noise, 1e-12))
    return compared(radio.name, "dc_offset_dbfs", level_dbfs, _ASSUMED.dc_offset_dbfs, _LEVEL_TOLERANCE_DB, note)


def flag_findings(name: str, trial: FlagTrial) -> Iterator[Finding]:
    yield compared(name, "overflow_flag_wired", trial.overflow_shown, True, 0)
    yield compared(name, "underflow_flag_wired", trial.underflow_shown, _ASSUMED.underflow_flag_wired, 0)


def transmitter_findings(
    radios: Mapping[str, Radio], band: Band, calibration: Calibration, tx: str
) -> Iterator[Finding]:
    """From a tone, at the other radio that hears this one best."""
    heard_db = {rx: db for rx, db in calibration.gain_db[tx].items() if rx != tx and db is not None}
    path = _TonePath(radios, band, calibration, tx, max(heard_db, key=heard_db.__getitem__)) if heard_db else None
    reading = path.readings([0])[0] if path else None
    if not path or not reading:
        yield unmeasured(tx, "carrier_leak_dbc", _ASSUMED.carrier_leak_dbc, "no other radio hears it")
        return
    leak_dbc = to_db(reading.leak_share) + path.level_dbfs
    if reading.leak_heard or leak_dbc < _ASSUMED.carrier_leak_dbc:
        note = "" if reading.leak_heard else "an upper bound"
        yield compared(tx, "carrier_leak_dbc", leak_dbc, _ASSUMED.carrier_leak_dbc, _LEVEL_TOLERANCE_DB, note)
    else:
        yield unmeasured(tx, "carrier_leak_dbc", _ASSUMED.carrier_leak_dbc, f"noise hides it below {leak_dbc:.0f}")
    if calibration.movement_db or reading.phase_noise_deg is None:
        why = _MOVED if calibration.movement_db else "it is heard too faintly"
        yield unmeasured(tx, "phase_noise_deg", _ASSUMED.phase_noise_deg, why)
    else:
        own_deg, note = reading.phase_noise_deg / math.sqrt(2), f"shared equally with {path.rx}"
        yield compared(tx, "phase_noise_deg", own_deg, _ASSUMED.phase_noise_deg, _PHASE_TOLERANCE_DEG, note)


def receive_steps(radios: Mapping[str, Radio], band: Band, calibration: Calibration, rx: str) -> Finding:
    """Its own transmitter serves as well as another, since the tone lies off the carrier."""
    levels_dbm = {
        tx: heard.power_dbm + db for tx, heard in calibration.rounds.items() if (db := heard.pairs[rx].db) is not None
    }
    if calibration.movement_db or not levels_dbm:
        return unmeasured(rx, "rx_step_error_db", 0, _MOVED if calibration.movement_db else "it hears no radio")
    path = _TonePath(radios, band, calibration, max(levels_dbm, key=levels_dbm.__getitem__), rx)
    top, *lower = path.readings([0, *_RX_STEPS_DB])
    errors_db = [
        to_db(reading.power / top.power) + step_db
        for step_db, reading in zip(_RX_STEPS_DB, lower, strict=True)
        if top and reading and to_db(1 + 3 * reading.error / reading.power) < _STEP_TOLERANCE_DB / 2
    ]
    if not errors_db:
        return unmeasured(rx, "rx_step_error_db", 0, "it hears too faintly, or is at its lowest gain")
    note = f"the worst of {len(errors_db)} gains"
    return compared(rx, "rx_step_error_db", max(errors_db, key=abs), 0, _STEP_TOLERANCE_DB, note)


class _TonePath:
    """A tone from one radio to another, at the power that the calibration found safe."""

    def __init__(self, radios: Mapping[str, Radio], band: Band, calibration: Calibration, tx: str, rx: str) -> None:
        self.rx = rx
        self._listening, self._band = radios[rx], band
        heard = calibration.rounds[tx]
        self._offset = 1e-6 * (heard.pairs[rx].offset_ppm or 0) * band.frequency_hz / band.sample_rate_hz
        self._retuning = 0.0 if tx == rx else next(filter(self._clears_dc, _RETUNINGS), 0.0)
        self._sender = Transmitter(radios[tx], make_tone(), band.frequency_hz, heard.power_dbm)
        self.level_dbfs = self._sender.level_dbfs

    def readings(self, steps_db: list[int]) -> list[ToneReading | None]:
        """At so many decibels below the receive gain that fills the converter."""
        band, radio = self._band, self._listening
        if self._retuning:
            radio.configure(band.frequency_hz + self._retuning * band.sample_rate_hz, band.sample_rate_hz)
        receiver = Receiver(radio, band.frequency_hz)
        receiver.set_lowest_gain()
        self._sender.set_share(1)
        receiver.capture_in_range(1)
        readings = [self._read_at(receiver.gain_db - step_db) for step_db in steps_db]
        self._sender.set_share(0)
        if self._retuning:
            radio.configure(band.frequency_hz, band.sample_rate_hz)
        return readings

    def _read_at(self, gain_db: int) -> ToneReading | None:
        radio = self._listening
        if gain_db < radio.profile.rx_gain_range_db(self._band.frequency_hz)[0]:
            return None
        radio.set_rx_gain_db(gain_db)
        samples = radio.capture(_TONE_PERIODS * PERIOD_SAMPLES)
        if is_clipped(samples, radio.profile):
            return None
        return read_tone(samples, self._offset - self._retuning, self._band.sample_rate_hz)

    def _clears_dc(self, retuning: float) -> bool:
        """A leak on the receiver's own carrier would vanish with its DC offset. An agent refuses to leave its band."""
        frequency_hz, rate_hz = self._band.frequency_hz, self._band.sample_rate_hz
        tuned_hz, (low_hz, high_hz) = frequency_hz + retuning * rate_hz, self._listening.profile.frequency_range_hz
        allowed = inside_ism_band(tuned_hz, rate_hz) >= inside_ism_band(frequency_hz, rate_hz)
        return allowed and low_hz <= tuned_hz <= high_hz and abs(self._offset - retuning) > _CLEAR_OF_DC
