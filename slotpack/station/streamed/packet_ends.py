"""A station's packets: a queue for each link that it sends on, and the far ends of those that it hears."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack

from slotpack.modem.packets import PacketReceiver, PacketSender, UdpInlet, UdpOutlet
from slotpack.radio.interface import RadioError
from slotpack.station.streamed.orders import PacketRole, Queued, SendOrder, StreamedRole

_MAX_DATAGRAMS_A_FRAME = 4096
_MAX_COPY_GAP_SLOTS = 4  # longer than most foreign bursts
_SURPLUS_FRAMES, _SURPLUS_RATIO = 40, 1.02


class LinkQueue:
    """The packets that wait for one link's slots."""

    def __init__(self, role: StreamedRole, packets: PacketRole, target_bytes: float, inlet: UdpInlet | None) -> None:
        # Feedback is never lost, only late, so no slot needs to expire.
        pending_slots, copy_gap_slots = (role.lead_frames + 2) * role.slots, min(role.slots, _MAX_COPY_GAP_SLOTS)
        self._sender = PacketSender(packets.queue_bytes, pending_slots, copy_gap_slots)
        self._inlet = inlet
        self._made_up = bytes(packets.packet_bytes)
        self._saturated = False
        self._target_bytes = self._recent_bytes = target_bytes  # a frame
        self._dropped_unoffered = 0

    def take_in(self, order: SendOrder) -> None:
        confirmed_before = self._sender.confirmed_bytes
        for counter, arrived in order.outcomes:
            self._sender.acknowledge(counter, arrived)
        if order.outcomes:
            self._recent_bytes += (
                self._sender.confirmed_bytes - confirmed_before - self._recent_bytes
            ) / _SURPLUS_FRAMES
        for datagram in self._inlet.receive(_MAX_DATAGRAMS_A_FRAME) if self._inlet else ():
            self._sender.offer(datagram)
        self._saturated = order.new_packets is None
        # Slots that are kept full never have room to spare, but what passes the target is as good.
        self._sender.has_surplus = self._saturated and self._recent_bytes > _SURPLUS_RATIO * self._target_bytes
        for left in range(order.new_packets or 0, 0, -1):
            if not self._sender.offer(self._made_up):
                self._dropped_unoffered += left - 1
                break

    def fill(self, counter: int, capacity_bytes: int) -> bytes:
        sender = self._sender
        while self._saturated and sender.backlog_bytes < capacity_bytes and sender.has_room(len(self._made_up)):
            sender.offer(self._made_up)
        return sender.fill(counter, capacity_bytes)

    def queued(self) -> Queued:
        sender = self._sender
        return Queued(sender.accepted_packets, sender.refused_packets + self._dropped_unoffered, sender.backlog_bytes)


class PacketEnds:
    def __init__(self, name: str, role: StreamedRole, packets: PacketRole) -> None:
        self._receivers = {link: PacketReceiver() for link in role.hears}
        with ExitStack() as stack:
            try:
                inlets = [stack.enter_context(UdpInlet(port)) if port else None for port in packets.udp_in_ports]
                ports = zip(role.hears, packets.udp_out_ports, strict=True)
                self._outlets = {link: stack.enter_context(UdpOutlet(port)) for link, port in ports if port}
            except OSError as error:
                raise RadioError(f"radio {name!r}: {error.strerror}") from error
            self.queues = {
                link: LinkQueue(role, packets, target_bytes, inlet)
                for link, target_bytes, inlet in zip(role.sends, packets.target_bytes, inlets, strict=True)
            }
            self._ports = stack.pop_all()

    def hand_out(self, link: int, payloads: Sequence[bytes | None]) -> tuple[int, int]:
        """The packets that a frame's payloads complete, and their bytes."""
        packets = [packet.data for payload in payloads if payload for packet in self._receivers[link].accept(payload)]
        if outlet := self._outlets.get(link):
            refused = sum(not outlet.send(packet) for packet in packets)
            if refused and refused == outlet.dropped_packets:
                logging.getLogger(__name__).warning(
                    "UDP port %d: the system is dropping delivered packets", outlet.port
                )
        return len(packets), sum(map(len, packets))

    def close(self) -> None:
        self._ports.close()
