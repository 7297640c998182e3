"""A TUN interface on this host. Nothing here blocks.

It is not persistent: the kernel removes it, with its address and route, when its file closes, even after SIGKILL.
"""

import errno
import os
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from ipaddress import IPv4Interface
from pathlib import Path

MTU_BYTES = 1500
_NAME_PATTERN = b"slotpack%d"  # the kernel picks the lowest free number
_KERNEL_QUEUE_PACKETS = 4096
_TX_DROPPED_COLUMN = 11  # of /proc/net/dev


class TunInterface:
    """Raises OSError, whose `strerror` says what to do, if it cannot be made."""

    def __init__(self, address: str, netns: str | None) -> None:
        if sys.platform != "linux":
            raise OSError(errno.ENOTSUP, "a TUN interface needs Linux")
        self._netns, self._files = netns, ExitStack()
        self._overflowed_packets = 0
        try:
            # A thread has a namespace of its own, and the files that it opens stay there after it has ended.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(self._make, IPv4Interface(address)).result()
        except BaseException as error:
            self.close()
            if isinstance(error, PermissionError):
                needed = "CAP_NET_ADMIN, and CAP_SYS_ADMIN to enter a namespace" if netns else "CAP_NET_ADMIN"
                remedy = f"making an interface needs root, or {needed}; use sudo, or carry packets through UDP ports"
                raise OSError(error.errno, remedy) from error
            raise

    def read(self) -> list[bytes]:
        """The packets that wait, oldest first."""
        packets: list[bytes] = []
        with suppress(BlockingIOError):
            while len(packets) < _KERNEL_QUEUE_PACKETS:
                packets.append(os.read(self._device, 2**16))
        return packets

    def write(self, packet: bytes) -> bool:
        """False if the kernel refuses it, as it does while the interface is down."""
        try:
            os.write(self._device, packet)
        except OSError:
            return False
        return True

    def take_overflowed(self) -> int:
        """How many packets the kernel has dropped before they could be read, since the last call."""
        os.lseek(self._statistics, 0, os.SEEK_SET)
        table = b"".join(iter(lambda: os.read(self._statistics, 2**16), b""))
        rows = (line.partition(b":") for line in table.splitlines())
        own = (counts.split() for name, _, counts in rows if name.strip() == self.name.encode())
        before, self._overflowed_packets = self._overflowed_packets, sum(int(row[_TX_DROPPED_COLUMN]) for row in own)
        return self._overflowed_packets - before

    def close(self) -> None:
        self._files.close()

    def _open(self, path: str, flags: int) -> int:
        descriptor = os.open(path, flags)
        self._files.callback(os.close, descriptor)
        return descriptor

    def _make(self, address: IPv4Interface) -> None:
        from fcntl import ioctl

        from pyroute2 import IPRoute, NetlinkError  # slow to load, and only on Linux
        from pyroute2.netlink.rtnl.ifinfmsg import IFT_NO_PI, IFT_TUN, tuntap

        if self._netns:
            _enter(self._netns)
        try:
            self._device = self._open(tuntap.TUNDEV, os.O_RDWR | os.O_NONBLOCK)
        except FileNotFoundError:
            remedy = "run `modprobe tun`, or give the container that device"
            raise OSError(errno.ENODEV, f"{tuntap.TUNDEV} is missing; {remedy}") from None
        # pyroute2 itself makes only persistent interfaces, which would outlive a crash.
        made = ioctl(self._device, tuntap.TUNSETIFF, struct.pack("16sH22x", _NAME_PATTERN, IFT_TUN | IFT_NO_PI))
        self.name = made.partition(b"\0")[0].decode()
        self._statistics = self._open("/proc/thread-self/net/dev", os.O_RDONLY)
        with suppress(OSError):  # or the kernel would look for IPv6 routers
            Path("/proc/sys/net/ipv6/conf", self.name, "disable_ipv6").write_text("1")
        try:
            with IPRoute() as kernel:
                (index,) = kernel.link_lookup(ifname=self.name)
                # The address comes first, so that of two made at once, at least one sees the other.
                kernel.addr("add", index=index, address=str(address.ip), prefixlen=address.network.prefixlen)
                for other in list(kernel.get_addr(family=2)):
                    if other["index"] != index:
                        taken = IPv4Interface((other.get("IFA_ADDRESS"), other["prefixlen"]))
                        _refuse_overlap(address, taken, other.get("IFA_LABEL"))
                kernel.link("set", index=index, mtu=MTU_BYTES, txqlen=_KERNEL_QUEUE_PACKETS, state="up")
        except NetlinkError as error:
            raise OSError(error.code, f"cannot set up {self.name}: {os.strerror(error.code)}") from error


def _enter(netns: str) -> None:
    from pyroute2.netns import NETNS_RUN_DIR, setns

    path = Path(NETNS_RUN_DIR, netns)
    if not path.is_file():
        raise OSError(errno.ENOENT, f"there is no network namespace {netns!r}; make it with `ip netns add {netns}`")
    with path.open() as namespace:
        setns(namespace.fileno(), flags=0)


def _refuse_overlap(own: IPv4Interface, taken: IPv4Interface, holder: str) -> None:
    if own.network.overlaps(taken.network):
        raise OSError(
            errno.EADDRINUSE,
            f"{own} overlaps {taken} on {holder}, so packets could bypass the radios; "
            "give each radio of a host its own netns, and use a subnet that is free there",
        )
