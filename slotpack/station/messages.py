"""What the orders and reports of both stations share. They cross the network, so they carry their limits."""

from typing import Annotated

from msgspec import Meta, Struct

from slotpack.radio.interface import RadioError

LinkNumber = Annotated[int, Meta(ge=0, le=2**16)]
HeardLinks = Annotated[tuple[LinkNumber, ...], Meta(max_length=256)]
SentLinks = HeardLinks
Share = Annotated[float, Meta(ge=0, le=1)]
PowerDbm = Annotated[float, Meta(ge=-200, le=30)]
OffsetPpm = Annotated[float, Meta(ge=-200, le=200)]


class HostRefusal(RadioError):
    """The radio is sound, but its host cannot give a port or an interface. The user can put that right."""


class Message(Struct, array_like=True, forbid_unknown_fields=True, frozen=True):
    pass
