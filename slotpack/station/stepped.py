"""The work done beside one radio, so that only powers and readings need to travel."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol

from msgspec import Meta

from slotpack.calibration.link_meter import LinkMeter
from slotpack.calibration.receiver import Receiver
from slotpack.radio.band import Band
from slotpack.radio.interface import Radio, RadioError
from slotpack.radio.probe import make_probe
from slotpack.radio.transmitter import Transmitter
from slotpack.station.messages import HeardLinks, LinkNumber, Message, OffsetPpm, PowerDbm
from slotpack.station.stepped_tones import SteppedToneEnd, ToneStep
from slotpack.station.tones import ToneReport


class SteppedRole(Message, frozen=True):
    """A radio plays one probe for all its links, since loading another is slow. Its code is the first link's number."""

    band: Band
    max_power_dbm: PowerDbm
    sends: LinkNumber | None  # the code of its probe
    hears: HeardLinks
    tuning_ppm: OffsetPpm = 0.0  # added to this radio's carrier, to cancel its oscillator's error
    # The same for the transmitter of each link heard; empty for none.
    senders_tuning_ppm: Annotated[tuple[OffsetPpm, ...], Meta(max_length=256)] = ()
    senders_probes: HeardLinks = ()  # for each link heard; empty if each is the link's own number


class SlotReport(NamedTuple):
    interference_mw: float
    interference_error_mw: float
    signal_mw: float  # at Pmax
    signal_error_mw: float
    clipped: float
    foreign: float = False
    bound: float = False


class SteppedStation(Protocol):
    name: str

    def prepare(self, role: SteppedRole) -> None:
        """Configure the radio and start its probe, muted. Repeating a role retunes nothing."""

    def set_share(self, share: float) -> float: ...

    def choose_gain(self, expected_mw: float | None = None) -> None: ...

    def measure_noise_mw(self) -> float: ...

    def sound(self, link: int, expected_ppm: float | None = None) -> float | None:
        """The transmitter's oscillator less the receiver's, in ppm, or None if the link is unheard."""

    def measure_slots(self, starts_frame: bool, shares: Sequence[float], count: int) -> list[list[SlotReport]]:
        """For each of `count` slots, a report for each link heard, given the shares that those links are sending.

        Every slot gets a capture of its own.
        """

    def tones(self, step: ToneStep) -> ToneReport:
        """Send or hear price tones, while no link sends."""

    def undisturbed(self) -> bool: ...


class LocalSteppedStation:
    def __init__(self, radio: Radio) -> None:
        self.name = radio.name
        self._radio = radio
        self._role: SteppedRole | None = None
        self._sender: Transmitter | None = None
        self._receiver = Receiver(radio, 0)
        self._meters: dict[int, LinkMeter] = {}
        self._tones: SteppedToneEnd | None = None

    def prepare(self, role: SteppedRole) -> None:
        band, half_width = role.band, role.band.half_width
        tuned_hz = band.frequency_hz * (1 + 1e-6 * role.tuning_ppm)
        if role != self._role:
            self._radio.configure(tuned_hz, band.sample_rate_hz)
            self._role = role
        elif self._tones and self._tones.sending:
            self._radio.set_tx_gain_db(None)
        elif self._sender:
            self._sender.set_share(0)
        self._sender = None
        if role.sends is not None:  # even for a repeated role: a radio that was muted has lost its probe
            self._sender = Transmitter(self._radio, make_probe(role.sends, half_width), tuned_hz, role.max_power_dbm)
        self._receiver = Receiver(self._radio, tuned_hz)
        self._tones = SteppedToneEnd(self._radio, band, tuned_hz, role.max_power_dbm)
        probes, tunings_ppm = role.senders_probes or role.hears, role.senders_tuning_ppm or [0.0] * len(role.hears)
        self._meters = {
            link: LinkMeter(self._receiver, make_probe(probe, half_width), band, tuning_ppm - role.tuning_ppm)
            for link, probe, tuning_ppm in zip(role.hears, probes, tunings_ppm, strict=True)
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

    def measure_slots(self, starts_frame: bool, shares: Sequence[float], count: int) -> list[list[SlotReport]]:
        return [self._measure_slot(starts_frame and slot == 0, shares) for slot in range(count)]

    def _measure_slot(self, starts_frame: bool, shares: Sequence[float]) -> list[SlotReport]:
        if starts_frame:
            self._receiver.start_stepped_frame()
        samples, reports = self._receiver.capture_slot(), []
        for meter, share in zip(self._meters.values(), shares, strict=True):
            if starts_frame:
                meter.start_frame()
            reading = meter.measure_slot(samples, share)
            levels_mw = reading.interference, reading.interference_error, meter.signal_mw, meter.signal_error_mw
            reports.append(SlotReport(*levels_mw, reading.clipped, reading.foreign, reading.bound))
        return reports

    def tones(self, step: ToneStep) -> ToneReport:
        if not (self._tones and self._role):
            raise RadioError(f"radio {self.name!r}: is not prepared")
        report = self._tones.perform(step)
        # A radio that both sends and receives has lent the tones its buffer and its receive gain.
        if step.action == "mute" and self._sender:
            self._sender.load()
        if step.action.startswith("hear") and self._role.hears:
            self._receiver.set_gain_db(self._receiver.gain_db)
            self._tones.note_gain_changed()
        return report

    def undisturbed(self) -> bool:
        return self._radio.undisturbed()
