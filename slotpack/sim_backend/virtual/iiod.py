"""Serves one simulated Pluto over libiio's ASCII network protocol, on loopback."""

import errno
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from slotpack.sim_backend import tracking
from slotpack.sim_backend.device import SimulatedPluto
from slotpack.sim_backend.virtual.context_xml import RX_CORE, TX_CORE, Address, context_xml
from slotpack.sim_backend.virtual.fpga import BufferPath
from slotpack.sim_backend.virtual.iio_attributes import PlutoAttributes
from slotpack.sim_backend.virtual.pacing import Pace

Failure = Literal["hang", "drop", "vanish", "busy", "io-error", "overflow", "no-transceiver"]
MAX_BUFFER_SAMPLES = 2**22
_MAX_VALUE_BYTES = 2**16
# GNU Radio hangs at exit if its source ran for under a second, so a stream starts no faster than the wall clock.
_PACED_START_S = 1.5


class VirtualPluto(socketserver.ThreadingTCPServer):
    """Listens on a free port until `stop`. Radios on one medium must share `pace`."""

    daemon_threads = True
    request_queue_size = 32

    def __init__(self, device: SimulatedPluto, serial: str, pace: Pace) -> None:
        super().__init__(("127.0.0.1", 0), _Session)
        tracking.warm_up()  # so that a client's first capture does not time out
        self.device = device
        self.attributes = PlutoAttributes(device, serial)
        self.pace = pace
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        self.reply_delay_s = 0.0
        self.failure: Failure | None = None
        self.sessions: set[_Session] = set()
        self.responsive = threading.Event()
        self.responsive.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def fail(self, failure: Failure | None) -> None:
        """`drop` and `overflow` happen once. The others last until None is given, and `vanish` for good."""
        self.failure = failure
        (self.responsive.clear if failure == "hang" else self.responsive.set)()
        if failure == "overflow":
            with self.pace.turn():
                self.device.lose_rx_samples()
        if failure == "vanish":
            self.shutdown()
            self.server_close()
        if failure in ("drop", "vanish"):
            for session in list(self.sessions):
                with suppress(OSError):
                    session.connection.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self.fail("vanish")

    def buffer_users(self, core: str) -> list["_Session"]:
        return [session for session in list(self.sessions) if session.core == core]


class _Session(socketserver.StreamRequestHandler):
    """One client connection. It owns at most one buffer, which closes with it."""

    server: VirtualPluto
    disable_nagle_algorithm = True
    core: str | None = None
    cyclic = False
    _buffer_samples = 0
    _opened_s = _delivered_s = 0.0
    _path: BufferPath
    _unsent: NDArray[np.int16]  # received counts that the client has not asked for yet

    def handle(self) -> None:
        self.server.sessions.add(self)
        try:
            with suppress(ConnectionError):
                while line := self.rfile.readline(1024):
                    words = line.decode("ascii", "replace").split()
                    self.server.responsive.wait()
                    if words == ["EXIT"]:
                        break
                    if words:
                        self.wfile.write(self._answer(words[0].upper(), words[1:]))
        finally:
            self._close([])
            self.server.sessions.discard(self)

    def _answer(self, command: str, arguments: list[str]) -> bytes:
        commands: dict[str, Callable[[list[str]], bytes]] = {
            "PRINT": self._describe,
            "VERSION": lambda _: b"0.24.virtual\n",
            "TIMEOUT": lambda _: b"0\n",
            "GETTRIG": lambda _: b"%d\n" % -errno.ENOENT,
            "READ": self._read,
            "WRITE": self._write,
            "SET": self._set_buffer_count,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
        }
        if self.server.reply_delay_s:
            time.sleep(self.server.reply_delay_s)
        try:
            return commands[command](arguments)
        except ConnectionError:
            raise
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)
        except (ValueError, LookupError, OverflowError):
            return b"%d\n" % -errno.EINVAL

    def _describe(self, _: list[str]) -> bytes:
        if self.server.failure == "no-transceiver":  # the FPGA's cores wait for the chip, so they are missing too
            return _sized(context_xml({"hw_serial": self.server.attributes.serial}, []))
        return _sized(self.server.attributes.context_xml())

    def _address(self, words: list[str]) -> Address:
        self._raise_if_failing()
        device, *place, name = words
        kind, channel = [*place, "", ""][:2]
        if (device, kind, channel, name) not in self.server.attributes.table:
            raise OSError(errno.ENOENT, name)
        return device, kind, channel, name

    def _raise_if_failing(self) -> None:
        if self.server.failure == "io-error":
            raise OSError(errno.EIO, "told to fail")

    def _read(self, arguments: list[str]) -> bytes:
        with self.server.pace.turn():
            attribute = self.server.attributes.table[self._address(arguments)]
            return _sized(str(attribute.read()).encode() + b"\0")

    def _write(self, arguments: list[str]) -> bytes:
        value = self._payload(int(arguments[-1]), _MAX_VALUE_BYTES)
        address = self._address(arguments[:-1])
        write = self.server.attributes.table[address].write
        if not write:
            raise OSError(errno.EACCES, "read-only")
        with self.server.pace.turn():
            self.server.attributes.check_awake_for(address)
            if arguments[-2] != "direct_reg_access":  # any other setting may change what is on the air
                self.server.pace.medium.render()
            write(value.decode().strip("\0 \r\n"))
        return b"%d\n" % len(value)

    def _payload(self, size: int, limit: int) -> bytes:
        data = self.rfile.read(size) if 0 <= size <= limit else None
        if data is None or len(data) < size:
            raise ConnectionError("the rest of this stream cannot be framed")
        return data

    def _set_buffer_count(self, arguments: list[str]) -> bytes:
        core, setting, count = arguments
        if core not in (RX_CORE, TX_CORE) or setting != "BUFFERS_COUNT" or not 1 <= int(count) <= 64:
            raise ValueError(setting)
        with self.server.pace.turn():
            if not self.server.buffer_users(core):  # otherwise it fails, and iiod still answers success
                device = self.server.device
                (device.adc if core == RX_CORE else device.dac).kernel_blocks = int(count)
        return b"0\n"

    def _open(self, arguments: list[str]) -> bytes:
        core, samples, mask, *flags = arguments
        if core not in (RX_CORE, TX_CORE) or int(samples) < 1 or self.core:
            raise ValueError(core)
        if int(samples) > MAX_BUFFER_SAMPLES:
            raise OSError(errno.ENOMEM, "too long")
        self._path, self._unsent = BufferPath(mask), np.empty(0, np.int16)
        self._opened_s, self._delivered_s = time.monotonic(), 0.0
        with self.server.pace.turn():
            others = self.server.buffer_users(core)
            if self.server.failure == "busy" or (others and (flags or any(other.cyclic for other in others))):
                raise OSError(errno.EBUSY, "in use")
            if core == RX_CORE:
                self.server.device.destroy_rx_buffer()
                self.server.device.open_rx_buffer(int(samples) * self.server.attributes.fpga_factor[core])
            self.core, self.cyclic, self._buffer_samples = core, bool(flags), int(samples)
        return b"0\n"

    def _close(self, _: list[str]) -> bytes:
        with self.server.pace.turn():
            core, self.core = self.core, None
            if core and not self.server.buffer_users(core):
                device = self.server.device
                (device.destroy_rx_buffer if core == RX_CORE else device.destroy_tx_buffer)()
        return b"0\n"

    def _buffer_bytes(self, arguments: list[str], core: str) -> int:
        self._raise_if_failing()
        if self.core != core or arguments[0] != core:
            raise OSError(errno.EBADF, "no such buffer is open")
        size = int(arguments[1])
        if not 0 < size <= self._buffer_samples * self._path.sample_bytes or size % self._path.sample_bytes:
            raise ValueError(size)
        return size

    def _read_buffer(self, arguments: list[str]) -> bytes:
        size, device = self._buffer_bytes(arguments, RX_CORE), self.server.device
        factor = self.server.attributes.fpga_factor[RX_CORE]
        counts, wanted = self._unsent, 2 * factor * size // self._path.sample_bytes
        if (early_s := self._opened_s + min(self._delivered_s, _PACED_START_S) - time.monotonic()) > 0:
            time.sleep(early_s)
        self._delivered_s += wanted / 2 / device.sample_rate_hz
        with self.server.pace.turn():
            while counts.size < wanted:
                self.server.pace.wait_until(device.begin_read(), device, "rx")
                block = device.read(self._buffer_samples)
                counts = np.concatenate((counts, block)) if counts.size else block
        self._unsent = counts[wanted:]
        return b"%d\n%s\n%s" % (size, self._path.mask.encode(), self._path.to_client(counts[:wanted], factor))

    def _write_buffer(self, arguments: list[str]) -> bytes:
        size = self._buffer_bytes(arguments, TX_CORE)
        self.wfile.write(b"0\n")
        counts = self._path.to_chip(self._payload(size, size), self.server.attributes.fpga_factor[TX_CORE], self.cyclic)
        with self.server.pace.turn():
            device = self.server.device
            if self.cyclic:
                device.open_cyclic_tx(counts)
            else:
                self.server.pace.wait_until(device.tx_room_s(), device, "tx")
                device.stream_tx(counts)
        return b"%d\n" % size


def _sized(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)
