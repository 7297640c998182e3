"""The fades of chosen paths frame after frame, for the ideal air."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from slotpack.radio.lanes import aligned_empty
from slotpack.sim_backend.fading import SLOW_TERMS, Floats, Replay, Rician, apply_rician, replayed_amplitude

Radios = NDArray[np.intp]
_FRAMES_BETWEEN_RESTARTS = 1024  # over which the recurrence errs by under 1e-9


@njit(cache=True, nogil=True, fastmath={"contract"}, _nrt=False)  # type: ignore[untyped-decorator]
def _sum_waves(waves: Floats, known_frame: int, first_frame: int, frame_s: float, height: float, total: Floats) -> None:
    """Fills `total`, (frames, paths). A wave follows from its last two values, which spares a cosine.

    The rows of `waves` are speed, phase, twice the cosine of a frame's turn, and the values in even and odd frames.
    """
    rad_per_s, phase_rad, twice_cosine = waves[0], waves[1], waves[2]
    for frame in range(first_frame, first_frame + len(total)):
        now, before, out = waves[3 + frame % 2], waves[4 - frame % 2], total[frame - first_frame]
        if frame == known_frame + 1 and frame % _FRAMES_BETWEEN_RESTARTS:
            for wave in range(now.size):
                now[wave] = twice_cosine[wave] * before[wave] - now[wave]
        elif frame != known_frame:
            for wave in range(now.size):
                turn_rad = rad_per_s[wave] * frame_s
                now[wave] = math.cos(turn_rad * frame + phase_rad[wave])
                before[wave] = math.cos(turn_rad * (frame - 1) + phase_rad[wave])
                twice_cosine[wave] = 2 * math.cos(turn_rad)
        known_frame = frame
        for path in range(out.size):
            level = 0.0
            for term in range(SLOW_TERMS):
                level += now[np.uintp(term * out.size + path)]  # a signed index would be tested for wrapping round
            out[path] = height * level


class PathFades:
    """Agrees with `Channel.amplitude_at` to rounding. Frames asked for in order get the same bits, however grouped."""

    def __init__(
        self,
        senders: Radios,
        receivers: Radios,
        slow: tuple[Floats, Floats, float] | None,
        fast: tuple[Rician, NDArray[np.int64], int] | None,
        replays: Sequence[Replay],
    ) -> None:
        """`slow` and `fast` are the channel's draws for every pair of radios, with the deviation or the key."""
        self._shape, senders, receivers = senders.shape, senders.ravel(), receivers.ravel()
        waves = SLOW_TERMS * senders.size if slow else 0
        self._waves, self._known_frame = aligned_empty(5 * waves, np.float64).reshape(5, waves), -2
        if slow:
            self._waves[:2] = [wave[senders, receivers].T.ravel() for wave in slow[:2]]
        self._nepers = slow[2] * math.sqrt(2 / SLOW_TERMS) * math.log(10) / 10 if slow else 0.0
        self._fast = fast and (fast[0], fast[1][senders, receivers], fast[2])
        self._leaks = np.flatnonzero(senders == receivers)
        self._replays = [(replay, (senders == replay.tx) & (receivers == replay.rx)) for replay in replays]

    def in_frames(self, first_frame: int, frames: int, frame_s: float) -> Floats:
        """Power gains, with the frames along a new first axis. All frames are of one length."""
        fades: Floats
        times_s = np.arange(first_frame, first_frame + frames) * frame_s
        if self._waves.size:
            fades = np.empty((frames, math.prod(self._shape)))
            _sum_waves(self._waves, self._known_frame, first_frame, frame_s, self._nepers, fades)
            self._known_frame = first_frame + frames - 1
            np.exp(fades, out=fades)
        else:
            fades = np.ones((times_s.size, math.prod(self._shape)))
        if self._fast:
            rician, paths, key = self._fast
            apply_rician(fades, paths, key, rician.k_factor, times_s / rician.knot_s)
            fades[:, self._leaks] = 1
        for replay, chosen in self._replays:
            fades[:, chosen] = np.square(replayed_amplitude(replay.fades, times_s / replay.interval_s))[:, None]
        return fades.reshape(-1, *self._shape)
