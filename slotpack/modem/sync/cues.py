"""What the controller and one radio tell each other about time in each frame. Radios go by their numbers."""

from typing import Annotated

from msgspec import Meta, Struct

MAX_RADIOS = 1024
RadioNumber = Annotated[int, Meta(ge=0, lt=MAX_RADIOS)]
_Radios = Annotated[tuple[RadioNumber, ...], Meta(max_length=MAX_RADIOS)]
_CarrierOffset = Annotated[float, Meta(ge=-1, le=1)]


class Cue(Struct, array_like=True, forbid_unknown_fields=True, frozen=True):
    leads: bool = True  # it keeps its own time, as its group's reference
    source: RadioNumber | None = None  # whose time it follows. With neither, it waits to hear someone
    source_steady: bool = False  # the source's last marks left on time
    on_air: bool = True  # False mutes a radio that sends on no link
    beacon: bool = True  # it sends one in the frame that is being queued
    expected: _Radios = ()  # beacons to look for at their place in the frame that is ending
    wanted: _Radios = ()  # beacons to search the whole frame for
    # Each radio's last `carrier_offset`, or None if its transmitter is off.
    offsets: Annotated[tuple[_CarrierOffset | None, ...], Meta(max_length=MAX_RADIOS)] = ()

    def offset_of(self, radio: int) -> float:
        return (self.offsets[radio] or 0.0) if radio < len(self.offsets) else 0.0


class Standing(Struct, array_like=True, forbid_unknown_fields=True, frozen=True):
    """A radio at the end of a frame."""

    hearing: str  # why it did not read the frame at its place, or UNSURE, or nothing
    sending: str  # the same for what it sent
    astray: bool  # its slots may have fallen on others'
    steady: bool  # its last marks left on time, so others may follow them
    followed: bool  # it heard its source
    moved: bool  # as the reference, it has moved the frame
    others_heard: tuple[tuple[RadioNumber, float], ...]  # other beacons, with their scores
    hears_itself: bool  # at any time so far
    carrier_offset: _CarrierOffset  # its group's carrier less its own, in cycles a sample
