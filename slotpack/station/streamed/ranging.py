"""Gives a stream's levels to the gain rule, and finds where each new gain took effect."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from slotpack.calibration.ranging import AMPLE_NOISE_DB, CREST_DB, STREAMED, WANTED_DBFS, GainRule
from slotpack.calibration.receiver import Receiver
from slotpack.modem.phy.slots import SlotReading
from slotpack.radio.decibels import from_db, to_db
from slotpack.radio.interface import Samples

_SWAMPED_DBFS = -6.0  # a mean level at which clipping would pass for interference, and mislead the policy
_NOISE_GAIN_DB = 55  # enough to show any receiver's noise
# A slot says nothing of the network's own level if a foreign signal has this share of its power.
_FOREIGN_SHARE = 0.25


class Ranging:
    """Follows the network's own level, and lets foreign bursts clip.

    A new gain takes effect at an unknown sample, so levels have no scale until the markers show the step, or the
    radio's queue must have passed.
    """

    def __init__(self, receiver: Receiver, queued_frames: int) -> None:
        self._receiver, self._queued_frames = receiver, queued_frames
        self._rule = GainRule(STREAMED)
        self._floors_db: deque[float] = deque(maxlen=STREAMED.quiet_frames)
        self._markers_dbfs: deque[list[float]] = deque(maxlen=STREAMED.quiet_frames)
        self._step_db = self._frames_to_wait = 0
        self._at_least_gain = False

    def measure_noise(self) -> None:
        """While nothing is sent."""
        self._receiver.set_gain_db(_NOISE_GAIN_DB)
        self._receiver.measure_noise_mw()

    def choose_gain(self) -> None:
        """While every transmitter sends at Pmax."""
        self._receiver.choose_gain()
        self._receiver.set_gain_db(min(self._receiver.gain_db, self._receiver.enough_gain_db()))

    def follow(self, slots: Sequence[Samples], readings: Sequence[SlotReading], markers: Sequence[Samples]) -> bool:
        """Takes a frame. Returns whether its levels can be used: it is not swamped, and the last gain was in force."""
        markers_dbfs = [to_db(_power(marker) + 1e-12) for marker in markers]
        if self._frames_to_wait:
            self._frames_to_wait = 0 if self._shows_step(markers_dbfs) else self._frames_to_wait - 1
            if not self._frames_to_wait:
                self._floors_db.clear()
                self._markers_dbfs.clear()
            return False
        own_dbfs = to_db(max(self._own_level(*pair) for pair in zip(slots, readings, strict=True)) + 1e-12)
        floor = min(reading.between_bursts for reading in readings) / self._receiver.profile.quantisation_noise
        self._floors_db.append(to_db(floor))
        self._markers_dbfs.append(markers_dbfs)
        # The markers add up to how loud the air can get, even while the slots are empty.
        possible_dbfs = to_db(sum(map(from_db, _medians(self._markers_dbfs))))
        useful_rise_db = math.ceil(AMPLE_NOISE_DB - min(self._floors_db))
        if wanted_db := self._rule.step_db(own_dbfs + CREST_DB, useful_rise_db, possible_dbfs + CREST_DB):
            before_db = self._receiver.gain_db
            self._receiver.set_gain_db(before_db + wanted_db)
            self._step_db = self._receiver.gain_db - before_db
            self._frames_to_wait = self._queued_frames if self._step_db else 0
            self._at_least_gain = wanted_db < 0 and not self._step_db
        return own_dbfs < _SWAMPED_DBFS or self._at_least_gain

    def _shows_step(self, markers_dbfs: list[float]) -> bool:
        before_dbfs = _medians(list(self._markers_dbfs)[-STREAMED.loud_frames :])
        loudest = int(np.argmax(before_dbfs))
        return bool((markers_dbfs[loudest] - before_dbfs[loudest]) / self._step_db > 0.5)

    def _own_level(self, samples: Samples, reading: SlotReading) -> float:
        power = _power(samples)
        if reading.foreign > _FOREIGN_SHARE * power:
            return 0.0
        if not reading.clipped or to_db(power) + CREST_DB < WANTED_DBFS:
            return power
        # OFDM is nearly Gaussian, so the share that clipped tells how loud it was.
        share = float(np.mean(np.abs(samples.view(np.float32)) >= self._receiver.profile.clip_level))
        return max(power, 2 / float(ndtri(1 - min(share, 0.98) / 2)) ** 2)


def _power(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real) / samples.size


def _medians(frames: Sequence[list[float]]) -> list[float]:
    """Of each marker. For so few values, NumPy's takes many times as long."""
    return [statistics.median(marker) for marker in zip(*frames, strict=True)]
