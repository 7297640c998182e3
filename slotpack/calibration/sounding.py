"""Sounds a network: one radio sends while all listen."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from slotpack.calibration.listener import Listener, ReceivedLevel
from slotpack.calibration.model import CurvePoint, Level, Pair, RadioRecord, Round
from slotpack.calibration.oscillators import fit_oscillators
from slotpack.radio.band import Band
from slotpack.radio.decibels import from_db, to_db
from slotpack.radio.interface import Radio
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter

# Below the level that damages a receiver, as room for peaks and level errors.
_INPUT_MARGIN_DB = 12.5
_RANGING_STEP_DB = 20.0
_CURVE_ATTENUATIONS_DB = (3, 6, 10, 20, 30, 40)
_PROBE_CODE = 1_000_000  # beyond any link's


class Sounder:
    def __init__(
        self,
        radios: Mapping[str, Radio],
        band: Band,
        max_power_dbm: float,
        clock_s: Callable[[], float],
    ) -> None:
        for radio in radios.values():
            radio.configure(band.frequency_hz, band.sample_rate_hz)
        self._radios = radios
        self._frequency_hz = band.frequency_hz
        self._max_power_dbm = max_power_dbm
        self._probe = make_probe(_PROBE_CODE, band.half_width)
        self._listeners = {name: Listener(radio, self._probe, band) for name, radio in radios.items()}
        self._clock_s = clock_s
        self._start_s = self._clock_s()

    def measure_noise(self) -> dict[str, RadioRecord]:
        return {name: listener.measure_noise() for name, listener in self._listeners.items()}

    def rounds(self) -> Iterator[tuple[str, Round]]:
        """One round for each radio, after `measure_noise`. Every radio is silent between rounds."""
        done: dict[str, Round] = {}
        for name, radio in self._radios.items():
            sender = Transmitter(radio, self._probe, self._frequency_hz, self._max_power_dbm)
            try:
                done[name] = self._round(name, sender, fit_oscillators(list(self._radios), done).last_ppm)
            finally:
                sender.set_share(0)
            yield name, done[name]

    def _round(self, name: str, sender: Transmitter, errors_ppm: Mapping[str, float | None]) -> Round:
        """`errors_ppm` from the rounds so far say where to look first."""
        share = self._range_up(sender)
        sent_mw = share * from_db(self._max_power_dbm)
        heard, pairs = {}, {}
        for rx, listener in self._listeners.items():
            tx_ppm, rx_ppm = errors_ppm[name], errors_ppm[rx]
            one = heard[rx] = listener.measure_probe(None if tx_ppm is None or rx_ppm is None else tx_ppm - rx_ppm)
            level = one.relative_to(sent_mw)
            offset_ppm = None if one.offset_ppm is None or level.db is None else round(one.offset_ppm, 4)
            time_s = round(self._clock_s() - self._start_s, 3)
            pairs[rx] = Pair(**dict(level), rx_gain_db=listener.receiver.gain_db, offset_ppm=offset_ppm, time_s=time_s)
        measured = Round(power_dbm=round(to_db(sent_mw), 3), pairs=pairs, curve=[], leakage=None)
        usable = [rx for rx, pair in pairs.items() if pair.db is not None and set(pair.flags) <= {"noise-limited"}]
        if not usable:
            return measured
        # A radio's own leak path may bypass its attenuator, so another radio that hears well is the better witness.
        rx = max(usable, key=lambda rx: (not pairs[rx].flags, rx != name, heard[rx].level_mw))
        witness = _Witness(self._listeners[rx], heard[rx])
        curve = witness.power_curve(sender, share)
        sender.set_share(0)
        leakage, carrier_leakage = witness.probe_level(hold_gain=False), witness.carrier_level()
        return measured.model_copy(update={"curve": curve, "leakage": leakage, "carrier_leakage": carrier_leakage})

    def _range_up(self, sender: Transmitter) -> float:
        """Rise from the lowest power to Pmax, or until the next step could overdrive a receiver."""
        share = sender.set_share(1e-30)
        while share < 1:
            headroom_db = min(
                listener.receiver.profile.damage_dbm - _INPUT_MARGIN_DB - to_db(listener.input_mw())
                for listener in self._listeners.values()
            )
            if headroom_db < 1:
                break
            share = sender.set_share(min(1.0, share * from_db(min(_RANGING_STEP_DB, headroom_db - 0.5))))
        return share


class _Witness:
    """Reads one transmitter's output relative to the level `top` that it has just heard from it."""

    def __init__(self, listener: Listener, top: ReceivedLevel) -> None:
        self._listener = listener
        self._top = top
        self._offset_ppm = top.offset_ppm or 0.0

    def power_curve(self, sender: Transmitter, share: float) -> list[CurvePoint]:
        curve: dict[float, CurvePoint] = {}
        for wanted_db in _CURVE_ATTENUATIONS_DB:
            attenuation_db = round(to_db(share / sender.set_share(share * from_db(-wanted_db))), 2)
            # The receive gain stays put, so that its steps do not pass for the attenuator's.
            curve[attenuation_db] = CurvePoint(**dict(self.probe_level(hold_gain=True)), attenuation_db=attenuation_db)
        return list(curve.values())

    def probe_level(self, hold_gain: bool) -> Level:
        heard = self._listener.measure_probe(self._offset_ppm, hold_gain, deep=True)
        if heard.offset_ppm is not None:
            self._offset_ppm = heard.offset_ppm
        return self._relative(heard)

    def carrier_level(self) -> Level | None:
        heard = self._listener.measure_bare_carrier(self._offset_ppm)
        return self._relative(heard) if heard else None

    def _relative(self, heard: ReceivedLevel) -> Level:
        error_mw = float(np.hypot(heard.error_mw, heard.level_mw * self._top.error_mw / self._top.level_mw))
        return replace(heard, error_mw=error_mw).relative_to(self._top.level_mw)
