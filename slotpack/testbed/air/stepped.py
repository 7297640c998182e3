"""The Air seam on radios whose slots the host times."""

import logging
from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import Floats
from slotpack.mac.shared_radios import clashes
from slotpack.radio.band import Band
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import RadioReset
from slotpack.station.stepped import SlotReport, SteppedRole, SteppedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.air.resets import play_through_resets, prepare_through_reset
from slotpack.testbed.air.slot_groups import group_slots
from slotpack.testbed.air.stepped_tones import SteppedTones
from slotpack.testbed.base.fan_out import ForEach

# Temperature moves an oscillator by about 10 ppm; tuning that is this far off no longer helps.
_STALE_PPM = 10.0
_FOREIGN_OVER_NOISE = 4.0
# Within a few frames, fading seldom raises a level by this much.
_RECENT_FRAMES, _FOREIGN_RISE = 3, from_db(25)


class SteppedAir:
    """The host times each slot: it sets every power, then takes a fresh capture at every receiver.

    Construction ranges the receivers, measures their noise and lets each link sound its own channel alone.
    `corrections` from a calibration shorten that, tune the radios together and make levels true.
    With `spare_calls`, slots with the same powers are measured together.
    """

    def __init__(
        self,
        stations: Sequence[SteppedStation],
        tx: Sequence[int],
        rx: Sequence[int],
        band: Band,
        max_power_dbm: float,
        each: ForEach,
        corrections: Corrections,
        spare_calls: bool,
        tones: SteppedTones | None = None,
    ) -> None:
        self.tones = tones
        self._reset_in_tones: RadioReset | None = None
        self._stations = stations
        self._tx, self._rx = tx, rx
        self._each = each
        self._spare_calls = spare_calls
        self._band, self._max_power_dbm = band, max_power_dbm
        self._heard = {radio: [link for link, end in enumerate(rx) if end == radio] for radio in rx}
        self._sent = {radio: [link for link, end in enumerate(tx) if end == radio] for radio in tx}
        self._corrections = corrections
        self._curves = {radio: self._corrections.of(radio).curve for radio in tx}
        self._true_over_nominal = np.array([from_db(self._corrections.of(radio).rx_reference_db) for radio in rx])
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=_RECENT_FRAMES)  # powers, and the most heard
        self._set_up()

    def play(self, power: Floats) -> Feedback:
        """If any radio was away, the set-up and then the frame are done again."""
        if len(self._sent) < len(self._tx) and clashes(self._tx, power).any():
            raise ValueError("a radio sends on one link in a slot")
        return play_through_resets(partial(self._play_once, power), self._set_up, "measuring this frame again")

    def exchange(self, tone: Floats) -> Floats:
        """A radio that was away is left to the `play` that follows."""
        assert self.tones
        try:
            return self.tones.exchange(tone, self._noise_mw, lambda: self._send(np.zeros(len(self._tx))))
        except RadioReset as reset:
            self._reset_in_tones = reset
            return np.full(tone.shape, np.nan)

    def _set_up(self) -> None:
        stations, links, corrections = self._stations, len(self._tx), self._corrections

        def prepare(radio: int) -> None:
            prepare_through_reset(lambda: stations[radio].prepare(self._role(radio)))
            stations[radio].undisturbed()

        self._each(prepare, range(len(stations)))
        receivers = list(self._heard)
        self._send(np.ones(links))
        self._each(lambda radio: stations[radio].choose_gain(corrections.of(radio).loudest_mw), receivers)
        self._send(np.zeros(links))
        noise_mw = self._each(lambda radio: stations[radio].measure_noise_mw(), receivers)
        self._noise_mw = np.array([noise_mw[receivers.index(radio)] for radio in self._rx]) * self._true_over_nominal
        for link, alone in enumerate(np.eye(links)):
            self._send(alone)
            expected_ppm = corrections.oscillators_ppm.get(link)
            found_ppm = stations[self._rx[link]].sound(link, expected_ppm)
            if expected_ppm is not None and (found_ppm is None or abs(found_ppm - expected_ppm) > _STALE_PPM):
                return self._set_up_without_hints(link)
        if self.tones:
            self._send(np.zeros(links))
            self.tones.tune()
        self._check_undisturbed()

    def _set_up_without_hints(self, missing_link: int) -> None:
        """Wrong tuning can push a probe out of the band, so all of it is undone."""
        self._check_undisturbed()
        logging.getLogger(__name__).warning(
            "radio %r does not hear radio %r on the calibrated carrier; starting again untuned. Calibrate again",
            *(self._stations[ends[missing_link]].name for ends in (self._rx, self._tx)),
        )
        self._send(np.zeros(len(self._tx)))
        self._corrections = self._corrections.levels_only()
        self._set_up()

    def _role(self, radio: int) -> SteppedRole:
        own, hears = self._corrections.of(radio), tuple(self._heard.get(radio, ()))
        sends = self._sent[radio][0] if radio in self._sent else None
        probes = tuple(self._sent[self._tx[link]][0] for link in hears)
        senders_ppm = tuple(self._corrections.of(self._tx[link]).tuning_ppm for link in hears)
        tuning = own.tuning_ppm, senders_ppm if any(senders_ppm) else ()
        power_dbm = self._max_power_dbm - own.tx_error_db
        return SteppedRole(self._band, power_dbm, sends, hears, *tuning, () if probes == hears else probes)

    def _play_once(self, power: Floats, away_radios: tuple[str, ...]) -> Feedback:
        reset, self._reset_in_tones = self._reset_in_tones, None
        if reset:
            raise reset
        sent = np.zeros(power.shape)
        reports = np.zeros((*power.shape, len(SlotReport._fields)))

        groups = group_slots(power) if self._spare_calls else [[slot] for slot in range(power.shape[1])]

        def measure(slots: list[int], radio: int) -> None:
            links = self._heard[radio]
            shares = sent[links, slots[0]].tolist()
            found = self._stations[radio].measure_slots(slots is groups[0], shares, len(slots))
            reports[np.ix_(links, slots)] = np.swapaxes(found, 0, 1)

        for slots in groups:
            sent[:, slots] = np.array(self._send(power[:, slots[0]]))[:, None]
            self._each(partial(measure, slots), list(self._heard))
        self._check_undisturbed()
        interference_mw, error_mw, signal_mw, signal_error_mw, clipped, foreign, bound = np.moveaxis(reports, -1, 0)
        to_true = self._true_over_nominal
        own_mw, own_error_mw = _over_the_frame(signal_mw, signal_error_mw, sent > 0, groups[-1][-1])
        steady_foreign = self._steady_foreign(sent, (interference_mw - 3 * error_mw) * to_true[:, None])
        self._recent.append((sent, (interference_mw + 3 * error_mw) * to_true[:, None]))
        return Feedback(
            power=sent,
            signal_mw=own_mw * to_true,
            signal_error_mw=own_error_mw * to_true,
            interference_mw=interference_mw * to_true[:, None],
            interference_error_mw=error_mw * to_true[:, None],
            clipped=clipped > 0,
            noise_mw=self._noise_mw,
            after_gap=bool(away_radios),
            away_radios=away_radios,
            foreign=(foreign > 0) | steady_foreign,
            bound=bound > 0,
        )

    def _steady_foreign(self, sent: Floats, least_mw: Floats) -> NDArray[np.bool_]:
        """A burst that outlasts a capture shows only by being louder than the other links can account for."""
        alone = sent.sum(axis=0) == sent
        foreign = alone & (least_mw > _FOREIGN_OVER_NOISE * self._noise_mw[:, None])
        for sent_then, most_mw in self._recent:
            if sent_then.shape == sent.shape:
                foreign |= (sent <= sent_then).all(axis=0) & (least_mw > _FOREIGN_RISE * most_mw)
        return np.asarray(foreign)

    def _send(self, shares: Floats) -> list[float]:
        """Each link's share as it was really sent. In a frame, at most one link of a radio has any."""

        def send(radio: int) -> float:
            curve, share = self._curves[radio], shares[self._sent[radio]].max()
            return curve.share_sent(self._stations[radio].set_share(curve.setting_for(share)))

        sent = dict(zip(self._sent, self._each(send, list(self._sent)), strict=True))
        return [sent[radio] if share else 0.0 for radio, share in zip(self._tx, shares, strict=True)]

    def _check_undisturbed(self) -> None:
        calm = self._each(lambda station: station.undisturbed(), self._stations)
        if not all(calm):
            raise RadioReset(self._stations[calm.index(False)].name, "lost its connection")


def _over_the_frame(
    level_mw: Floats, error_mw: Floats, sending: NDArray[np.bool_], last_measured: int
) -> tuple[Floats, Floats]:
    """Each link's level and its error. A level that moved is averaged in decibels over the slots that it sent in."""
    own_mw, own_error_mw = level_mw[:, last_measured].copy(), error_mw[:, last_measured].copy()
    for link, (levels_mw, errors_mw, used) in enumerate(zip(level_mw, error_mw, sending, strict=True)):
        if used.any() and levels_mw[used].all() and np.ptp(levels_mw[used]) > errors_mw[used].max():
            own_mw[link], own_error_mw[link] = np.exp(np.log(levels_mw[used]).mean()), errors_mw[used].mean()
    return own_mw, own_error_mw
