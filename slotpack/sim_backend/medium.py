"""The air that simulated radios share, and its clock."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.band import OCCUPIED_HALF_BAND, Band
from slotpack.sim_backend.channel import Channel, Floats, Multipath
from slotpack.sim_backend.datasheet import MAX_OSCILLATOR_PPM, TX_FULL_SCALE_COUNTS
from slotpack.sim_backend.grid import Grid
from slotpack.sim_backend.interferers import Interferer
from slotpack.sim_backend.propagation import Components, add_noise, compile_now
from slotpack.sim_backend.transceiver import Transceiver

_STRETCH_SAMPLES = 20_000
_SHORTEST_STRETCH_SAMPLES = 64
_MAX_PATH_SAMPLES = 2**22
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
    ) -> None:
        self.time_s = 0.0
        self.calls_take_time = True
        self.channel = channel
        self.devices: list[Transceiver] = []
        self._noise_mw = noise_mw
        self._interferers = interferers
        self._multipath = multipath
        self._delays_s = multipath.delays_s.tolist() if multipath else [0.0]
        self._echoes = np.full((len(noise_mw), len(noise_mw), len(self._delays_s)), np.nan, np.complex64)
        self._rng = rng
        self._grid = Grid()

    def warm_up(self) -> None:
        """Compile the inner loops now, so that a client's first capture does not time out."""
        compile_now()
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
                end = math.ceil(device.oscillator.tick_at(end_s))
                if blocks[0].filled_to < end:
                    bands[device.sample_rate_hz, device.rx_frequency_hz].append((device, blocks, end))
            for band in bands.values():
                rows = self._arriving([device for device, _, _ in band], start_s, end_s)
                for (device, blocks, end), row in zip(band, rows, strict=True):
                    first = blocks[0].filled_to
                    device.fill(blocks, self._antenna(row, device, first, min(blocks[-1].end, end) - first))
            if end_s == self.time_s:
                break
        for device in self.devices:
            if device.dac.dry_at is not None:
                device.dac.forget_before(device.next_tick - _DAC_HISTORY_TICKS)

    def antenna_power_mw(self, receiver: Transceiver, count: int) -> float:
        """Over the next `count` samples, without their mean."""
        self.render()
        first = receiver.next_tick
        (row,) = self._arriving([receiver], self.time_s, receiver.oscillator.time_of(first + count))
        return float(np.var(self._antenna(row, receiver, first, count).view(np.complex64)))

    def _stretch_end_s(self, start_s: float, rate_hz: float) -> float:
        samples = min(
            _STRETCH_SAMPLES,
            _MAX_PATH_SAMPLES / (len(self.devices) * len(self._delays_s)),
            self.channel.smooth_for_s * rate_hz,
        )
        stretches = math.ceil((self.time_s - start_s) * rate_hz / max(samples, _SHORTEST_STRETCH_SAMPLES))
        end_s = self.time_s if stretches <= 1 else start_s + (self.time_s - start_s) / stretches
        end_s = min(end_s, self.channel.next_knot_s(start_s + _SHORTEST_STRETCH_SAMPLES / rate_hz))
        # The tenth of a sample keeps a rounding error from making a stretch empty.
        return min(end_s, max(self.channel.next_change_s(start_s), start_s + 0.1 / rate_hz))

    def _arriving(self, receivers: list[Transceiver], start_s: float, end_s: float) -> Iterator[Components]:
        """For receivers on one band, their signals on the grid, in square roots of milliwatts."""
        grid, rate_hz, centre_hz = self._grid, receivers[0].sample_rate_hz, receivers[0].rx_frequency_hz
        grid.cover(start_s, end_s, rate_hz, centre_hz)
        gain = self.channel.unfaded_gain_at(start_s).copy()
        fades = self._fades_at_grid_ends(start_s, max(end_s, start_s + 1 / rate_hz)) if self.channel.fades else []
        for receiver in receivers:
            if not gain[receiver.index, receiver.index]:
                gain[receiver.index, receiver.index] = receiver.self_coupling
                for fade in fades:
                    fade[receiver.index, receiver.index] = 1
        columns = [receiver.index for receiver in receivers]
        heard = gain[:, columns].sum(axis=1).tolist()
        senders = [
            device
            for device in self.devices
            if device.sending and heard[device.index] and abs(device.frequency_hz - centre_hz) <= rate_hz
        ]
        rows = [sender.index for sender in senders]
        power = gain[rows][:, columns].T * [sender.tx_full_scale_mw / TX_FULL_SCALE_COUNTS**2 for sender in senders]
        weights = np.sqrt(power)[..., None]
        if self._multipath:
            weights = weights * self._echo_weights(self._multipath, senders, columns)
        ends = [weights * fade[rows][:, columns].T[..., None] for fade in fades] or [weights, weights]
        for receiver, row in zip(receivers, grid.propagate(senders, self._delays_s, *ends), strict=True):
            if senders:
                grid.mix_down(row, receiver)
            for interferer in self._interferers[receiver.index]:
                row += interferer.samples(grid.times_s(), self._rng).view(np.float32)
            yield row

    def _fades_at_grid_ends(self, start_s: float, end_s: float) -> list[NDArray[np.inexact]]:
        """On the line that is exact at the stretch's own ends. The grid reaches past those, and so past a knot."""
        first, last = self.channel.amplitude_at(start_s), self.channel.amplitude_at(end_s)
        slope = (last - first) / (end_s - start_s)
        return [first + slope * (at_s - start_s) for at_s in (self._grid.start_s, self._grid.end_s)]

    def _antenna(self, row: Components, receiver: Transceiver, first: int, count: int) -> Components:
        signal = self._grid.sample(row, receiver, first, count)
        add_noise(signal, self._noise_mw[receiver.index] / (2 * OCCUPIED_HALF_BAND), receiver.noise_key, first)
        return signal

    def _echo_weights(
        self, multipath: Multipath, senders: list[Transceiver], receivers: list[int]
    ) -> NDArray[np.complex64]:
        """Drawn at first use, when the band is known."""
        pairs = np.ix_(np.array(receivers), np.array([sender.index for sender in senders], int))
        for row, column in np.argwhere(np.isnan(self._echoes[pairs][..., 0])):
            sender = senders[column]
            band = Band(sender.frequency_hz, sender.sample_rate_hz, MAX_OSCILLATOR_PPM)
            half_band_hz = band.half_width * band.sample_rate_hz
            self._echoes[receivers[row], sender.index] = multipath.draw(half_band_hz, self._rng)[1]
        return np.asarray(self._echoes[pairs])
