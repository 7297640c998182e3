"""A channel whose reverse paths follow the forward ones, for price tones."""

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend.channel import Channel, Floats


class MirroredChannel(Channel):
    """A mirrored path fades as its opposite does, and has its opposite's gain unless it was given one."""

    mirrored: NDArray[np.bool_]  # [sending radio, receiving radio]

    def unfaded_gain_at(self, time_s: float) -> Floats:
        gain = super().unfaded_gain_at(time_s)
        return np.where(self.mirrored & (gain == 0), gain.T, gain)

    def amplitude_at(self, time_s: float) -> NDArray[np.inexact]:
        amplitude = super().amplitude_at(time_s)
        return np.where(self.mirrored, amplitude.T, amplitude)


def reverse_paths(radios: int, tx: list[int], rx: list[int]) -> NDArray[np.bool_]:
    """From every link's receiver to every link's transmitter, less the paths that slots take too."""
    forward = np.zeros((radios, radios), np.bool_)
    forward[np.ix_(tx, rx)] = True
    return forward.T & ~forward
