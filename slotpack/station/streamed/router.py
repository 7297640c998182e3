"""A station's IP packets: between its interface, the links that it hears and the links that it sends on."""

from collections.abc import Iterable, Mapping, Sequence
from ipaddress import IPv4Address, IPv4Interface

from slotpack.modem.packets import UdpInlet
from slotpack.modem.packets.codel import CoDelQueue
from slotpack.modem.sync.layout import FrameLayout
from slotpack.radio.interface import RadioError
from slotpack.station.streamed.orders import Interface, IpCounts, IpRole
from slotpack.station.streamed.tun import MTU_BYTES, TunInterface

_DESTINATION = slice(16, 20)  # of an IPv4 header
_LEAST_INTERVAL_S = 0.1
# CoDel's usual 5% would starve a link that takes a whole frame's packets at once.
_TARGET_OVER_INTERVAL = 0.3


def new_ip_queue(layout: FrameLayout, frame_s: float, limit_bytes: int) -> CoDelQueue:
    """CoDel's interval is a round trip over one hop."""
    interval_s = max(_LEAST_INTERVAL_S, 2 * (layout.lead_frames + 1) * frame_s)
    return CoDelQueue(_TARGET_OVER_INTERVAL * interval_s, interval_s, limit_bytes, MTU_BYTES)


class InterfaceKeeper:
    """Keeps a station's interface and ports while its streams start again, so that programs can go on sending."""

    def __init__(self) -> None:
        self._kept: dict[Interface, TunInterface] = {}  # at most one
        self._inlets: dict[int, UdpInlet] = {}  # by port

    def provide(self, wanted: Interface | None) -> TunInterface | None:
        if wanted not in self._kept:
            self._remove_interface()
            if wanted:
                self._kept[wanted] = TunInterface(wanted.address, wanted.netns)
        return self._kept[wanted] if wanted else None

    def provide_inlets(self, ports: Sequence[int | None]) -> list[UdpInlet | None]:
        for unwanted in self._inlets.keys() - ports:
            self._inlets.pop(unwanted).close()
        for port in ports:
            if port and port not in self._inlets:
                self._inlets[port] = UdpInlet(port)
        return [self._inlets[port] if port else None for port in ports]

    def close(self) -> None:
        self.provide_inlets(())
        self._remove_interface()

    def _remove_interface(self) -> None:
        while self._kept:
            self._kept.popitem()[1].close()


class Router:
    """It forwards without the kernel, so a relay needs no interface. `queues` are by link."""

    def __init__(
        self, name: str, role: IpRole, queues: Mapping[int, CoDelQueue], interface: TunInterface | None
    ) -> None:
        self._name, self._queues, self._interface = name, queues, interface
        self._next_hops = {IPv4Address(destination).packed: queues[link] for destination, link in role.routes}
        self._own_address = IPv4Interface(role.interface.address).ip.packed if role.interface else None
        self._read = self._written = self._forwarded = self._no_route = self._overflowed = self._refused = 0

    def read_interface(self, now_s: float) -> None:
        if not self._interface:
            return
        try:
            packets = self._interface.read()
        except OSError as error:
            raise RadioError(f"radio {self._name!r}: its interface {self._interface.name} was removed") from error
        for packet in packets:
            self._send_on(packet, now_s)
        if packets:
            self._read += len(packets)
            self._overflowed += self._interface.take_overflowed()

    def take_heard(self, packets: Iterable[bytes], now_s: float) -> None:
        for packet in packets:
            if not self._interface or _destination(packet) != self._own_address:
                self._forwarded += self._send_on(packet, now_s)
            elif self._interface.write(packet):
                self._written += 1
            else:
                self._refused += 1

    def counts(self) -> IpCounts:
        return IpCounts(
            read=self._read,
            written=self._written,
            forwarded=self._forwarded,
            dropped_codel=sum(queue.dropped_late for queue in self._queues.values()),
            dropped_queue_full=sum(queue.dropped_full for queue in self._queues.values()),
            dropped_no_route=self._no_route,
            dropped_by_kernel=self._overflowed + self._refused,
        )

    def _send_on(self, packet: bytes, now_s: float) -> bool:
        """Whether it has a route."""
        queue = self._next_hops.get(_destination(packet))
        if queue is None:
            self._no_route += 1
            return False
        queue.put(packet, now_s)
        return True


def _destination(packet: bytes) -> bytes:
    """Empty unless it is IPv4."""
    return packet[_DESTINATION] if packet and packet[0] >> 4 == 4 else b""
