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
    tuning_ppm: float = 0.0  # added to this radio's carrier, to cancel its oscillator's error
    senders_tuning_ppm: tuple[float, ...] = ()  # the same for the transmitter of each link heard; empty for none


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

    def choose_gain(self, expected_mw: float | None = None) -> None: ...

    def measure_noise_mw(self) -> float: ...

    def sound(self, link: int, expected_ppm: float | None = None) -> float | None:
        """The transmitter's oscillator less the receiver's, in ppm, or None if the link is unheard."""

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
        tuned_hz = role.frequency_hz * (1 + 1e-6 * role.tuning_ppm)
        if role != self._role:
            self._radio.configure(tuned_hz, role.sample_rate_hz)
            self._sender = None
            if role.sends is not None:
                probe = make_probe(role.sends, half_width)
                self._sender = Transmitter(self._radio, probe, tuned_hz, role.max_power_dbm)
            self._role = role
        self._receiver = Receiver(self._radio, tuned_hz)
        self._meters = {
            link: LinkMeter(self._receiver, make_probe(link, half_width), *band, tuning_ppm - role.tuning_ppm)
            for link, tuning_ppm in zip(role.hears, role.senders_tuning_ppm or [0.0] * len(role.hears), strict=True)
        }

    def set_share(self, share: float) -> float:
        if not self._sender:
            raise RadioError(f"radio {self.name!r}: sends on no link")
        return self._sender.set_share(share)

    def choose_gain(self, expected_mw: float | None = None) -> None:
        self._receiver.choose_gain(expected_mw)

    def measure_noise_mw(self) -> float:
        return self._receiver.measure_noise_mw()

    def sound(self, link: int, expected_ppm: float | None = None) -> float | None:
        meter = self._meters[link]
        meter.sound(expected_ppm=expected_ppm)
        return meter.carrier.oscillators_ppm if meter.signal_mw else None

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
