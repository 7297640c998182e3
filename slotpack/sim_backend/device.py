"""One simulated Pluto, with the limits and faults of the real device."""

import errno
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.radio import limits
from slotpack.radio.interface import Samples
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.dac import Dac
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.propagation import PHASE_KNOT_SAMPLES

KERNEL_BLOCKS = 4
CALL_LATENCY_S = 1e-3
REFERENCE_HZ = 40_000_000
_AGC_TARGET_DBFS = -11
_RECALIBRATION_HZ = 100e6
_PHASE_NOISE_KNOTS = 2**15
_PHASE_NOISE_CORNER_HZ = 10e3


@dataclass(frozen=True)
class Faults:
    oscillator_ppm: float | None = None  # None draws it from the rated range
    phase_noise_deg: float = 0.4
    carrier_leak_dbc: float = -50.0
    dc_offset_dbfs: float = -50.0
    isolation_db: float = 50.0
    max_start_delay_s: float = 2e-3
    tx_level_error_db: float = 0.0
    rx_level_error_db: float = 0.0

    @property
    def self_coupling(self) -> float:
        return limits.from_db(-self.isolation_db)


def refuse_outside(setting: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise OSError(errno.EINVAL, f"{setting} {value:g} is outside {low:g} to {high:g}")


class SimulatedPluto:
    """Works in converter counts and fails with OSError, as the device does. Joins `medium` as its next radio."""

    def __init__(self, medium: Medium, faults: Faults, rng: np.random.Generator) -> None:
        self.index = len(medium.devices)
        self.faults = faults
        self._medium = medium
        self._rng = rng
        drawn_ppm = rng.uniform(-limits.MAX_OSCILLATOR_PPM, limits.MAX_OSCILLATOR_PPM)
        self._oscillator_scale = self._clock_scale = 1 + 1e-6 * (
            drawn_ppm if faults.oscillator_ppm is None else faults.oscillator_ppm
        )
        self.dac = Dac(self._random_phasor(faults.carrier_leak_dbc))
        self._dc_offset = self._random_phasor(faults.dc_offset_dbfs)
        self._rx_blocks: deque[NDArray[np.int16]] = deque()
        self._rx_block_samples = 0
        self._rx_next_block_s = 0.0
        self.rx_kernel_blocks = KERNEL_BLOCKS
        self.overflowed = False
        self.tx_powered = self.rx_powered = True
        self.tx_gain_db = -10.0
        self.rx_gain_db = 71
        self.gain_mode = "slow_attack"
        self.ensm_mode = "fdd"
        self.calib_mode = "auto"
        self.calibration_bursts = 0  # counted, not put on the air
        self.xo_correction_hz = REFERENCE_HZ
        self.rx_frequency_hz = 2.4e9
        self.frequency_hz = self._calibrated_hz = 2.45e9  # of the transmitter
        self.sample_rate_hz = 30.72e6
        self.tune_tx(self.frequency_hz)
        self._restart_oscillators()
        medium.devices.append(self)

    @property
    def sending(self) -> bool:
        return self.tx_powered and self.ensm_mode == "fdd"

    @property
    def true_tx_frequency_hz(self) -> float:
        return self.frequency_hz * self._clock_scale

    @property
    def true_rx_frequency_hz(self) -> float:
        return self.rx_frequency_hz * self._clock_scale

    @property
    def true_rate_hz(self) -> float:
        return self.sample_rate_hz * self._clock_scale

    @property
    def tx_full_scale_mw(self) -> float:
        return limits.from_db(self._output_dbm + self.tx_gain_db + self.faults.tx_level_error_db)

    def tune_rx(self, frequency_hz: float) -> None:
        refuse_outside("frequency", frequency_hz, *limits.FREQUENCY_RANGE_HZ)
        self.rx_frequency_hz = frequency_hz

    def tune_tx(self, frequency_hz: float) -> None:
        refuse_outside("frequency", frequency_hz, *limits.FREQUENCY_RANGE_HZ)
        self.frequency_hz = frequency_hz
        self._output_dbm = limits.tx_full_scale_dbm(frequency_hz)
        if self.calib_mode == "auto" and abs(frequency_hz - self._calibrated_hz) > _RECALIBRATION_HZ:
            self.calibrate("tx_quad")

    def set_sample_rate(self, sample_rate_hz: float) -> None:
        refuse_outside("sample rate", sample_rate_hz, *limits.SAMPLE_RATE_RANGE_HZ)
        self.sample_rate_hz = sample_rate_hz
        self._restart_oscillators()
        if self.calib_mode != "manual_tx_quad":
            self.calibrate("tx_quad")

    def calibrate(self, mode: str) -> None:
        """`tx_quad` runs one calibration; any other mode says when the radio runs them by itself."""
        if mode == "tx_quad":
            self.calibration_bursts += 1
            self._calibrated_hz = self.frequency_hz
        else:
            self.calib_mode = mode

    def correct_reference(self, reference_hz: int) -> None:
        refuse_outside("xo_correction", reference_hz, REFERENCE_HZ * (1 - 200e-6), REFERENCE_HZ * (1 + 200e-6))
        self.xo_correction_hz = reference_hz
        self._clock_scale = self._oscillator_scale * (REFERENCE_HZ / reference_hz)

    def set_tx_gain_db(self, gain_db: float) -> None:
        refuse_outside("transmit gain", gain_db, limits.MIN_TX_GAIN_DB, 0)
        self._medium.advance(CALL_LATENCY_S)
        self.tx_gain_db = math.ceil(gain_db / limits.TX_GAIN_STEP_DB) * limits.TX_GAIN_STEP_DB

    def set_rx_gain_db(self, gain_db: int) -> None:
        if self.gain_mode != "manual":
            raise OSError(errno.EOPNOTSUPP, "receive gain is under automatic control")
        lowest_db, highest_db = limits.rx_gain_range_db(self.rx_frequency_hz)
        refuse_outside("receive gain", max(gain_db, lowest_db), lowest_db, highest_db)
        self._medium.advance(CALL_LATENCY_S)
        self.rx_gain_db = max(int(gain_db), lowest_db)

    def open_cyclic_tx(self, counts: NDArray[np.int16]) -> None:
        self._medium.advance(self._start_delay_s())
        self.dac.play_cyclic(counts, self._medium.time_s)

    def stream_tx(self, counts: NDArray[np.int16]) -> None:
        """Queue a block. Time passes only while the kernel's queue is full."""
        ends_s = self.dac.block_ends_s
        if len(ends_s) >= KERNEL_BLOCKS:
            self._medium.advance(max(0.0, ends_s[-KERNEL_BLOCKS] - self._medium.time_s))
        self.dac.forget_before(min(device.unread_from_s for device in self._medium.devices))
        self.dac.queue_block(counts, self._medium.time_s + (0 if ends_s else self._start_delay_s()), self.true_rate_hz)

    def destroy_tx_buffer(self) -> None:
        self.dac.close_buffer()

    @property
    def unread_from_s(self) -> float:
        """The earliest instant of the air that this radio has yet to sample."""
        return min(self._rx_next_block_s, self._medium.time_s) if self._rx_block_samples else self._medium.time_s

    def rssi_db(self) -> float:
        """Larger means weaker. The scale is assumed: decibels below 0 dBm at the antenna."""
        return -10 * math.log10(np.var(self._medium.antenna_samples(self, self._medium.time_s, 1024)))

    def open_rx_buffer(self, count: int) -> None:
        self._rx_block_samples = count
        self._rx_next_block_s = self._medium.time_s + self._start_delay_s()

    def lose_rx_samples(self) -> None:
        self.overflowed = True
        self._rx_next_block_s += self._rx_block_s

    def read(self, count: int) -> NDArray[np.int16]:
        """The oldest block, I and Q interleaved. The first read fixes the length until the buffer is destroyed."""
        if not self._rx_block_samples:
            self.open_rx_buffer(count)
        if self.rx_kernel_blocks == 1:  # the only block starts to fill when the reader hands it back
            self._rx_blocks.clear()
            self._rx_next_block_s = max(self._rx_next_block_s, self._medium.time_s)
        if not self._rx_blocks:
            self._medium.advance(max(0.0, self._rx_next_block_s + self._rx_block_s - self._medium.time_s) + 1e-9)
        return self._rx_blocks.popleft()

    def destroy_rx_buffer(self) -> None:
        self._rx_block_samples = 0
        self._rx_blocks.clear()

    def fill_rx_blocks(self) -> None:
        while self._rx_block_samples and self._rx_next_block_s + self._rx_block_s <= self._medium.time_s:
            # The reader holds one block, and new samples are the ones lost.
            if len(self._rx_blocks) >= max(1, self.rx_kernel_blocks - 1):
                self.overflowed = True
                self._rx_next_block_s = self._medium.time_s
                return
            antenna = self._medium.antenna_samples(self, self._rx_next_block_s, self._rx_block_samples)
            self._rx_blocks.append(self._digitise(antenna))
            self._rx_next_block_s += self._rx_block_s

    def oscillator_phase_rad(self, direction: int, start_s: float, knots: NDArray[np.int64]) -> Floats:
        """Phase of the transmit (0) or receive (1) oscillator, at knots counted from `start_s`."""
        first = int(start_s * self.sample_rate_hz / PHASE_KNOT_SAMPLES)
        return self._phase_rad[direction][(first + knots) % _PHASE_NOISE_KNOTS]

    @property
    def _rx_block_s(self) -> float:
        return self._rx_block_samples / self.true_rate_hz

    def _digitise(self, antenna: Samples) -> NDArray[np.int16]:
        if not self.rx_powered or self.ensm_mode != "fdd":
            antenna = np.zeros_like(antenna)
        if self.gain_mode != "manual":
            level_dbfs = 10 * math.log10(float(np.var(antenna)) / limits.rx_full_scale_mw(0) + 1e-30)
            gain_range_db = limits.rx_gain_range_db(self.rx_frequency_hz)
            self.rx_gain_db = round(float(np.clip(_AGC_TARGET_DBFS - level_dbfs, *gain_range_db)))
        full_scale_mw = limits.rx_full_scale_mw(self.rx_gain_db + self.faults.rx_level_error_db)
        top = limits.RX_FULL_SCALE_COUNTS
        counts = (antenna * (top / full_scale_mw**0.5) + self._dc_offset * top).view(np.float32)
        return np.asarray(np.clip(np.rint(counts), -top, top - 1), np.int16)

    def _restart_oscillators(self) -> None:
        self._phase_rad = [self._draw_phase_noise(), self._draw_phase_noise()]

    def _start_delay_s(self) -> float:
        return CALL_LATENCY_S + self._rng.uniform(0, self.faults.max_start_delay_s)

    def _random_phasor(self, level_db: float) -> complex:
        return complex(limits.from_db(level_db) ** 0.5 * np.exp(2j * np.pi * self._rng.random()))

    def _draw_phase_noise(self) -> Floats:
        """A loop of noise that is flat inside the synthesiser's bandwidth, around a random phase."""
        offsets_hz = fft.rfftfreq(_PHASE_NOISE_KNOTS, PHASE_KNOT_SAMPLES / self.sample_rate_hz)
        white = fft.rfft(self._rng.standard_normal(_PHASE_NOISE_KNOTS))
        noise = fft.irfft(white / np.hypot(1, offsets_hz / _PHASE_NOISE_CORNER_HZ))
        scaled = noise * np.radians(self.faults.phase_noise_deg) / noise.std()
        return np.asarray(scaled + self._rng.uniform(0, 2 * np.pi))
