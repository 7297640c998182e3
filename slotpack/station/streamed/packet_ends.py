"""A station's packets: a queue for each link that it sends on, and the far ends of those that it hears."""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from slotpack.modem.packets import PacketReceiver, PacketSender, UdpInlet, UdpOutlet
from slotpack.modem.packets.codel import CoDelQueue
from slotpack.modem.packets.framing import PACKET_HEADER
from slotpack.modem.sync.layout import FrameLayout
from slotpack.station.messages import HostRefusal
from slotpack.station.streamed.orders import PacketRole, Queued, SendOrder, StreamedRole
from slotpack.station.streamed.router import InterfaceKeeper, Router, new_ip_queue
from slotpack.station.streamed.tun import MTU_BYTES

_MAX_DATAGRAMS_A_FRAME = 4096
_MAX_COPY_GAP_SLOTS = 4  # longer than most foreign bursts
_SURPLUS_FRAMES, _SURPLUS_RATIO = 40, 1.02


class LinkQueue:
    """The packets that wait for one link's slots."""

    def __init__(
        self,
        role: StreamedRole,
        packets: PacketRole,
        target_bytes: float,
        inlet: UdpInlet | None,
        ip_queue: CoDelQueue | None,
    ) -> None:
        # Feedback is never lost, only late, so no slot needs to expire.
        pending_slots, copy_gap_slots = (role.lead_frames + 2) * role.slots, min(role.slots, _MAX_COPY_GAP_SLOTS)
        self._sender = PacketSender(packets.queue_bytes, pending_slots, copy_gap_slots)
        self._inlet, self._ip_queue = inlet, ip_queue
        self._now_s = self._held_back_s = 0.0
        self._made_up = bytes(packets.packet_bytes)
        self._saturated = False
        self._target_bytes = self._recent_bytes = target_bytes  # a frame
        self._overflowed_datagrams = 0

    def take_in(self, order: SendOrder, now_s: float) -> None:
        self._now_s = now_s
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
        self._sender.offer(self._made_up, order.new_packets or 0)

    def fill(self, counter: int, capacity_bytes: int) -> bytes:
        sender = self._sender
        if self._saturated:
            wanted = math.ceil((capacity_bytes - sender.backlog_bytes) / (PACKET_HEADER.size + len(self._made_up)))
            sender.offer(self._made_up, min(max(wanted, 0), sender.room_for(len(self._made_up))))
        # An accepted packet can no longer be dropped, so IP packets are accepted only as slots take them.
        while self._ip_queue and sender.backlog_bytes < capacity_bytes and sender.room_for(MTU_BYTES):
            if taken := self._ip_queue.take(self._now_s):
                sender.offer(taken[0])
                self._held_back_s += taken[1]
        return sender.fill(counter, capacity_bytes)

    def queued(self) -> Queued:
        sender, ip_queue = self._sender, self._ip_queue
        if self._inlet:
            self._overflowed_datagrams += self._inlet.take_overflowed()
        dropped = sender.refused_packets + self._overflowed_datagrams
        if ip_queue is None:
            return Queued(sender.accepted_packets, dropped, sender.backlog_bytes)
        dropped += ip_queue.dropped_full + ip_queue.dropped_late
        backlog_bytes = sender.backlog_bytes + ip_queue.waiting_bytes
        return Queued(sender.accepted_packets, dropped, backlog_bytes, len(ip_queue), self._held_back_s)


class PacketEnds:
    def __init__(
        self, name: str, role: StreamedRole, packets: PacketRole, layout: FrameLayout, keeper: InterfaceKeeper
    ) -> None:
        self._receivers = {link: PacketReceiver() for link in role.hears}
        self._frame_s, self._now_s = layout.frame_samples / role.band.sample_rate_hz, 0.0
        ip, self._heard_ip = packets.ip, packets.ip.hears if packets.ip else ()
        ip_links = {link for _, link in ip.routes} if ip else set()
        ip_queues = {link: new_ip_queue(layout, self._frame_s, packets.queue_bytes) for link in ip_links}
        with ExitStack() as stack:
            try:
                inlets = keeper.provide_inlets(packets.udp_in_ports)
                ports = zip(role.hears, packets.udp_out_ports, strict=True)
                self._outlets = {link: stack.enter_context(UdpOutlet(port)) for link, port in ports if port}
                self.router = Router(name, ip, ip_queues, keeper.provide(ip.interface)) if ip else None
            except OSError as error:
                raise HostRefusal(f"radio {name!r}: {error.strerror}") from error
            self.queues = {
                link: LinkQueue(role, packets, target_bytes, inlet, ip_queues.get(link))
                for link, target_bytes, inlet in zip(role.sends, packets.target_bytes, inlets, strict=True)
            }
            self._ports = stack.pop_all()

    def take_in(self, frame: int, orders: Mapping[int, SendOrder]) -> None:
        """Call it just before the slots are filled, so that the answer to a packet just handed out leaves with them."""
        self._now_s = frame * self._frame_s
        for link, queue in self.queues.items():
            queue.take_in(orders[link], self._now_s)
        if self.router:
            self.router.read_interface(self._now_s)

    def hand_out(self, link: int, payloads: Sequence[bytes | None]) -> tuple[int, int]:
        """The packets that a frame's payloads complete, and their bytes."""
        packets = [packet.data for payload in payloads if payload for packet in self._receivers[link].accept(payload)]
        if self.router and link in self._heard_ip:
            self.router.take_heard(packets, self._now_s + self._frame_s)  # the frame has ended
        if outlet := self._outlets.get(link):
            refused = sum(not outlet.send(packet) for packet in packets)
            if refused and refused == outlet.dropped_packets:
                logging.getLogger(__name__).warning(
                    "UDP port %d: the system is dropping delivered packets", outlet.port
                )
        return len(packets), sum(map(len, packets))

    def close(self) -> None:
        self._ports.close()
