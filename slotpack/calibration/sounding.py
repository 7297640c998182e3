"""Sounds a network: one radio sends while all listen."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slotpack.calibration.listener import Listener, ReceivedLevel
from slotpack.calibration.model import CurvePoint, Level, Pair, RadioRecord, Round
from slotpack.calibration.movement import Movement, change_db, pool_changes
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
_REPEAT_AFTER_S = 3.0  # so that slow fading has time to show


class _FirstReadings(NamedTuple):
    share: float
    heard: dict[str, ReceivedLevel]


class Sounder:
    """`powers_dbm` has the highest nominal power of each radio. Every radio is silent between calls."""

    def __init__(
        self, radios: Mapping[str, Radio], band: Band, powers_dbm: Mapping[str, float], clock_s: Callable[[], float]
    ) -> None:
        self.rounds: dict[str, Round] = {}
        self._radios, self._band, self._powers_dbm, self._clock_s = radios, band, powers_dbm, clock_s
        self._probe = make_probe(_PROBE_CODE, band.half_width)
        self._listeners: dict[str, Listener] = {}
        self._first: dict[str, _FirstReadings] = {}
        self._changes_db: defaultdict[tuple[str, str], float] = defaultdict(float)  # the largest of each pair
        self._start_s = clock_s()

    @property
    def movement(self) -> Movement:
        return pool_changes(self._changes_db.values())

    def set_up(self, name: str) -> None:
        """Call it for each radio first, and again if the radio lost its settings."""
        radio = self._radios[name]
        radio.configure(self._band.frequency_hz, self._band.sample_rate_hz)
        if name in self._listeners:
            self._listeners[name].receiver.set_lowest_gain()
        else:
            self._listeners[name] = Listener(radio, self._probe, self._band)

    def measure_noise(self) -> dict[str, RadioRecord]:
        return {name: listener.measure_noise() for name, listener in self._listeners.items()}

    def sound(self, name: str) -> None:
        """Add this radio's round to `rounds`, after `measure_noise`."""
        others = {tx: heard for tx, heard in self.rounds.items() if tx != name}
        with self._sending(name) as sender:
            self.rounds[name] = self._round(name, sender, fit_oscillators(list(self._radios), others).last_ppm)

    def wait_before_repeat_s(self, name: str) -> float:
        read_at_s = self._start_s + max(pair.time_s for pair in self.rounds[name].pairs.values())
        return max(0.0, read_at_s + _REPEAT_AFTER_S - self._clock_s())

    def repeat(self, name: str) -> None:
        """Read the gains of this radio's round again with the same settings, to see whether they moved."""
        first = self._first[name]
        with self._sending(name) as sender:
            sender.set_share(first.share)
            for rx, pair in self.rounds[name].pairs.items():
                if pair.db is not None:
                    again = self._listeners[rx].measure_again(first.heard[rx], pair.rx_gain_db)
                    self._note_change(name, rx, change_db(first.heard[rx], again))

    def _note_change(self, tx: str, rx: str, moved_db: float) -> None:
        self._changes_db[tx, rx] = max(self._changes_db[tx, rx], moved_db)

    @contextmanager
    def _sending(self, name: str) -> Iterator[Transmitter]:
        sender = Transmitter(self._radios[name], self._probe, self._band.frequency_hz, self._powers_dbm[name])
        try:
            yield sender
        finally:
            sender.set_share(0)

    def _round(self, name: str, sender: Transmitter, errors_ppm: Mapping[str, float | None]) -> Round:
        """`errors_ppm` from the rounds so far say where to look first."""
        share = self._range_up(sender)
        sent_mw = share * from_db(self._powers_dbm[name])
        heard, pairs = {}, {}
        for rx, listener in self._listeners.items():
            tx_ppm, rx_ppm = errors_ppm[name], errors_ppm[rx]
            one = heard[rx] = listener.measure_probe(None if tx_ppm is None or rx_ppm is None else tx_ppm - rx_ppm)
            level = one.relative_to(sent_mw)
            offset_ppm = None if one.offset_ppm is None or level.db is None else round(one.offset_ppm, 4)
            time_s = round(self._clock_s() - self._start_s, 3)
            pairs[rx] = Pair(**dict(level), rx_gain_db=listener.receiver.gain_db, offset_ppm=offset_ppm, time_s=time_s)
        self._first[name] = _FirstReadings(share, heard)
        measured = Round(power_dbm=round(to_db(sent_mw), 3), pairs=pairs, curve=[], leakage=None)
        usable = [rx for rx, pair in pairs.items() if pair.db is not None and set(pair.flags) <= {"noise-limited"}]
        if not usable:
            return measured
        # A radio's own leak path may bypass its attenuator, so another radio that hears well is the better witness.
        rx = max(usable, key=lambda rx: (not pairs[rx].flags, rx != name, heard[rx].level_mw))
        witness = _Witness(self._listeners[rx], heard[rx])
        curve = witness.power_curve(sender, share)
        self._note_change(name, rx, witness.moved_db)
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
        self.moved_db = 0.0  # the furthest from `top` that a return to its power has read
        self._offset_ppm = top.offset_ppm or 0.0

    def power_curve(self, sender: Transmitter, share: float) -> list[CurvePoint]:
        curve: dict[float, CurvePoint] = {}
        for wanted_db in _CURVE_ATTENUATIONS_DB:
            attenuation_db = round(to_db(share / sender.set_share(share * from_db(-wanted_db))), 2)
            # The receive gain stays put, so that its steps do not pass for the attenuator's.
            curve[attenuation_db] = CurvePoint(**dict(self.probe_level(hold_gain=True)), attenuation_db=attenuation_db)
            # A change of the channel would pass for a bent attenuator, but it also shows back at the top.
            sender.set_share(share)
            again = self._listener.measure_probe(self._offset_ppm, hold_gain=True, deep=True)
            self.moved_db = max(self.moved_db, change_db(self._top, again))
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
