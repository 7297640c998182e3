"""The margins that choose a slot's rung, which each link learns from its own feedback."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.forecast import decibels, learn_levels, new_forecast, sinr_ahead_db
from slotpack.mac.rates import Flags, Floats, RateTable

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
        self._forecast = new_forecast(len(snr_at_pmax), self._slots, self._lead_frames + 1)
        self._alone_db, self._unheard = decibels(snr_at_pmax)[:, None], snr_at_pmax == 0
        self._forecasts_db: deque[Floats] = deque()  # of the frames in flight

    def choose(self, power: Floats) -> NDArray[np.int64]:
        """For the frame now ordered. A slot that is too weak for every rung gets -1."""
        forecast_db = np.reshape([sinr_ahead_db(self._forecast, *at) for at in np.ndindex(power.shape)], power.shape)
        forecast_db = np.where(np.isnan(forecast_db), self._alone_db, forecast_db)
        self._forecasts_db.append(forecast_db)
        sinr_db = forecast_db + decibels(power) + RUNG_SLACK_DB - self.decoding_db[:, None]
        least_miss = np.ceil((self._thresholds_db - sinr_db[..., None]) / _MISS_STEP_DB) + _MISS_BINS // 2
        at_least = np.pad(np.cumsum(self._misses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        links = np.arange(len(power))[:, None, None]
        chance = at_least[links, np.clip(least_miss, 0, _MISS_BINS).astype(np.int64)] / at_least[links, 0]
        # A loss holds up the packets behind it, and its bytes may be sent again in two slots. So it costs twice.
        rungs = np.argmax(self._rates * chance / (2 - chance), axis=-1)
        return np.where((chance[..., 0] < _LEAST_CHANCE) | self._unheard[:, None], -1, rungs)

    def observe(self, gain: Floats, interference: Floats, sent: Flags, measured: Flags, foreign: Flags) -> None:
        """Once for each frame chosen for. A frame that is void for a link has NaN levels."""
        learn_levels(self._forecast, gain, interference, sent, measured, foreign)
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
