"""The seam between the testbed and one device."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


class RadioError(Exception):
    """A radio failed, or refused a setting."""


class Radio(Protocol):
    """Moves samples and settings. Samples are scaled so that I and Q reach full scale at 1."""

    name: str

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        """Tune both directions, select manual receive gain and leave the transmitter silent."""

    def set_rx_gain_db(self, gain_db: int) -> None: ...

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        """Set the attenuator (0 dB or below), or power the transmitter down with None."""

    def transmit_cyclic(self, samples: Samples) -> None:
        """Repeat `samples` from an unknown start time. Peaks past full scale are refused."""

    def capture(self, count: int) -> Samples:
        """Exactly `count` contiguous samples, all taken after this call began."""

    def close(self) -> None:
        """Silence the transmitter and release the device."""
