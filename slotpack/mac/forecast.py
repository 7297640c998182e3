"""What each link has learnt of its channel from its own feedback. A row is a link, and no row reads another.

Each level is split into a mean, which takes jumps at once, and a fade about it. The link's own gain tells whether
the channel fades, since no neighbour can move it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.jit import any_set, compiled_as, jitable
from slotpack.mac.logarithms import DB_PER_NEPER, LEAST_LEVEL, fill_decibels
from slotpack.mac.rates import Flags, Floats, Records

_MEAN_FRAMES, _SPREAD_FRAMES = 40, 200
# A change of this many of the gain's usual steps is no fade: a neighbour has moved, or the path has changed.
_JUMP_STEPS = 8.0
_LARGEST_STEP_DB = 1.0
# Measurement noise moves a still gain by less than this.
_FADING_SPREAD_DB = 0.25
# A foreign signal that stays in a slot for this long, at one level, is no burst.
_LASTING_FRAMES, _SAME_LEVEL_RATIO = 3, 1.25
_FADE_KEPT = 1 - 1 / _MEAN_FRAMES  # from one frame to the next
GAIN = -1  # its column, after the slots'
_FIGURES = ("frames", "weight", "last_step_db", "usual_step_db", "gain_variance", "slot_variance", "covariance")


def decibels(level: Floats) -> Floats:
    return 10 * np.log10(np.maximum(level, LEAST_LEVEL))


@jitable
def ratio_of(level_db: float) -> float:
    return math.exp(level_db / DB_PER_NEPER)


class Forecast(NamedTuple):
    links: Records
    last_db: Floats  # (links, slots + 1) NaN until measured
    fade_db: Floats  # (links, slots + 1)
    past_fades_db: Floats  # (links, frames ahead) of the gain, oldest first
    foreign_frames: NDArray[np.int64]  # (links, slots)
    foreign_level: Floats  # (links, slots) in the last frame that had one
    bursts: Flags  # the slots that a burst hit in the last frame
    level_db: Floats  # (links, slots) in the last frame, bursts and all
    jump_db: Floats  # (links,) a longer step is no fade
    squares: Floats  # (links,) the sum over the slots' fades


def new_forecast(links: int, slots: int, ahead_frames: int) -> Forecast:
    """With no slots, it follows only the gains."""
    return Forecast(
        np.zeros(links, [(name, np.float64) for name in _FIGURES]),
        np.full((links, slots + 1), np.nan),
        np.zeros((links, slots + 1)),
        np.zeros((links, ahead_frames)),
        np.zeros((links, slots), np.int64),
        np.zeros((links, slots)),
        np.zeros((links, slots), np.bool_),
        np.zeros((links, slots)),
        np.zeros(links),
        np.zeros(links),
    )


@jitable
def _follow_gain(forecast: Forecast, link: int, gain: float, sent: bool) -> None:
    own, step_db, weight = forecast.links[link], 0.0, 0.0
    if gain > 0:
        before_db, gain_db = float(forecast.last_db[link, GAIN]), DB_PER_NEPER * math.log(max(gain, LEAST_LEVEL))
        forecast.last_db[link, GAIN], step_db = gain_db, 0.0 if math.isnan(before_db) else gain_db - before_db
    if sent and gain > 0:
        own["frames"] += 1
        weight = 1 / min(own["frames"], _SPREAD_FRAMES)
    # The lesser of two steps in a row, so that a lone jump teaches nothing.
    size_db = min(abs(step_db), _LARGEST_STEP_DB)
    own["usual_step_db"] += weight * (min(size_db, own["last_step_db"]) - own["usual_step_db"])
    own["last_step_db"], own["weight"] = size_db, weight
    forecast.jump_db[link] = jump_db = _JUMP_STEPS * float(own["usual_step_db"])
    fade = (float(forecast.fade_db[link, GAIN]) + (step_db if abs(step_db) <= jump_db else 0.0)) * _FADE_KEPT
    forecast.fade_db[link, GAIN], past_db = fade, forecast.past_fades_db[link]
    own["gain_variance"] += weight * (fade * fade - own["gain_variance"])
    own["covariance"] += weight * (fade * past_db[0] - own["covariance"])
    for age in range(past_db.size - 1):
        past_db[age] = past_db[age + 1]
    past_db[-1] = fade


@jitable
def _note_bursts(forecast: Forecast, link: int, interference: Floats, foreign: Flags) -> None:
    bursts, foreign_frames = forecast.bursts[link], forecast.foreign_frames[link]
    for slot in range(bursts.size):
        if foreign[slot]:
            level, before = interference[slot], forecast.foreign_level[link, slot]
            same = max(level, before) <= _SAME_LEVEL_RATIO * min(level, before)
            foreign_frames[slot], forecast.foreign_level[link, slot] = foreign_frames[slot] + 1 if same else 1, level
        else:
            foreign_frames[slot] = 0
        bursts[slot] = 0 < foreign_frames[slot] < _LASTING_FRAMES and not math.isnan(forecast.last_db[link, slot])


def _follow_slots_in_loops(forecast: Forecast, measured: Flags) -> None:
    for link in range(len(measured)):
        level_db, last_db, fade_db = forecast.level_db[link], forecast.last_db[link], forecast.fade_db[link]
        seen, bursts, jump_db, squares = measured[link], forecast.bursts[link], forecast.jump_db[link], 0.0
        for slot in range(level_db.size):
            clear, now_db, before_db = seen[slot] & ~bursts[slot], level_db[slot], last_db[slot]
            step_db = now_db - before_db
            fade_db[slot] = (fade_db[slot] + (step_db if clear & (abs(step_db) <= jump_db) else 0.0)) * _FADE_KEPT
            last_db[slot] = now_db if clear else before_db
        for slot in range(level_db.size):  # a sum in this order would keep that loop from using vector instructions
            squares += fade_db[slot] * fade_db[slot]
        forecast.squares[link] = squares


@compiled_as(_follow_slots_in_loops)
def _follow_slots(forecast: Forecast, measured: Flags) -> None:
    """A slot's first step is NaN, and so counts as a jump."""
    last_db, fade_db = forecast.last_db[:, :GAIN], forecast.fade_db[:, :GAIN]
    clear, step_db = measured & ~forecast.bursts, forecast.level_db - last_db
    fade_db[:] = (fade_db + np.where(clear & (abs(step_db) <= forecast.jump_db[:, None]), step_db, 0.0)) * _FADE_KEPT
    np.copyto(last_db, forecast.level_db, where=clear)
    forecast.squares[:] = (fade_db * fade_db).cumsum(axis=1)[:, -1]  # `sum` would choose its own order


@jitable
def learn_levels(
    forecast: Forecast, gain: Floats, interference: Floats, sent: Flags, measured: Flags, foreign: Flags
) -> None:
    """One frame. Bursts leave no trace, and a silent link's gain is stale."""
    links, slots = forecast.bursts.shape
    for link in range(links):
        _follow_gain(forecast, link, float(gain[link]), sent[link])
    if slots == 0:
        return
    if any_set(foreign) or any_set(forecast.foreign_frames):
        for link in range(links):
            _note_bursts(forecast, link, interference[link], foreign[link])
    fill_decibels(interference, forecast.level_db)
    _follow_slots(forecast, measured)
    for link in range(links):
        own = forecast.links[link]
        own["slot_variance"] += own["weight"] * (float(forecast.squares[link]) / slots - own["slot_variance"])


@jitable
def is_fading(forecast: Forecast, link: int) -> bool:
    return bool(forecast.links[link]["gain_variance"] > _FADING_SPREAD_DB**2)


@jitable
def gain_spread_db(forecast: Forecast, link: int) -> float:
    """The deviation of the gain about its mean. Zero on a still channel."""
    return math.sqrt(forecast.links[link]["gain_variance"]) if is_fading(forecast, link) else 0.0


@jitable
def sinr_spread_db(forecast: Forecast, link: int) -> float:
    own = forecast.links[link]
    return math.sqrt(own["gain_variance"] + own["slot_variance"]) if is_fading(forecast, link) else 0.0


@jitable
def mean_db(forecast: Forecast, link: int, column: int) -> float:
    """A level without its fade. NaN until it has been measured."""
    return float(forecast.last_db[link, column] - forecast.fade_db[link, column])


@jitable
def sinr_ahead_db(forecast: Forecast, link: int, slot: int) -> float:
    """The slot's likeliest SINR at Pmax, `ahead_frames` after the last one observed."""
    own, fade_db = forecast.links[link], forecast.fade_db[link]
    lasting_share = min(max(own["covariance"] / max(own["gain_variance"], 1e-12), 0.0), 1.0)
    mean_sinr_db = mean_db(forecast, link, GAIN) - mean_db(forecast, link, slot)
    return float(mean_sinr_db + lasting_share * (fade_db[GAIN] - fade_db[slot]))
