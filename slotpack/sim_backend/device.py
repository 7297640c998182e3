"""One simulated Pluto, with the limits and faults of the real device."""

import errno
import math

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.decibels import from_db
from slotpack.sim_backend import datasheet
from slotpack.sim_backend.adc import Adc, RxBlock
from slotpack.sim_backend.dac import Dac
from slotpack.sim_backend.faults import Faults as Faults
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.oscillator import Oscillator, draw_phase_noise_turns
from slotpack.sim_backend.propagation import digitise
from slotpack.sim_backend.tracking import Tracking
from slotpack.sim_backend.vectors import TAPS, Components

CALL_LATENCY_S = 1e-3
REFERENCE_HZ = 40_000_000
_AGC_TARGET_DBFS = -11
_AGC_SHORTEST_SAMPLES = 64
_RECALIBRATION_HZ = 100e6
_USUAL_DRIFT_PPM_PER_S = 0.01
# A sample must be queued this long before it plays. It stands for the delay of both converters' filters.
_PIPELINE_TICKS = TAPS + 2


def refuse_outside(setting: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise OSError(errno.EINVAL, f"{setting} {value:g} is outside {low:g} to {high:g}")


class SimulatedPluto:
    """Works in converter counts and fails with OSError, as the device does. Joins `medium` as its next radio."""

    def __init__(
        self,
        medium: Medium,
        faults: Faults,
        rng: np.random.Generator,
        board: datasheet.Board = datasheet.BOARDS["pluto"],
    ) -> None:
        self.index = len(medium.devices)
        self.faults, self.board = faults, board
        self._medium = medium
        self._rng = rng
        drawn_ppm = rng.uniform(-datasheet.MAX_OSCILLATOR_PPM, datasheet.MAX_OSCILLATOR_PPM)
        (spawned,) = rng.spawn(1)
        drawn_drift = spawned.uniform(-_USUAL_DRIFT_PPM_PER_S, _USUAL_DRIFT_PPM_PER_S)
        self.oscillator = Oscillator(
            drawn_ppm if faults.oscillator_ppm is None else faults.oscillator_ppm,
            drawn_drift if faults.oscillator_drift_ppm_per_s is None else faults.oscillator_drift_ppm_per_s,
            rate_hz=30.72e6,
            first_tick=spawned.random(),
        )
        self._next_tick_at_s, self._next_tick = math.nan, 0
        self.noise_key = int(spawned.integers(2**63))
        self.dac = Dac(self._random_phasor(faults.carrier_leak_dbc), board.chains)
        self.adc = Adc()
        dc_offset = self._random_phasor(faults.dc_offset_dbfs)
        self.tracking = Tracking(dc_offset, faults.dc_notch_hz, faults.quadrature_tracking_hz)
        self.digital_loopback = False
        self.tx_powered = self.rx_powered = True
        self.tx_gain_db = self.second_tx_gain_db = -10.0
        self.rx_gain_db = 71
        self.gain_mode = "slow_attack"
        self.ensm_mode = "fdd"
        self.calib_mode = "auto"
        self.calibration_bursts = 0
        self.xo_correction_hz = REFERENCE_HZ
        self.rx_frequency_hz = 2.4e9
        self.frequency_hz = self._calibrated_hz = 2.45e9  # of the transmitter
        self.tune_tx(self.frequency_hz)
        self._restart_oscillators()
        medium.devices.append(self)

    @property
    def sending(self) -> bool:
        return self.dac.calibrating or (self.tx_powered and self.ensm_mode == "fdd")

    @property
    def sample_rate_hz(self) -> float:
        return self.oscillator.rate_hz

    @property
    def true_tx_frequency_hz(self) -> float:
        return self.frequency_hz * (1 + self.oscillator.error_at(self._medium.time_s))

    @property
    def next_tick(self) -> int:
        """The first tick of the sample clock that is not in the past."""
        if self._next_tick_at_s != self._medium.time_s:  # it is asked for many times at each moment
            self._next_tick_at_s = self._medium.time_s
            self._next_tick = math.ceil(self.oscillator.tick_at(self._medium.time_s))
        return self._next_tick

    @property
    def tx_full_scale_mw(self) -> float:
        gain_db = self.faults.calibration_burst_dbfs if self.dac.calibrating else self.tx_gain_db
        return from_db(self._output_dbm + gain_db + self.faults.tx_level_error_db)

    @property
    def self_coupling(self) -> float:
        return from_db(-self.faults.isolation_db)

    def tune_rx(self, frequency_hz: float) -> None:
        refuse_outside("frequency", frequency_hz, *self.board.rx_frequency_range_hz)
        self._medium.render()
        self.rx_frequency_hz = frequency_hz

    def tune_tx(self, frequency_hz: float) -> None:
        refuse_outside("frequency", frequency_hz, *self.board.tx_frequency_range_hz)
        self._medium.render()
        self.frequency_hz = frequency_hz
        self._output_dbm = datasheet.tx_full_scale_dbm(frequency_hz)
        if self.calib_mode == "auto" and abs(frequency_hz - self._calibrated_hz) > _RECALIBRATION_HZ:
            self.calibrate("tx_quad")

    def set_sample_rate(self, sample_rate_hz: float) -> None:
        refuse_outside("sample rate", sample_rate_hz, *self.board.sample_rate_range_hz)
        self._medium.render()
        self.oscillator.retime(self._medium.time_s, float(sample_rate_hz), self.oscillator.correction)
        self._restart_oscillators()
        self.filters_changed()

    def filters_changed(self) -> None:
        if self.calib_mode != "manual_tx_quad":
            self.calibrate("tx_quad")

    def calibrate(self, mode: str) -> None:
        """`tx_quad` runs one calibration; any other mode says when the radio runs them by itself."""
        if mode == "tx_quad":
            self.calibration_bursts += 1
            self._calibrated_hz = self.frequency_hz
            self._medium.render()
            self.dac.calibrating = True  # the burst goes out even if the transmitter is powered down
            self._medium.advance(self.faults.calibration_burst_s)
            self.dac.calibrating = False
        else:
            self.calib_mode = mode

    def correct_reference(self, reference_hz: int) -> None:
        refuse_outside("xo_correction", reference_hz, REFERENCE_HZ * (1 - 200e-6), REFERENCE_HZ * (1 + 200e-6))
        self.xo_correction_hz = reference_hz
        self._medium.render()
        self.oscillator.retime(self._medium.time_s, self.sample_rate_hz, REFERENCE_HZ / reference_hz)

    def set_tx_gain_db(self, gain_db: float, second_chain: bool = False) -> None:
        refuse_outside("transmit gain", gain_db, datasheet.MIN_TX_GAIN_DB, 0)
        self._medium.spend(CALL_LATENCY_S)
        stepped_db = math.ceil(gain_db / datasheet.TX_GAIN_STEP_DB) * datasheet.TX_GAIN_STEP_DB
        if second_chain:
            self.second_tx_gain_db = stepped_db
        else:
            self.tx_gain_db = stepped_db
        self.dac.second_chain_gain = from_db(self.second_tx_gain_db - self.tx_gain_db) ** 0.5

    def set_rx_gain_db(self, gain_db: int) -> None:
        if self.gain_mode != "manual":
            raise OSError(errno.EOPNOTSUPP, "receive gain is under automatic control")
        lowest_db, highest_db = datasheet.rx_gain_range_db(self.rx_frequency_hz)
        refuse_outside("receive gain", max(gain_db, lowest_db), lowest_db, highest_db)
        self._medium.spend(CALL_LATENCY_S)
        self.rx_gain_db = max(int(gain_db), lowest_db)

    def open_cyclic_tx(self, counts: NDArray[np.int16]) -> None:
        self._medium.spend(self._start_delay_s())
        self.dac.play_cyclic(counts, self.next_tick)

    def stream_tx(self, counts: NDArray[np.int16]) -> None:
        """Queue a block. Time passes only while the kernel's queue is full."""
        self._medium.wait_until(self.tx_room_s())
        earliest = self.next_tick + _PIPELINE_TICKS
        if self.dac.dry_at is None:
            self._medium.render()
            earliest += round(self._start_delay_s() * self.sample_rate_hz)
        elif self.dac.stored_blocks > 2 * self.dac.kernel_blocks + 8:
            self._medium.render()  # so that played blocks are forgotten even if nobody reads
        self.dac.queue_block(counts, earliest)

    def tx_room_s(self) -> float:
        """When a block can be written without waiting."""
        return 0.0 if (tick := self.dac.room_at) is None else self.oscillator.time_of(tick)

    def destroy_tx_buffer(self) -> None:
        self._medium.render()
        self.dac.close_buffer()

    def rssi_db(self) -> float:
        """Larger means weaker. The scale is assumed: decibels below 0 dBm at the antenna."""
        return -10 * math.log10(self._medium.antenna_power_mw(self, 1024))

    def open_rx_buffer(self, count: int) -> None:
        self.adc.open(count, self.next_tick + round(self._start_delay_s() * self.sample_rate_hz))

    def begin_read(self) -> float:
        """Hand back the block last read, and return when the next one is complete."""
        return self.oscillator.time_of(self.adc.oldest(self.next_tick).end - 0.5)

    def read(self, count: int) -> NDArray[np.int16]:
        """The oldest block, I and Q interleaved. The first read fixes the length until the buffer is destroyed."""
        if not self.adc.block_samples:
            self.open_rx_buffer(count)
        self._medium.wait_until(self.begin_read())
        self.adc.run_to(self.next_tick)
        if self.adc.blocks[0].filled_to < self.adc.blocks[0].end:
            self._medium.render()
        return self.adc.take()

    def destroy_rx_buffer(self) -> None:
        self.adc.close()

    @property
    def overflowed(self) -> bool:
        self.adc.run_to(self.next_tick)
        return self.adc.overflowed

    @property
    def underflowed(self) -> bool:
        return self.faults.underflow_flag_wired and self.dac.underflowed(self.next_tick + _PIPELINE_TICKS)

    def rx_breaks_s(self) -> float:
        """When the stream overflows if left alone; never if there is none, or its flag is already up."""
        return self.oscillator.time_of(self.adc.full_at) if self.adc.block_samples and not self.overflowed else math.inf

    def tx_breaks_s(self) -> float:
        if self.dac.dry_at is None or self.dac.underflowed(self.next_tick + _PIPELINE_TICKS):
            return math.inf
        return self.oscillator.time_of(self.dac.dry_at - _PIPELINE_TICKS)

    def clear_overflow(self) -> None:
        self.adc.run_to(self.next_tick)
        self.adc.overflowed = False

    def clear_underflow(self) -> None:
        self.dac.clear_underflow(self.next_tick + _PIPELINE_TICKS)

    def tx_sample_time_s(self, index: float) -> float:
        """The truth: when this sample of the stream leaves the antenna. It must have been written."""
        return self.oscillator.time_of(self.dac.timeline.tick_of(index))

    def rx_sample_time_s(self, index: float) -> float:
        """The truth: when this sample of the stream reached the antenna. It must have been read."""
        return self.oscillator.time_of(self.adc.timeline.tick_of(index))

    def lose_rx_samples(self, count: int | None = None) -> None:
        """Force an overflow, by default of one block. The blocks that are already complete come before the gap."""
        refuse_outside("lost samples", count or 0, 0, math.inf)
        self.adc.lose(self.next_tick, self.adc.block_samples if count is None else count)

    def stall_tx(self, duration_s: float) -> None:
        """Force an underflow: after the block that is playing, everything plays this much later."""
        refuse_outside("stall", duration_s, 0, math.inf)
        self.dac.stall(self.next_tick + _PIPELINE_TICKS, round(duration_s * self.sample_rate_hz))

    def unfilled_blocks(self) -> list[RxBlock]:
        return [block for block in self.adc.blocks if block.filled_to < block.end]

    def fill(self, blocks: list[RxBlock], antenna: Components) -> None:
        """Digitise samples, in square roots of milliwatts, that start where the first block is unfilled."""
        first_tick, top = blocks[0].filled_to, datasheet.RX_FULL_SCALE_COUNTS
        if self.digital_loopback:
            self.dac.play_source(antenna, first_tick, self.sample_rate_hz)
            scale, offset = top / datasheet.TX_FULL_SCALE_COUNTS, 0j
        else:
            scale, offset = top * self._amplify(antenna, first_tick), top * self.tracking.dc_offset
        for block in blocks:
            samples = antenna[2 * (block.filled_to - first_tick) : 2 * (block.end - first_tick)]
            at = 2 * (block.filled_to - block.start)
            digitise(block.counts[at : at + samples.size], samples, scale, offset, top)
            block.filled_to += samples.size // 2

    def _amplify(self, antenna: Components, first_tick: int) -> float:
        """Runs the receiver's loops on it in place, and returns what brings it to a full scale of 1."""
        if not self.rx_powered or self.ensm_mode != "fdd":
            antenna.fill(0)
        self.tracking.apply(antenna, first_tick, self.sample_rate_hz)
        if self.gain_mode != "manual" and antenna.size >= 2 * _AGC_SHORTEST_SAMPLES:
            level_dbfs = 10 * math.log10(
                float(np.var(antenna.view(np.complex64))) / datasheet.rx_full_scale_mw(0) + 1e-30
            )
            gain_range_db = datasheet.rx_gain_range_db(self.rx_frequency_hz)
            self.rx_gain_db = round(float(np.clip(_AGC_TARGET_DBFS - level_dbfs, *gain_range_db)))
        full_scale_mw = datasheet.rx_full_scale_mw(self.rx_gain_db + self.faults.rx_level_error_db)
        return float(self.adc.filter_gain / full_scale_mw**0.5)

    def _restart_oscillators(self) -> None:
        self.tx_phase_turns, self.rx_phase_turns = (
            draw_phase_noise_turns(self.faults.phase_noise_deg, self.sample_rate_hz, self._rng) for _ in range(2)
        )

    def _start_delay_s(self) -> float:
        return CALL_LATENCY_S + self._rng.uniform(0, self.faults.max_start_delay_s)

    def _random_phasor(self, level_db: float) -> complex:
        return complex(from_db(level_db) ** 0.5 * np.exp(2j * np.pi * self._rng.random()))
