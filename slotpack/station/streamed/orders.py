"""What a controller and a streaming station tell each other. These cross the network, so they carry their limits."""

from typing import Annotated, Protocol

from msgspec import Meta

from slotpack.modem.sync.cues import MAX_RADIOS, Cue, RadioNumber, Standing
from slotpack.modem.sync.layout import MAX_LEAD_FRAMES, MAX_SLOT_SAMPLES, MAX_STREAMED_SLOTS, MIN_SLOT_SAMPLES
from slotpack.radio.band import Band
from slotpack.station.messages import HeardLinks, LinkNumber, Message, PowerDbm, SentLinks, Share
from slotpack.station.tones import ToneOrder, ToneReport

MAX_DATAGRAM_BYTES = 65_507
MAX_QUEUE_BYTES = 2**28
NO_DATA = -1  # in place of a rung: the slot is a probe
# As a SlotReading names them.
LEVELS = ("signal", "signal_error", "interference", "interference_error", "foreign", "between_bursts")

_Count = Annotated[int, Meta(ge=0, lt=2**62)]
_Port = Annotated[int, Meta(ge=1024, le=65535)]
_Text = Annotated[str, Meta(max_length=200)]
_Shares = Annotated[tuple[Share, ...], Meta(max_length=MAX_STREAMED_SLOTS)]
_Rungs = Annotated[tuple[Annotated[int, Meta(ge=NO_DATA, le=64)], ...], Meta(max_length=MAX_STREAMED_SLOTS)]


class Interface(Message, frozen=True):
    address: _Text  # with the length of its prefix
    netns: _Text | None


class IpRole(Message, frozen=True):
    interface: Interface | None  # a relay needs none
    routes: Annotated[tuple[tuple[_Text, LinkNumber], ...], Meta(max_length=MAX_RADIOS)]  # destination, link to send on
    hears: HeardLinks  # those that carry IP


class PacketRole(Message, frozen=True):
    packet_bytes: Annotated[int, Meta(ge=1, le=MAX_DATAGRAM_BYTES)]  # of those that the station makes up
    queue_bytes: Annotated[int, Meta(ge=1, le=MAX_QUEUE_BYTES)]
    udp_in_ports: tuple[_Port | None, ...]  # for each link sent on
    udp_out_ports: tuple[_Port | None, ...]  # for each link heard
    target_bytes: tuple[Annotated[float, Meta(ge=0)], ...]  # a frame, for each link sent on
    ip: IpRole | None = None


class StreamedRole(Message, frozen=True):
    band: Band
    max_power_dbm: PowerDbm
    slots: Annotated[int, Meta(ge=1, le=MAX_STREAMED_SLOTS)]
    slot_samples: Annotated[int, Meta(ge=MIN_SLOT_SAMPLES, le=MAX_SLOT_SAMPLES)]
    lead_frames: Annotated[int, Meta(ge=2, le=MAX_LEAD_FRAMES)]
    number: RadioNumber
    sends: SentLinks
    hears: HeardLinks
    packets: PacketRole | None
    senders: Annotated[int, Meta(ge=1, le=MAX_RADIOS)] = 1
    tone_samples: Annotated[int, Meta(ge=0, le=MAX_SLOT_SAMPLES)] = 0
    # The shares of the slots that its links are expected to use, added up. They only serve to judge its host.
    sent_share: Share = 1.0
    heard_share: Annotated[float, Meta(ge=0)] = 0.0
    radios: Annotated[int, Meta(ge=1, le=MAX_RADIOS)] = 1  # in the network


class SendOrder(Message, frozen=True):
    shares: _Shares
    rungs: _Rungs
    outcomes: tuple[tuple[_Count, bool], ...] = ()  # earlier slots by counter, and whether each arrived
    new_packets: _Count | None = 0  # None keeps the queue from running empty


class HearOrder(Message, frozen=True):
    sending: Annotated[tuple[bool, ...], Meta(max_length=MAX_STREAMED_SLOTS)]
    rungs: _Rungs
    sender: RadioNumber
    sender_stalled: bool = False  # as of the last frame


class Orders(Message, frozen=True):
    frame: _Count  # the one to receive; `send` is for the one `lead_frames` later
    send: tuple[SendOrder, ...]  # for each link sent on; no two may use the same slot
    hear: tuple[HearOrder, ...]
    cue: Cue = Cue()
    may_range: bool = False  # every sender is on the air, so its marker shows its level
    tones: ToneOrder | None = None  # to send with the later frame, and to hear in this one


class LinkReport(Message, frozen=True):
    """One link in one frame."""

    levels_mw: bytes  # float32 (slots, LEVELS)
    clipped: tuple[bool, ...]
    bound: tuple[bool, ...]
    decoded: tuple[bool, ...]
    packets: int  # delivered, in order
    packet_bytes: int


class Queued(Message, frozen=True):
    accepted: int = 0  # packets, since the station was prepared
    dropped: int = 0
    backlog_bytes: int = 0
    held_back: int = 0  # IP packets that are not yet accepted, since CoDel may drop them
    held_back_s: float = 0.0  # the total time for which the accepted ones were


class IpCounts(Message, frozen=True):
    """Packets, since the station was prepared."""

    read: int  # from its interface
    written: int  # to it
    forwarded: int
    dropped_codel: int
    dropped_queue_full: int
    dropped_no_route: int
    dropped_by_kernel: int


class Report(Message, frozen=True):
    standing: Standing
    ranging: bool  # the levels have no scale, since the receive gain was changing
    heard: tuple[LinkReport, ...]  # empty if it does not know where the frame lies
    queued: tuple[Queued, ...]  # for each link sent on
    tones: ToneReport | None = None
    ip: IpCounts | None = None


class StreamedStation(Protocol):
    name: str

    def prepare_stream(self, role: StreamedRole) -> float:
        """Configure the radio, muted. Returns the share of one core that the role needs here in real time."""

    def shout(self) -> None:
        """Send at Pmax without pause, so that the receivers can range."""

    def range_receiver(self) -> None: ...

    def hush(self) -> None: ...

    def start_stream(self, reference: bool) -> None:
        """Start both streams, at frame 0."""

    def exchange(self, orders: Orders) -> Report:
        """Queue a frame ahead, then wait for the end of `orders.frame` and measure it."""

    def release(self) -> None:
        """Close the UDP ports, and remove the interface. The radio is its opener's to close."""
