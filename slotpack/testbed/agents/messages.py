"""The wire format: MessagePack arrays, typed and versioned.

What never changes is said once: a connection's routing id starts with its session, and the claim names the radio.
"""

from enum import IntEnum
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from slotpack.radio.band import Hertz
from slotpack.station.messages import LinkNumber, OffsetPpm, Share
from slotpack.station.stepped import SteppedRole
from slotpack.station.stepped_tones import ToneStep
from slotpack.station.streamed.orders import Orders, StreamedRole

PROTOCOL_VERSION = 3
MAX_REQUEST_BYTES = 2**23
MAX_CAPTURE_SAMPLES = 2**22
MAX_SLOTS_A_CALL = 64
SESSION_BYTES = 16


class Command(Struct, array_like=True, forbid_unknown_fields=True, omit_defaults=True):
    """Fields added later have defaults and come last, so a request that does not use them reads as before."""


class Claim(Command, tag=0):
    radio: Annotated[str, Meta(max_length=200)]
    holder: Annotated[str, Meta(max_length=200)]
    amplifier_db: Annotated[float, Meta(ge=0, le=200)] = 0.0


class Heartbeat(Command, tag=1):
    pass


class Release(Command, tag=2):
    pass


class Configure(Command, tag=3):
    frequency_hz: Hertz
    sample_rate_hz: Hertz


class SetRxGain(Command, tag=4):
    gain_db: Annotated[int, Meta(ge=-200, le=200)]


class SetTxGain(Command, tag=5):
    gain_db: Annotated[float, Meta(ge=-200, le=200)] | None


class TransmitCyclic(Command, tag=6):
    samples: bytes  # little-endian complex64


class Capture(Command, tag=7):
    count: Annotated[int, Meta(ge=1, le=MAX_CAPTURE_SAMPLES)]


class Undisturbed(Command, tag=8):
    pass


class Prepare(Command, tag=9):
    role: SteppedRole


class SetShare(Command, tag=10):
    share: Share


class ChooseGain(Command, tag=11):
    expected_mw: Annotated[float, Meta(ge=0, le=1e30)] | None = None


class MeasureNoise(Command, tag=12):
    pass


class Sound(Command, tag=13):
    link: LinkNumber
    expected_ppm: OffsetPpm | None = None


class MeasureSlots(Command, tag=14):
    starts_frame: bool
    shares: Annotated[tuple[Share, ...], Meta(max_length=256)]
    count: Annotated[int, Meta(ge=1, le=MAX_SLOTS_A_CALL)]


class Ranges(Command, tag=15):
    pass


class Enquire(Command, tag=16):
    """What became of the request with this sequence number? Repeating a large one would choke a slow network."""


class PrepareStream(Command, tag=17):
    role: StreamedRole


class Shout(Command, tag=18):
    pass


class RangeReceiver(Command, tag=19):
    pass


class Hush(Command, tag=20):
    pass


class StartStream(Command, tag=21):
    reference: bool


class Exchange(Command, tag=22):
    orders: Orders


class SwapMark(Command, tag=40):
    mark_deg: Annotated[float, Meta(ge=0, le=360)]


class TryFlags(Command, tag=41):
    pass


class Tones(Command, tag=50):
    step: ToneStep


StreamCommand = PrepareStream | Shout | RangeReceiver | Hush | StartStream | Exchange
AnyCommand = (
    Claim | Heartbeat | Release | Configure | SetRxGain | SetTxGain | TransmitCyclic | Capture | Undisturbed
    | Prepare | SetShare | ChooseGain | MeasureNoise | Sound | MeasureSlots | Ranges | Enquire | StreamCommand
    | SwapMark | TryFlags | Tones
)  # fmt: skip
Value = None | bool | float | bytes | dict[str, tuple[float, float]]


class Request(Struct, array_like=True, forbid_unknown_fields=True):
    version: int
    sequence: Annotated[int, Meta(ge=0, le=2**62)]
    command: AnyCommand


class Status(IntEnum):
    DONE = 0
    WORKING = 1
    NOT_CLAIMED = 2
    FAILED = 3
    SEND_AGAIN = 4
    HOST_REFUSED = 5


class Reply(Struct, array_like=True, omit_defaults=True):
    version: int
    sequence: int  # -1 if the request could not be read
    status: Status
    value: Value = None
    error: str = ""


class _Header(Struct, array_like=True):
    version: int


encode = msgspec.msgpack.encode


def short_share(share: float) -> float:
    """MessagePack spends one byte on 0 or 1, and nine on 0.0 or 1.0."""
    return int(share) if share in (0, 1) else float(share)


def _check_version(data: bytes) -> None:
    version = msgspec.msgpack.decode(data, type=_Header).version
    if version != PROTOCOL_VERSION:
        raise ValueError(f"protocol version {version} is not {PROTOCOL_VERSION}; install one slotpack on both hosts")


def decode_request(data: bytes) -> Request:
    """Raises ValueError for anything but a well-formed request of this version."""
    try:
        _check_version(data)
        return msgspec.msgpack.decode(data, type=Request)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"malformed request: {error}") from error


def decode_reply(data: bytes) -> Reply:
    try:
        _check_version(data)
        return msgspec.msgpack.decode(data, type=Reply)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"malformed reply: {error}") from error
