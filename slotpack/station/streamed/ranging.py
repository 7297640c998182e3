"""Keeps a streaming receiver's gain suited to what it hears."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from slotpack.calibration.receiver import Receiver
from slotpack.modem.phy.slots import SlotReading
from slotpack.radio.decibels import to_db
from slotpack.radio.interface import Samples

# Mean levels of the loudest slot. OFDM starts to clip at about -10 dBFS.
_TOO_LOUD_DBFS, _WANTED_DBFS, _TOO_QUIET_DBFS = -11.0, -17.0, -26.0
_SWAMPED_DBFS = -6.0  # clipping would pass for interference, and mislead the policy
# With the noise this far above quantisation, more gain would only give up headroom.
_AMPLE_FLOOR_DB, _SCANT_FLOOR_DB = 18.0, 11.0
_LEAST_STEP_DB = 6
_LOUD_FRAMES, _QUIET_FRAMES = 2, 3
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
        self._slots_dbfs: deque[float] = deque(maxlen=_QUIET_FRAMES)
        self._floors_db: deque[float] = deque(maxlen=_QUIET_FRAMES)
        self._markers_dbfs: deque[list[float]] = deque(maxlen=_QUIET_FRAMES)
        self._step_db = self._frames_to_wait = 0
        self._at_least_gain = False

    def measure_noise(self) -> None:
        """While nothing is sent."""
        self._receiver.set_gain_db(_NOISE_GAIN_DB)
        self._receiver.measure_noise_mw()

    def choose_gain(self) -> None:
        """While every transmitter sends at Pmax."""
        receiver = self._receiver
        receiver.choose_gain()
        floor_db = to_db(receiver.noise_mw / receiver.full_scale_mw / receiver.profile.quantisation_noise)
        if _AMPLE_FLOOR_DB < floor_db < math.inf:
            receiver.set_gain_db(receiver.gain_db - math.floor(floor_db - _AMPLE_FLOOR_DB))

    def follow(self, slots: Sequence[Samples], readings: Sequence[SlotReading], markers: Sequence[Samples]) -> bool:
        """Takes a frame. Returns whether its levels can be used: it is not swamped, and the last gain was in force."""
        markers_dbfs = [to_db(_power(marker) + 1e-12) for marker in markers]
        if self._frames_to_wait:
            self._frames_to_wait = 0 if self._shows_step(markers_dbfs) else self._frames_to_wait - 1
            if not self._frames_to_wait:
                for history in (self._slots_dbfs, self._floors_db, self._markers_dbfs):
                    history.clear()
            return False
        own = [self._own_level(*pair) for pair in zip(slots, readings, strict=True)]
        floor = min(reading.between_bursts for reading in readings) / self._receiver.profile.quantisation_noise
        self._slots_dbfs.append(to_db(max(own) + 1e-12))
        self._floors_db.append(to_db(floor))
        self._markers_dbfs.append(markers_dbfs)
        if abs(wanted_db := self._wanted_step_db()) >= _LEAST_STEP_DB:
            before_db = self._receiver.gain_db
            self._receiver.set_gain_db(before_db + wanted_db)
            self._step_db = self._receiver.gain_db - before_db
            self._frames_to_wait = self._queued_frames if self._step_db else 0
            self._at_least_gain = wanted_db < 0 and not self._step_db
        return self._slots_dbfs[-1] < _SWAMPED_DBFS or self._at_least_gain

    def _wanted_step_db(self) -> int:
        loud_dbfs = [level_dbfs for level_dbfs in self._slots_dbfs if level_dbfs > _TOO_LOUD_DBFS]
        if len(loud_dbfs) >= _LOUD_FRAMES:
            return math.floor(_WANTED_DBFS - min(loud_dbfs))
        if len(self._slots_dbfs) < _QUIET_FRAMES or min(self._floors_db) > _SCANT_FLOOR_DB:
            return 0
        # The markers add up to how loud the air can get, even while the slots are empty.
        markers_dbfs = to_db(float(np.sum(10 ** (np.median(self._markers_dbfs, axis=0) / 10))))
        loudest_dbfs = max(*self._slots_dbfs, markers_dbfs)
        if loudest_dbfs > _TOO_QUIET_DBFS:
            return 0
        return math.floor(min(_WANTED_DBFS - loudest_dbfs, _AMPLE_FLOOR_DB - min(self._floors_db) + _LEAST_STEP_DB))

    def _shows_step(self, markers_dbfs: list[float]) -> bool:
        before_dbfs = np.median(list(self._markers_dbfs)[-_LOUD_FRAMES:], axis=0)
        loudest = int(np.argmax(before_dbfs))
        return bool((markers_dbfs[loudest] - before_dbfs[loudest]) / self._step_db > 0.5)

    def _own_level(self, samples: Samples, reading: SlotReading) -> float:
        power = _power(samples)
        if reading.foreign > _FOREIGN_SHARE * power:
            return 0.0
        if not reading.clipped or to_db(power) < _WANTED_DBFS:
            return power
        # OFDM is nearly Gaussian, so the share that clipped tells how loud it was.
        share = float(np.mean(np.abs(samples.view(np.float32)) >= self._receiver.profile.clip_level))
        return max(power, 2 / float(ndtri(1 - min(share, 0.98) / 2)) ** 2)


def _power(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real) / samples.size
