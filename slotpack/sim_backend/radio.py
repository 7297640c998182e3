"""The Radio interface on a simulated Pluto."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from slotpack.radio import limits
from slotpack.radio.interface import RadioError, Samples, check_capture_length, to_dac_counts
from slotpack.sim_backend.device import SimulatedPluto


class SimulatedRadio:
    def __init__(self, name: str, device: SimulatedPluto) -> None:
        self.name = name
        self._device = device

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self.close()
        with self._named_errors():
            self._device.tune_rx(frequency_hz)
            self._device.tune_tx(frequency_hz)
            self._device.set_sample_rate(sample_rate_hz)
        self._device.gain_mode = "manual"

    def set_rx_gain_db(self, gain_db: int) -> None:
        with self._named_errors():
            self._device.set_rx_gain_db(gain_db)

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        with self._named_errors():
            self._device.set_tx_gain_db(limits.MIN_TX_GAIN_DB if gain_db is None else gain_db)
        self._device.tx_powered = gain_db is not None

    def transmit_cyclic(self, samples: Samples) -> None:
        counts = to_dac_counts(self.name, samples)
        self._device.destroy_tx_buffer()
        self._device.open_cyclic_tx(counts)

    def capture(self, count: int) -> Samples:
        check_capture_length(self.name, count)
        counts = self._device.read(count)
        self._device.destroy_rx_buffer()  # an open buffer would hand old samples to the next capture
        return (counts * np.float32(1 / limits.RX_FULL_SCALE_COUNTS)).astype(np.float32).view(np.complex64)

    def undisturbed(self) -> bool:
        return True

    def close(self) -> None:
        self.set_tx_gain_db(None)
        self._device.destroy_tx_buffer()
        self._device.destroy_rx_buffer()

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RadioError(f"radio {self.name!r}: {error.strerror} (errno {error.errno})") from error
