"""A radio as the air sees it. The medium and its grid know devices only through this."""

from typing import Protocol

from slotpack.sim_backend.adc import Adc, RxBlock
from slotpack.sim_backend.channel import Floats
from slotpack.sim_backend.dac import Dac
from slotpack.sim_backend.oscillator import Oscillator
from slotpack.sim_backend.vectors import Components


class Transceiver(Protocol):
    index: int  # its row and column in the gains
    oscillator: Oscillator
    dac: Dac
    adc: Adc
    frequency_hz: float  # of the transmitter
    rx_frequency_hz: float
    tx_phase_turns: Floats
    rx_phase_turns: Floats
    noise_key: int

    @property
    def sending(self) -> bool: ...

    @property
    def sample_rate_hz(self) -> float: ...

    @property
    def next_tick(self) -> int: ...

    @property
    def tx_full_scale_mw(self) -> float: ...

    @property
    def self_coupling(self) -> float:
        """The gain from its transmitter to its own receiver."""

    def unfilled_blocks(self) -> list[RxBlock]: ...

    def fill(self, blocks: list[RxBlock], antenna: Components) -> None: ...

    def rx_breaks_s(self) -> float: ...

    def tx_breaks_s(self) -> float: ...
