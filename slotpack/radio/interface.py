"""The seam between the testbed and one device."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.profile import Profile

Samples = NDArray[np.complex64]


class RadioError(Exception):
    """A radio failed, or refused a setting."""


class RadioReset(RadioError):
    """A radio was away and is back, with its settings lost."""

    def __init__(self, radio: str, cause: str) -> None:
        super().__init__(radio, cause)
        self.radio, self.cause = radio, cause

    def __str__(self) -> str:
        return f"radio {self.radio!r}: {self.cause}"


class Radio(Protocol):
    """Moves samples and settings. Samples are scaled so that I and Q reach full scale at 1."""

    name: str

    @property
    def profile(self) -> Profile:
        """What the radio is. A radio that must be opened knows it only from then on."""

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Ask the device what `frequency_hz`, `sample_rate_hz`, `rx_gain_db` and `tx_gain_db` it takes just now."""

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        """Tune both directions, select manual receive gain and leave the transmitter silent."""

    def set_rx_gain_db(self, gain_db: int) -> None: ...

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        """Set the attenuator (0 dB or below), or power the transmitter down with None."""

    def transmit_cyclic(self, samples: Samples) -> None:
        """Repeat `samples` from an unknown start time. Peaks past full scale are refused."""

    def capture(self, count: int) -> Samples:
        """Exactly `count` contiguous samples, all taken after this call began."""

    def undisturbed(self) -> bool:
        """False if the radio was away since the last call, so that what was measured meanwhile is void."""

    def close(self) -> None:
        """Silence the transmitter and release the device."""


def check_capture_length(name: str, count: int) -> None:
    if count < 1:
        raise RadioError(f"radio {name!r}: cannot capture {count} samples")
