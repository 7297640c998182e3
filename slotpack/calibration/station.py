"""The work done beside one radio, so that only powers and readings need to travel."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from slotpack.calibration.receiver import LinkMeter, Receiver
from slotpack.radio.interface import Radio, RadioError
from slotpack.radio.probe import make_probe, probe_half_width
from slotpack.radio.transmitter import Transmitter


class Role(NamedTuple):
    """A link's number is also the code of its probe."""

    frequency_hz: float
    sample_rate_hz: float
    max_power_dbm: float
    sends: int | None
    hears: tuple[int, ...]


class SlotReport(NamedTuple):
    interference_mw: float
    interference_error_mw: float
    signal_mw: float  # at Pmax
    signal_error_mw: float
    clipped: float


class Station(Protocol):
    name: str

    def prepare(self, role: Role) -> None:
        """Configure the radio and start its probe, muted. Repeating a role retunes nothing."""

    def set_share(self, share: float) -> float: ...

    def choose_gain(self) -> None: ...

    def measure_noise_mw(self) -> float: ...

    def sound(self, link: int) -> None: ...

    def measure_slot(self, first: bool, shares: Sequence[float]) -> list[SlotReport]:
        """One report for each link heard, given the shares that those links are sending."""

    def undisturbed(self) -> bool: ...


class LocalStation:
    def __init__(self, radio: Radio) -> None:
        self.name = radio.name
        self._radio = radio
        self._role: Role | None = None
        self._sender: Transmitter | None = None
        self._receiver = Receiver(radio, 0)
        self._meters: dict[int, LinkMeter] = {}

    def prepare(self, role: Role) -> None:
        band = role.frequency_hz, role.sample_rate_hz
        half_width = probe_half_width(*band)
        if role != self._role:
            self._radio.configure(*band)
            self._sender = None
            if role.sends is not None:
                probe = make_probe(role.sends, half_width)
                self._sender = Transmitter(self._radio, probe, role.frequency_hz, role.max_power_dbm)
            self._role = role
        self._receiver = Receiver(self._radio, role.frequency_hz)
        self._meters = {link: LinkMeter(self._receiver, make_probe(link, half_width), *band) for link in role.hears}

    def set_share(self, share: float) -> float:
        if not self._sender:
            raise RadioError(f"radio {self.name!r}: sends on no link")
        return self._sender.set_share(share)

    def choose_gain(self) -> None:
        self._receiver.choose_gain()

    def measure_noise_mw(self) -> float:
        return self._receiver.measure_noise_mw()

    def sound(self, link: int) -> None:
        self._meters[link].sound()

    def measure_slot(self, first: bool, shares: Sequence[float]) -> list[SlotReport]:
        samples, reports = self._receiver.capture(), []
        for meter, share in zip(self._meters.values(), shares, strict=True):
            if first:
                meter.start_frame()
            reading = meter.measure_slot(samples, share)
            levels_mw = reading.interference, reading.interference_error, meter.signal_mw, meter.signal_error_mw
            reports.append(SlotReport(*levels_mw, reading.clipped))
        return reports

    def undisturbed(self) -> bool:
        return self._radio.undisturbed()
