"""The air that simulated radios share, and its clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from slotpack.radio.interface import Samples
from slotpack.radio.probe import probe_half_width
from slotpack.sim_backend.channel import Channel, Floats, Multipath
from slotpack.sim_backend.dac import Emission
from slotpack.sim_backend.interferers import Interferer, band_noise
from slotpack.sim_backend.propagation import PHASE_KNOT_SAMPLES, add_path

if TYPE_CHECKING:
    from slotpack.sim_backend.device import SimulatedPluto

_ONE_PATH = (np.zeros(1), np.ones(1, np.complex128))


class Medium:
    """Time is counted from samples and call latencies, never read from the wall clock."""

    def __init__(
        self,
        channel: Channel,
        noise_mw: Floats,
        interferers: Sequence[Sequence[Interferer]],
        multipath: Multipath | None,
        rng: np.random.Generator,
    ) -> None:
        self.time_s = 0.0
        self.channel = channel
        self.devices: list[SimulatedPluto] = []
        self._noise_mw = noise_mw
        self._interferers = interferers
        self._multipath = multipath
        self._taps: dict[tuple[int, int], tuple[Floats, np.typing.NDArray[np.complex128]]] = {}
        self._rng = rng

    def warm_up(self) -> None:
        """Compile the inner loop now, so that a client's first capture does not time out."""
        add_path(np.zeros(1, np.complex64), np.zeros(33, np.complex64), 0.0, 1.0, 0j, np.zeros(2))

    def advance(self, duration_s: float) -> None:
        """Let time pass. Open receive buffers fill meanwhile, which is what makes them stale."""
        self.time_s += duration_s
        for device in self.devices:
            device.fill_rx_blocks()

    def antenna_samples(self, receiver: SimulatedPluto, start_s: float, count: int) -> Samples:
        """What reaches a receiver, in square roots of milliwatts, on its own carrier and sample clock."""
        out: Samples = band_noise(count, self._rng) * float(self._noise_mw[receiver.index]) ** 0.5
        gains = self.channel.gain_at(start_s)[:, receiver.index]
        for sender in self.devices:
            gain = gains[sender.index] or (receiver.faults.self_coupling if sender is receiver else 0.0)
            if gain and sender.sending:
                for emission in sender.dac.emissions():
                    self._add_emission(out, emission, sender, receiver, start_s, gain)
        for interferer in self._interferers[receiver.index]:
            out += interferer.samples(start_s + np.arange(count) / receiver.true_rate_hz, self._rng)
        return out

    def _add_emission(
        self,
        out: Samples,
        emission: Emission,
        sender: SimulatedPluto,
        receiver: SimulatedPluto,
        start_s: float,
        gain: float,
    ) -> None:
        knots = np.arange(-(-out.size // PHASE_KNOT_SAMPLES) + 1)
        times_s = start_s + knots * (PHASE_KNOT_SAMPLES / receiver.true_rate_hz)
        offset_hz = sender.true_tx_frequency_hz - receiver.true_rx_frequency_hz
        offset_hz += emission.offset_hz * sender.true_rate_hz / sender.sample_rate_hz
        if abs(offset_hz) > receiver.sample_rate_hz * (0.5 if emission.offset_hz else 1):
            return
        phase_rad = 2 * np.pi * offset_hz * times_s
        phase_rad += sender.oscillator_phase_rad(0, start_s, knots) - receiver.oscillator_phase_rad(1, start_s, knots)
        amplitude = (gain * sender.tx_full_scale_mw) ** 0.5
        for delay_s, weight in zip(*self._paths(sender, receiver), strict=True):
            start = (start_s - delay_s - emission.start_s) * sender.true_rate_hz
            ratio = sender.true_rate_hz / receiver.true_rate_hz
            path = out if emission.end_s is None else np.zeros_like(out)
            add_path(path, emission.waveform, start, ratio, amplitude * weight, phase_rad)
            if emission.end_s is not None:  # played once, so its repeats are cut away
                position = start + ratio * np.arange(out.size)
                out += path * ((position >= 0) & (position < (emission.end_s - emission.start_s) * sender.true_rate_hz))

    def _paths(
        self, sender: SimulatedPluto, receiver: SimulatedPluto
    ) -> tuple[Floats, np.typing.NDArray[np.complex128]]:
        if not self._multipath:
            return _ONE_PATH
        pair = (sender.index, receiver.index)
        if pair not in self._taps:
            half_band_hz = probe_half_width(sender.frequency_hz, sender.sample_rate_hz) * sender.sample_rate_hz
            self._taps[pair] = self._multipath.draw(half_band_hz, self._rng)
        return self._taps[pair]
