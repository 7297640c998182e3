"""An agent's side of a streaming station."""

from slotpack.radio.streaming import StreamingRadio
from slotpack.station.streamed.station import LocalStreamedStation
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.limited_radio import Limits, check_band, check_interface, check_power


class StreamDesk:
    """The station makes every sample itself and never passes its role's power, so checking the role is enough."""

    def __init__(self, radio: StreamingRadio, limits: Limits) -> None:
        self.station = LocalStreamedStation(radio)
        self._limits = limits

    def perform(self, command: wire.StreamCommand) -> wire.Value:
        station = self.station
        match command:
            case wire.PrepareStream(role):
                check_band(station.name, self._limits, role.band.frequency_hz, role.band.sample_rate_hz)
                check_power(station.name, self._limits, role.max_power_dbm)
                if role.packets and role.packets.ip and role.packets.ip.interface:
                    check_interface(station.name, self._limits, role.packets.ip.interface)
                return station.prepare_stream(role)
            case wire.Shout():
                station.shout()
            case wire.RangeReceiver():
                station.range_receiver()
            case wire.Hush():
                station.hush()
            case wire.StartStream(reference):
                station.start_stream(reference)
            case wire.Exchange(orders):
                return wire.encode(station.exchange(orders))
        return None
