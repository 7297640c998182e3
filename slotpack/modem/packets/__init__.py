"""Carries packets over slots: splitting, resending, reassembly in order, and UDP ends."""

from slotpack.modem.packets.framing import MAX_PACKET_BYTES, packet_bytes_per_slot
from slotpack.modem.packets.receiver import Packet, PacketReceiver
from slotpack.modem.packets.sender import PacketSender
from slotpack.modem.packets.udp import UdpInlet, UdpOutlet

__all__ = [
    "MAX_PACKET_BYTES",
    "Packet",
    "PacketReceiver",
    "PacketSender",
    "UdpInlet",
    "UdpOutlet",
    "packet_bytes_per_slot",
]
