"""The fades of chosen paths at many times at once, for the ideal air."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from slotpack.sim_backend.fading import SLOW_TERMS, Floats, Replay, Rician, replayed_amplitude, rician_amplitudes

Radios = NDArray[np.intp]
# cos(2 pi x) as a series in x squared, highest power first. Within half a turn it errs by under 1e-13.
_COSINE_SERIES = tuple((-1) ** k * (2 * math.pi) ** (2 * k) / math.factorial(2 * k) for k in reversed(range(13)))


@njit(cache=True, nogil=True, fastmath={"contract"})  # type: ignore[untyped-decorator]
def _sum_waves(turns_per_s: Floats, phase_turns: Floats, times_s: Floats) -> Floats:
    """(times, paths), from waves of (terms, paths). The library's cosine would be most of a study's time."""
    total = np.zeros((times_s.size, turns_per_s.shape[1]))
    for row in range(times_s.size):
        time_s, out = times_s[row], total[row]
        for term in range(len(turns_per_s)):
            speed, phase = turns_per_s[term], phase_turns[term]
            for path in range(out.size):
                turns = speed[path] * time_s + phase[path]
                squared, cosine = (turns - np.rint(turns)) ** 2, 0.0
                for coefficient in _COSINE_SERIES:
                    cosine = cosine * squared + coefficient
                out[path] += cosine
    return total


class PathFades:
    """Agrees with `Channel.amplitude_at` to rounding. A time's fades do not depend on the others asked for with it."""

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
        self._waves = slow and [np.ascontiguousarray(wave[senders, receivers].T) / (2 * np.pi) for wave in slow[:2]]
        self._nepers = slow[2] * math.sqrt(2 / SLOW_TERMS) * math.log(10) / 10 if slow else 0.0
        self._fast = fast and (fast[0], fast[1][senders, receivers], fast[2])
        self._leaks = np.flatnonzero(senders == receivers)
        self._replays = [(replay, (senders == replay.tx) & (receivers == replay.rx)) for replay in replays]

    def at(self, times_s: Floats) -> Floats:
        """Power gains, with the times along a new first axis."""
        fades: Floats
        if self._waves:
            fades = _sum_waves(self._waves[0], self._waves[1], times_s)
            np.exp(np.multiply(fades, self._nepers, out=fades), out=fades)
        else:
            fades = np.ones((times_s.size, math.prod(self._shape)))
        if self._fast:
            rician, paths, key = self._fast
            fast = np.array([rician_amplitudes(paths, key, rician.k_factor, at) for at in times_s / rician.knot_s])
            fades *= fast.real**2 + fast.imag**2
            fades[:, self._leaks] = 1
        for replay, chosen in self._replays:
            amplitudes = [replayed_amplitude(replay.fades, at) for at in (times_s / replay.interval_s).tolist()]
            fades[:, chosen] = np.square(amplitudes)[:, None]
        return fades.reshape(-1, *self._shape)
