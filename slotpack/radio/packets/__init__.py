"""Carries packets over slots: splitting, resending, reassembly in order, and UDP ends."""

from slotpack.radio.packets.framing import MAX_PACKET_BYTES, packet_bytes_per_slot
from slotpack.radio.packets.receiver import Packet, PacketReceiver
from slotpack.radio.packets.sender import PacketSender
from slotpack.radio.packets.udp import UdpInlet, UdpOutlet

__all__ = [
    "MAX_PACKET_BYTES",
    "Packet",
    "PacketReceiver",
    "PacketSender",
    "UdpInlet",
    "UdpOutlet",
    "packet_bytes_per_slot",
]
