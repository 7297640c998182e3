"""The air that simulated radios share, and its clock."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.interface import Samples
from slotpack.sim_backend.channel import Channel, Floats, Multipath
from slotpack.sim_backend.coupling import Couplings
from slotpack.sim_backend.grid import Capture, Grid
from slotpack.sim_backend.helper_thread import HelperThread
from slotpack.sim_backend.interferers import Interferer
from slotpack.sim_backend.propagation import compile_now
from slotpack.sim_backend.transceiver import Transceiver
from slotpack.sim_backend.vectors import Components

_STRETCH_SAMPLES = 20_000
_SHORTEST_STRETCH_SAMPLES = 64
# Longer than any echo or interpolator.
_DAC_HISTORY_TICKS = 4096


class Medium:
    """Time is counted from samples and call latencies. Received samples are computed when first needed."""

    def __init__(
        self,
        channel: Channel,
        noise_mw: Floats,
        interferers: Sequence[Sequence[Interferer]],
        multipath: Multipath | None,
        rng: np.random.Generator,
        helper: HelperThread | None = None,
    ) -> None:
        """`helper` is a thread that may share the work. The samples are the same with it and without."""
        self.time_s = 0.0
        self.calls_take_time = True
        self.channel = channel
        self.devices: list[Transceiver] = []
        self._noise_mw = (noise_mw / (2 * OCCUPIED_HALF_BAND)).tolist()  # over the whole sample rate
        self._interferers = interferers
        self._couplings = Couplings(len(noise_mw), multipath, rng)
        self._rng = rng
        self._grid = Grid(helper)

    def warm_up(self) -> None:
        """Compile the inner loops now, so that a client's first capture does not time out."""
        compile_now()
        self._grid.warm_up()
        self.channel.amplitude_at(0.0)

    def advance(self, duration_s: float) -> None:
        """Let time pass. Open receive buffers fill meanwhile, which is what makes them stale."""
        self.wait_until(self.time_s + duration_s)
        self.render()

    def spend(self, latency_s: float) -> None:
        """The wait before a setting takes effect."""
        self.advance(latency_s if self.calls_take_time else 0.0)

    def wait_until(self, time_s: float) -> None:
        self.time_s = max(self.time_s, time_s)

    def render(self) -> None:
        """Fill the receive buffers up to now. It must come before any change to what is on the air."""
        listening = [device for device in self.devices if device.adc.block_samples]
        for device in listening:
            device.adc.run_to(device.next_tick)
        while wanted := [(device, blocks) for device in listening if (blocks := device.unfilled_blocks())]:
            start_s = min(device.oscillator.time_of(blocks[0].filled_to) for device, blocks in wanted)
            end_s = self._stretch_end_s(start_s, max(device.sample_rate_hz for device, _ in wanted))
            bands = defaultdict(list)
            for device, blocks in wanted:
                first, end = blocks[0].filled_to, min(blocks[-1].end, math.ceil(device.oscillator.tick_at(end_s)))
                if first < end:
                    capture = Capture(device, first, end - first, self._noise_mw[device.index])
                    bands[device.sample_rate_hz, device.rx_frequency_hz].append((capture, blocks))
            for band in bands.values():
                antennas = self._arriving([capture for capture, _ in band], start_s, end_s)
                for (capture, blocks), antenna in zip(band, antennas, strict=True):
                    capture.receiver.fill(blocks, antenna)
            if end_s == self.time_s:
                break
        for device in self.devices:
            if device.dac.dry_at is not None:
                device.dac.forget_before(device.next_tick - _DAC_HISTORY_TICKS)

    def antenna_power_mw(self, receiver: Transceiver, count: int) -> float:
        """Over the next `count` samples, without their mean."""
        self.render()
        capture = Capture(receiver, receiver.next_tick, count, self._noise_mw[receiver.index])
        (antenna,) = self._arriving([capture], self.time_s, receiver.oscillator.time_of(receiver.next_tick + count))
        return float(np.var(antenna.view(np.complex64)))

    def _stretch_end_s(self, start_s: float, rate_hz: float) -> float:
        samples = min(_STRETCH_SAMPLES, self.channel.smooth_for_s * rate_hz)
        stretches = math.ceil((self.time_s - start_s) * rate_hz / max(samples, _SHORTEST_STRETCH_SAMPLES))
        end_s = self.time_s if stretches <= 1 else start_s + (self.time_s - start_s) / stretches
        end_s = min(end_s, self.channel.next_knot_s(start_s + _SHORTEST_STRETCH_SAMPLES / rate_hz))
        # The tenth of a sample keeps a rounding error from making a stretch empty.
        return min(end_s, max(self.channel.next_change_s(start_s), start_s + 0.1 / rate_hz))

    def _arriving(self, captures: list[Capture], start_s: float, end_s: float) -> list[Components]:
        """For receivers on one band, the samples at their antennas, in square roots of milliwatts."""
        receivers = [capture.receiver for capture in captures]
        grid, rate_hz, centre_hz = self._grid, receivers[0].sample_rate_hz, receivers[0].rx_frequency_hz
        grid.cover(start_s, end_s, rate_hz, centre_hz)
        in_band = [
            device for device in self.devices if device.sending and abs(device.frequency_hz - centre_hz) <= rate_hz
        ]
        coupling = self._couplings.between(in_band, receivers, self.channel.unfaded_gain_at(start_s))
        fades = self._fades_at_grid_ends(start_s, max(end_s, start_s + 1 / rate_hz)) if self.channel.fades else []
        weights = [coupling.faded(fade) for fade in fades] or [coupling.weights]
        return grid.propagate(coupling.senders, self._couplings.delays_s, weights, captures, self._foreign(receivers))

    def _foreign(self, receivers: list[Transceiver]) -> Samples:
        if not any(self._interferers[receiver.index] for receiver in receivers):
            return np.empty((0, 0), np.complex64)
        times_s = self._grid.times_s()
        foreign = np.zeros((len(receivers), times_s.size), np.complex64)
        for row, receiver in zip(foreign, receivers, strict=True):
            for interferer in self._interferers[receiver.index]:
                row += interferer.samples(times_s, self._rng)
        return foreign

    def _fades_at_grid_ends(self, start_s: float, end_s: float) -> list[NDArray[np.inexact]]:
        """On the line that is exact at the stretch's own ends. The grid reaches past those, and so past a knot."""
        first, last = self.channel.amplitude_at(start_s), self.channel.amplitude_at(end_s)
        slope = (last - first) / (end_s - start_s)
        return [first + slope * (at_s - start_s) for at_s in (self._grid.start_s, self._grid.end_s)]
