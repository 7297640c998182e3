"""A radio together with where it is: on this host, or behind an agent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from slotpack.radio.interface import Radio
from slotpack.radio.streaming import FlagTrial, StreamingRadio, try_flags
from slotpack.station.stepped import LocalSteppedStation, SteppedStation
from slotpack.station.streamed.orders import StreamedStation
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.agents.remote_stream import RemoteStreamedStation

if TYPE_CHECKING:
    from slotpack.station.streamed.slot_reading import ReadSlots

THIS_HOST = "this host"
AnyRadio = TypeVar("AnyRadio", bound=Radio, covariant=True)
LocalRadio = TypeVar("LocalRadio", bound=StreamingRadio)


@dataclass(frozen=True)
class Site(Generic[AnyRadio]):
    radio: AnyRadio
    uri: str  # empty for a simulated radio
    host: str  # where its stations work, in words
    stepped_station: Callable[[], SteppedStation]
    streamed_station: Callable[[], StreamedStation]
    mute: Callable[[], None]  # afterwards the radio must be set up again
    try_flags: Callable[[], FlagTrial]
    cores: int = 1  # that the streamed stations of its host can use between them


def local_site(radio: LocalRadio, uri: str = "", read_slots: "ReadSlots | None" = None) -> Site[LocalRadio]:
    def streamed_station() -> StreamedStation:
        from slotpack.station.streamed.station import LocalStreamedStation  # stepped runs do without the modem

        return LocalStreamedStation(radio, read_slots) if read_slots else LocalStreamedStation(radio)

    return Site(
        radio,
        uri,
        THIS_HOST,
        lambda: LocalSteppedStation(radio),
        streamed_station,
        radio.stop_streams,
        lambda: try_flags(radio),
    )


def agent_site(radio: RemoteRadio) -> Site[RemoteRadio]:
    host = f"the agent at {radio.uri}"
    return Site(
        radio,
        radio.uri,
        host,
        lambda: radio,
        lambda: RemoteStreamedStation(radio),
        radio.give_up_lease,
        radio.try_flags,
    )
