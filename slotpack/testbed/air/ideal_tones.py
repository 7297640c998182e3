"""Price tones without radios: exact sums over the true reverse gains."""

from collections import deque
from collections.abc import Callable

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.sim_backend.channel import Channel
from slotpack.testbed.scenario.network import Network


def tone_paths(unfaded_gain: Floats, tx: list[int], rx: list[int]) -> Floats:
    """`[j, i]` is the gain from link i's receiver to link j's transmitter, or the forward gain where none is given.

    A link does not hear its own receiver.
    """
    forward, reverse = unfaded_gain[np.ix_(tx, rx)], unfaded_gain.T[np.ix_(tx, rx)]
    paths = np.where(reverse > 0, reverse, forward)
    np.fill_diagonal(paths, 0.0)
    return paths


class IdealTones:
    """A tone fades as the forward path does. With `late_frames` it is ordered that far ahead, and heard a frame on."""

    def __init__(
        self, network: Network, channel: Channel, max_power_mw: float, time_s: Callable[[], float], late_frames: int
    ) -> None:
        self._network, self._channel, self._time_s = network, channel, time_s
        self._noise_powers = max_power_mw / network.noise_mw[network.rx]  # of each receiver, in Pmax
        self._delay_frames = late_frames + 1 if late_frames else 0
        self._ordered: deque[Floats] = deque()

    def exchange(self, tone: Floats) -> Floats:
        self._ordered.append(tone.copy())
        if len(self._ordered) <= self._delay_frames:
            return np.zeros(tone.shape)
        tx, rx, time_s = self._network.tx, self._network.rx, self._time_s()
        paths = tone_paths(self._channel.unfaded_gain_at(time_s), tx, rx)
        if self._channel.fades:
            paths *= np.abs(self._channel.amplitude_at(time_s)[np.ix_(tx, rx)]) ** 2
        return paths @ (self._ordered.popleft() * self._noise_powers[:, None])
