"""The StreamingRadio interface on a simulated Pluto."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from slotpack.radio.converters import from_adc_counts, to_block_counts, to_dac_counts
from slotpack.radio.interface import RadioError, Samples, check_capture_length
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import StreamFaults, check_stream_shape, check_streaming
from slotpack.sim_backend import datasheet
from slotpack.sim_backend.device import SimulatedPluto


class SimulatedRadio:
    """Stands where the driver does, so it believes what the driver believes of a Pluto."""

    def __init__(self, name: str, device: SimulatedPluto, profile: Profile = STOCK_PLUTO) -> None:
        self.name = name
        self.profile = replace(profile, kind="simulated")
        self.device = device
        self._block_samples = 0
        self._overflowed = self._calibrated = False

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {
            "frequency_hz": self.device.board.rx_frequency_range_hz,
            "sample_rate_hz": self.device.board.sample_rate_range_hz,
            "rx_gain_db": datasheet.rx_gain_range_db(self.device.rx_frequency_hz),
            "tx_gain_db": (datasheet.MIN_TX_GAIN_DB, 0.0),
        }

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self.close()
        self.device.calibrate("manual_tx_quad")
        self._calibrated = False
        with self._named_errors():
            self.device.tune_rx(frequency_hz)
            self.device.tune_tx(frequency_hz)
            self.device.set_sample_rate(sample_rate_hz)
        self.device.gain_mode = "manual"

    def set_rx_gain_db(self, gain_db: int) -> None:
        with self._named_errors():
            self.device.set_rx_gain_db(gain_db)

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        with self._named_errors():
            self.device.set_tx_gain_db(self.profile.min_tx_gain_db if gain_db is None else gain_db)
        self.device.tx_powered = gain_db is not None

    def transmit_cyclic(self, samples: Samples) -> None:
        check_streaming(self.name, self._block_samples, expected=False)
        counts = to_dac_counts(self, samples)
        self._calibrate_once()
        self.device.destroy_tx_buffer()
        self.device.open_cyclic_tx(counts)

    def capture(self, count: int) -> Samples:
        check_capture_length(self.name, count)
        check_streaming(self.name, self._block_samples, expected=False)
        counts = self.device.read(count)
        self.device.destroy_rx_buffer()  # an open buffer would hand old samples to the next capture
        return from_adc_counts(counts, self.profile)

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        check_stream_shape(self.name, block_samples, rx_blocks, tx_blocks)
        if self.device.tx_powered:
            self._calibrate_once()
        self.device.destroy_tx_buffer()
        self.device.adc.kernel_blocks, self.device.dac.kernel_blocks = rx_blocks, tx_blocks
        self.device.open_rx_buffer(block_samples)
        self._block_samples, self._overflowed = block_samples, False

    def read_block(self) -> Samples:
        check_streaming(self.name, self._block_samples)
        self._overflowed |= self.device.overflowed  # the read clears the flag
        return from_adc_counts(self.device.read(self._block_samples), self.profile)

    def write_block(self, samples: Samples) -> None:
        counts = to_block_counts(self, samples, self._block_samples)
        self._calibrate_once()
        self.device.stream_tx(counts)

    def stream_faults(self) -> StreamFaults:
        check_streaming(self.name, self._block_samples)
        faults = StreamFaults(self._overflowed or self.device.overflowed, self.device.underflowed)
        self._overflowed = False
        self.device.clear_overflow()
        self.device.clear_underflow()
        return faults

    def stop_streams(self) -> None:
        self.close()

    def undisturbed(self) -> bool:
        return True

    def close(self) -> None:
        self._block_samples = 0
        self.device.destroy_rx_buffer()
        self.set_tx_gain_db(None)
        if self.device.board.chains == 2:
            self.device.set_tx_gain_db(self.profile.min_tx_gain_db, second_chain=True)
        self.device.destroy_tx_buffer()

    def _calibrate_once(self) -> None:
        if not self._calibrated:
            self.device.calibrate("tx_quad")
            self._calibrated = True

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RadioError(f"radio {self.name!r}: {error.strerror} (errno {error.errno})") from error
