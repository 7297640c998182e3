"""A streaming station behind an agent. Samples and packets stay on the agent's host."""

import msgspec

from slotpack.radio.interface import RadioError
from slotpack.station.streamed.orders import Orders, Report, StreamedRole
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.client import RemoteRadio


class RemoteStreamedStation:
    def __init__(self, radio: RemoteRadio) -> None:
        self.name = radio.name
        self._radio = radio

    def prepare_stream(self, role: StreamedRole) -> float:
        return float(self._radio.call(wire.PrepareStream(role)))

    def shout(self) -> None:
        self._radio.call(wire.Shout())

    def range_receiver(self) -> None:
        self._radio.call(wire.RangeReceiver())

    def hush(self) -> None:
        self._radio.call(wire.Hush())

    def start_stream(self, reference: bool) -> None:
        self._radio.call(wire.StartStream(reference))

    def exchange(self, orders: Orders) -> Report:
        try:
            return msgspec.msgpack.decode(self._radio.call(wire.Exchange(orders)), type=Report)
        except msgspec.DecodeError as error:
            raise RadioError(f"radio {self.name!r} at agent {self._radio.uri}: malformed report: {error}") from error

    def release(self) -> None:
        """The agent closes the ports when its radio is released."""
