"""A link's two ends as UDP ports on this host's loopback interface. Nothing here blocks."""

import errno
import socket
import struct
import sys
from typing import Self

from slotpack.modem.packets.framing import MAX_PACKET_BYTES

_LOOPBACK = "127.0.0.1"
_BUFFER_BYTES = 2**22  # a request; the system may grant less
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")  # Linux's; the last field counts drops


class _End:
    def __init__(self, port: int) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind((_LOOPBACK, port))
        except OSError as error:
            self.close()
            raise OSError(error.errno, f"cannot open UDP port {port} on {_LOOPBACK}: {error.strerror}") from None

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class UdpInlet(_End):
    """Takes in datagrams sent to `port`. Port 0 picks a free one."""

    def __init__(self, port: int) -> None:
        super().__init__(_checked_port(port, 0))
        self.port: int = self._socket.getsockname()[1]
        self._overflowed_datagrams = 0
        if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < _BUFFER_BYTES:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)

    def receive(self, most_datagrams: int = 256) -> list[bytes]:
        """Those waiting, oldest first. The limit keeps a flood from holding up the caller."""
        datagrams: list[bytes] = []
        while len(datagrams) < most_datagrams:
            try:
                datagrams.append(self._socket.recv(MAX_PACKET_BYTES))
            except BlockingIOError:
                break
        return datagrams

    def take_overflowed(self) -> int:
        """How many the system has dropped before they could be read, since the last call. Only Linux tells."""
        if sys.platform != "linux":
            return 0
        counts = _MEMINFO.unpack(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        before, self._overflowed_datagrams = self._overflowed_datagrams, int(counts[-1])
        return self._overflowed_datagrams - before


class UdpOutlet(_End):
    """Hands packets to whatever listens on `port`. As with any UDP, they vanish if nothing does."""

    def __init__(self, port: int) -> None:
        self.port = _checked_port(port, 1)
        self.dropped_packets = 0
        super().__init__(0)

    def send(self, packet: bytes) -> bool:
        """False if the system had no room for it, or it is too long for a datagram."""
        try:
            self._socket.sendto(packet, (_LOOPBACK, self.port))
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENOBUFS, errno.EMSGSIZE):
                raise
            self.dropped_packets += 1
            return False
        return True


def _checked_port(port: int, lowest: int) -> int:
    if not lowest <= port <= 65535:
        raise ValueError(f"a UDP port must be from {lowest} to 65535, not {port}")
    return port
