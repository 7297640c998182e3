"""The margins that links learn from their own feedback: what a policy keeps in hand, and which rung a slot gets."""

import math
from collections import deque
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.forecast import Flags, Forecast, decibels
from slotpack.mac.interface import LinkView, meets_target, trigger_threshold
from slotpack.mac.rates import Floats, RateTable, frame_rate, slot_rates

# For each decibel of the SINR's deviation, an automatic margin takes this from the gain and adds this to the target.
# The second is needed because a link on the top rung gains nothing from a stronger moment, and loses in a weaker.
AUTO_MARGIN_DB, AUTO_SPARE_SHARE = 0.5, 0.1
# It is bought only in slots this near the quietest: links that take each other's slots all end up with less.
_FREE_SLOT_RATIO = 3.0
# A link that cannot afford its margin keeps the first of these shares of it that it can.
_MARGIN_SHARES = (1.0, 2 / 3, 1 / 3)
# A fading link that can carry this share of its target rides the fade out, and does not act as if starved.
_RIDE_OUT_SHARE = 0.7
_DELTA_SPREADS = 3.0
_BURST_FRAMES, _MOST_BURST_LOSS = 100, 0.5

# Thresholds hold 1 dB in reserve. Spending half of it keeps measurement noise from costing a slot its rung.
RUNG_SLACK_DB = 0.5
_MISS_STEP_DB, _LARGEST_MISS_DB = 0.25, 30.0
_MISS_BINS = round(2 * _LARGEST_MISS_DB / _MISS_STEP_DB) + 1
_MISS_FRAMES = 150
_LEAST_CHANCE = 0.2

# The thresholds are for one path. Echoes need more SINR, and only lost slots tell how much.
_DECODING_STEP_DB, _MOST_DECODING_DB = 1.0, 10.0
_FAILURES_TO_RAISE = 3
# With this many good slots forgiving one failure, a loss rate of 2% or more raises the margin.
_GOOD_SLOTS_A_FAILURE = 50
_CLEAN_SLOTS_TO_LOWER = 2000


class PolicyMargins:
    """Changes what a policy sees, so that the policy itself need know nothing of fading.

    With a `margin_db` of 0, a policy sees each frame as it was measured.
    """

    def __init__(self, links: int, slots: int, margin_db: float | Literal["auto"], table: RateTable) -> None:
        self._forecast = Forecast(links, slots, 1)
        self._margin_db, self._table = margin_db, table
        self._burst_loss = np.zeros(links)  # the share of slots that bursts spoil
        self._first_gain: Floats | None = None
        self._still = True  # so far, to the last bit. There is then nothing to learn, which saves the time

    def observe(self, gain: Floats, interference: Floats, sent: Flags, measured: Flags, foreign: Flags) -> None:
        """As `Forecast.observe`, in multiples of each receiver's noise."""
        if self._still:
            self._first_gain = gain if self._first_gain is None else self._first_gain
            self._still = np.array_equal(gain, self._first_gain) and not foreign.any()
        if self._still:
            return
        self._forecast.observe(gain, interference, sent, measured, foreign)
        spoilt = self._forecast.bursts
        if spoilt.any():
            usual, now = 10 ** (self._forecast.sinr_ahead_db() / 10), gain[:, None] / interference
            spoilt = spoilt & (slot_rates(now, self._table) < 0.9 * slot_rates(usual, self._table))
        self._burst_loss += (spoilt.mean(axis=1) - self._burst_loss) / _BURST_FRAMES

    def view(self, link: int, seen: LinkView) -> LinkView:
        """The link's mean levels, with as much of its margin as it can afford."""
        fades, burst_loss = self._forecast.fades(link), min(float(self._burst_loss[link]), _MOST_BURST_LOSS)
        undisturbed = not (fades or burst_loss or self._forecast.bursts[link].any())
        if self._margin_db == 0 or not seen.gain or (undisturbed and self._margin_db == "auto"):
            return seen
        view, everywhere = self._mean_view(link, seen), np.ones(seen.power.size)
        if self._margin_db == "auto":
            spread_db = self._forecast.sinr_spread_db(link)
            margin_db, spare = AUTO_MARGIN_DB * spread_db, AUTO_SPARE_SHARE * spread_db
            free = (view.power > 0) | (view.interference < _FREE_SLOT_RATIO * view.interference.min())
            usable = np.where(free, 1.0, 0.0)
        else:
            margin_db, spare, usable = self._margin_db, 0.0, everywhere
        with_bursts = view.target / (1 - burst_loss)
        for share in _MARGIN_SHARES:
            wary = view._replace(
                gain=view.gain / 10 ** (share * margin_db / 10), target=with_bursts * (1 + share * spare)
            )
            if meets_target(wary, usable):
                return wary
        most = frame_rate(everywhere, view.gain, view.interference, view.rate_table)
        if most >= (_RIDE_OUT_SHARE if fades else 1) * view.target:
            return view._replace(target=min(with_bursts, most))
        return view

    def _mean_view(self, link: int, seen: LinkView) -> LinkView:
        """Without the fades and bursts of the last frame."""
        fades, hit = self._forecast.fades(link), self._forecast.bursts[link]
        mean = 10 ** (self._forecast.mean_db()[link] / 10)
        return seen._replace(
            gain=float(mean[0]) if fades else seen.gain,
            interference=np.where((hit | fades) & ~np.isnan(mean[1:]), mean[1:], seen.interference),
            interference_error=np.where(hit, 0.0, seen.interference_error),
            fades=fades,
        )

    def auto_delta(self, link: int, view: LinkView) -> float:
        """`delta = "auto"`, raised by what fading does to the summed interference. NaN on a still channel."""
        spread_db = self._forecast.gain_spread_db(link)
        if not spread_db:
            return math.nan
        above_noise = float(np.maximum(view.interference - 1, 0).sum())
        return math.hypot(
            trigger_threshold(view, math.nan), above_noise * (10 ** (_DELTA_SPREADS * spread_db / 10) - 1)
        )


class RungMargins:
    """Gives each slot the rung that should carry most, from its forecast and how far past forecasts have missed."""

    def __init__(self, links: int, slots: int, lead_frames: int, table: RateTable) -> None:
        self.decoding_db = np.zeros(links)  # what each link needs beyond the ladder's thresholds
        self._slots, self._lead_frames = slots, lead_frames
        self._rates, self._thresholds_db = table.rates, decibels(table.min_sinr)
        self._failures, self._clean_slots, self._frames_to_skip = np.zeros((3, links))
        self._misses = np.zeros((links, _MISS_BINS))  # of recent slots, by SINR less its forecast
        self._misses[:, _MISS_BINS // 2] = slots
        self.restart(np.zeros(links))

    def restart(self, snr_at_pmax: Floats) -> None:
        """No frame is in flight, and each link knows only what it gets alone."""
        self._forecast = Forecast(len(snr_at_pmax), self._slots, self._lead_frames + 1)
        self._alone_db, self._unheard = decibels(snr_at_pmax)[:, None], snr_at_pmax == 0
        self._forecasts_db: deque[Floats] = deque()  # of the frames in flight

    def choose(self, power: Floats) -> NDArray[np.int64]:
        """For the frame now ordered. A slot that is too weak for every rung gets -1."""
        forecast_db = self._forecast.sinr_ahead_db()
        forecast_db = np.where(np.isnan(forecast_db), self._alone_db, forecast_db)
        self._forecasts_db.append(forecast_db)
        sinr_db = forecast_db + decibels(power) + RUNG_SLACK_DB - self.decoding_db[:, None]
        least_miss = np.ceil((self._thresholds_db - sinr_db[..., None]) / _MISS_STEP_DB) + _MISS_BINS // 2
        at_least = np.pad(np.cumsum(self._misses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        links = np.arange(len(power))[:, None, None]
        chance = at_least[links, np.clip(least_miss, 0, _MISS_BINS).astype(np.int64)] / at_least[links, 0]
        rungs = np.argmax(self._rates * chance, axis=-1)
        return np.where((chance[..., 0] < _LEAST_CHANCE) | self._unheard[:, None], -1, rungs)

    def observe(self, gain: Floats, interference: Floats, sent: Flags, measured: Flags, foreign: Flags) -> None:
        """As `Forecast.observe`, once for each frame chosen for. A frame that is void for a link has NaN levels."""
        self._forecast.observe(gain, interference, sent, measured, foreign)
        self._unheard = np.where(np.isnan(gain), self._unheard, gain == 0)
        miss_db = decibels(gain[:, None] / interference) - self._forecasts_db.popleft()
        links, slots = np.nonzero(measured & (sent & (gain > 0))[:, None])
        bins = np.clip(np.rint(miss_db[links, slots] / _MISS_STEP_DB) + _MISS_BINS // 2, 0, _MISS_BINS - 1)
        self._misses[np.unique(links)] *= 1 - 1 / _MISS_FRAMES
        np.add.at(self._misses, (links, bins.astype(np.int64)), 1)

    def count_slots(self, link: int, good_slots: int, failed_slots: int) -> float:
        """One frame's slots, where failed ones were lost although their SINR was enough. Returns `decoding_db`."""
        if self._frames_to_skip[link]:  # these were ordered with the old margin
            self._frames_to_skip[link] -= 1
            return float(self.decoding_db[link])
        self._failures[link] = max(0.0, self._failures[link] - good_slots / _GOOD_SLOTS_A_FAILURE) + failed_slots
        self._clean_slots[link] = 0 if failed_slots else self._clean_slots[link] + good_slots
        if self._failures[link] > _FAILURES_TO_RAISE - 1:
            self._move_decoding_margin(link, _DECODING_STEP_DB)
        elif self._clean_slots[link] >= _CLEAN_SLOTS_TO_LOWER:
            self._move_decoding_margin(link, -_DECODING_STEP_DB)
        return float(self.decoding_db[link])

    def _move_decoding_margin(self, link: int, change_db: float) -> None:
        self.decoding_db[link] = min(_MOST_DECODING_DB, max(0.0, self.decoding_db[link] + change_db))
        self._failures[link], self._clean_slots[link], self._frames_to_skip[link] = 0, 0, self._lead_frames
