"""How strongly each sender's counts reach each receiver, by each echo, in square roots of milliwatts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.band import Band
from slotpack.sim_backend.channel import Floats, Multipath
from slotpack.sim_backend.datasheet import MAX_OSCILLATOR_PPM, TX_FULL_SCALE_COUNTS
from slotpack.sim_backend.transceiver import Transceiver

# Picks [receiver, sender] from a matrix that goes by [sender, receiver].
_Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]


class Coupling(NamedTuple):
    senders: list[Transceiver]  # those that some receiver hears
    weights: NDArray[np.inexact]  # by receiver, sender and delay, without fading
    pairs: _Pairs
    inside_radio: NDArray[np.bool_]  # by receiver and sender: a radio's leak into itself, which does not fade

    def faded(self, amplitude: NDArray[np.inexact]) -> NDArray[np.inexact]:
        return np.asarray(self.weights * np.where(self.inside_radio, 1, amplitude[self.pairs])[..., None])


class Couplings:
    """Keeps the last one, since gains and settings change far less often than samples are asked for."""

    def __init__(self, radios: int, multipath: Multipath | None, rng: np.random.Generator) -> None:
        self.delays_s = multipath.delays_s.tolist() if multipath else [0.0]
        self._multipath, self._rng = multipath, rng
        self._echoes = np.full((radios, radios, len(self.delays_s)), np.nan, np.complex64)
        self._last: tuple[object, Coupling] | None = None

    def between(self, senders: Sequence[Transceiver], receivers: Sequence[Transceiver], gain: Floats) -> Coupling:
        settings = (
            [(sender.index, sender.tx_full_scale_mw) for sender in senders],
            [(receiver.index, receiver.self_coupling) for receiver in receivers],
            gain.tobytes(),
        )
        if not self._last or self._last[0] != settings:
            self._last = settings, self._work_out(senders, receivers, gain)
        return self._last[1]

    def _work_out(self, senders: Sequence[Transceiver], receivers: Sequence[Transceiver], gain: Floats) -> Coupling:
        gain, inside_radio = gain.copy(), np.zeros(gain.shape, bool)
        for receiver in receivers:
            own = receiver.index, receiver.index
            if not gain[own]:
                gain[own], inside_radio[own] = receiver.self_coupling, True
        columns = np.array([receiver.index for receiver in receivers], np.intp)
        is_heard = gain[:, columns].sum(axis=1).tolist()
        heard = [sender for sender in senders if is_heard[sender.index]]
        pairs = np.array([sender.index for sender in heard], np.intp)[None], columns[:, None]
        power = gain[pairs] * [sender.tx_full_scale_mw / TX_FULL_SCALE_COUNTS**2 for sender in heard]
        weights = np.sqrt(power)[..., None]
        if self._multipath:
            self._draw_missing_echoes(self._multipath, heard, pairs)
            weights = weights * self._echoes[pairs]
        return Coupling(heard, weights, pairs, inside_radio[pairs])

    def _draw_missing_echoes(self, multipath: Multipath, senders: list[Transceiver], pairs: _Pairs) -> None:
        """At first use, when the band is known."""
        for row, column in np.argwhere(np.isnan(self._echoes[pairs][..., 0])):
            sender, receiver = senders[column], pairs[1][row, 0]
            band = Band(sender.frequency_hz, sender.sample_rate_hz, MAX_OSCILLATOR_PPM)
            half_band_hz = band.half_width * band.sample_rate_hz
            self._echoes[sender.index, receiver] = multipath.draw(half_band_hz, self._rng)[1]
